"""Rounding lengths up to a few capacities, so that nearby shapes share a compiled program."""

from typing import Any

import numpy as np


def capacity(length: int, least: int = 1) -> int:
    """Return the next power of two, or one and a half times one, that holds `length`."""
    power = 1 << (max(length, least) - 1).bit_length()
    return 3 * power // 4 if 4 * max(length, least) <= 3 * power else power


def padded(values: Any, length: int, dtype: Any = None) -> np.ndarray:
    """Return the values followed by zeros, along the first axis."""
    values = np.asarray(values)
    whole = np.zeros((length, *values.shape[1:]), dtype or values.dtype)
    whole[: len(values)] = values
    return whole


def padded_width(samples: int) -> int:
    """Return the width of a kernel's rows for so many samples: beyond 64, under a tenth more."""
    step = 16 if samples <= 64 else max(8, 1 << samples.bit_length() - 5)
    return -(-samples // step) * step
