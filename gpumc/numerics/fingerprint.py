"""Digests of data and settings, the same in every process."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """Return a digest of texts, numbers and arrays, in which only their values count."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.shape}".encode())
            state.update(np.ascontiguousarray(part, "<f8").data)
        elif isinstance(part, Iterator):  # of rows, however they are cut
            for rows in part:
                state.update(np.ascontiguousarray(rows, "<f8").data)
        else:
            state.update(f"{part}\0".encode())
    return state.hexdigest()


def key_for(*counters: int | str) -> np.ndarray:
    """Return the key, as two 32-bit words, that belongs to a seed and its counters."""
    return np.frombuffer(bytes.fromhex(digest(*counters))[:8], "<u4").astype(np.uint32)
