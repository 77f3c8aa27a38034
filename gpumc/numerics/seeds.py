"""Seeds and keys: from the argument `rng`, or fresh."""

import numbers
import secrets
from typing import Any

import jax
import numpy as np

from gpumc import checks
from gpumc.errors import InputError
from gpumc.numerics.bits import fold
from gpumc.numerics.devices import from_every_process
from gpumc.numerics.precision import is_traced


def fresh_seed() -> int:
    """Return a new seed, the same in every process."""
    return int(from_every_process(np.array([secrets.randbits(31)], np.int32))[0, 0])


def key_words(rng: Any) -> Any:
    """Return the 32-bit words of one JAX key, typed or raw, or None if `rng` is not one."""
    if isinstance(rng, jax.Array) and jax.dtypes.issubdtype(rng.dtype, jax.dtypes.prng_key):
        if rng.shape:
            raise InputError(f"rng must be one JAX key, not an array of {rng.size}.")
        return jax.random.key_data(rng)
    is_raw = getattr(rng, "dtype", None) == np.uint32 and rng.shape in ((2,), (4,))
    return rng if is_raw else None


def as_seed(rng: Any) -> int | None:
    """Return the whole number that stands for `rng`, and that repeats the run in its place.

    Args:
        rng: None, a whole number, a JAX key, or what else `numpy.random.default_rng` takes, as
            Scientific Python's SPEC 7 asks: a sequence of whole numbers, a `SeedSequence`, a
            `BitGenerator`, a `Generator` or a `RandomState`. The last three are advanced.

    Returns:
        None for None, a whole number as it is, and a key's bits. All else gives under 2⁶³.
    """
    if rng is None:
        return None
    if is_traced(rng):
        raise InputError("rng cannot be traced here. Give a whole number or a concrete JAX key.")
    if (words := key_words(rng)) is not None:
        return int.from_bytes(np.asarray(words).astype(">u4").tobytes())
    if isinstance(rng, numbers.Number | str) or getattr(rng, "ndim", None) == 0:
        return checks.whole("rng, the seed,", rng, 0, 2**128)
    if isinstance(rng, np.random.RandomState):  # default_rng takes one only from NumPy 2.2 on
        return int(rng.randint(2**63, dtype=np.int64))
    try:
        generator = np.random.default_rng(np.asarray(rng) if hasattr(rng, "__array__") else rng)
    except (TypeError, ValueError):
        raise InputError(
            "rng, the seed, must be a whole number from 0, a sequence of them, a JAX key, or a "
            f"SeedSequence or generator of NumPy; got {rng!r:.80}."
        ) from None
    return int(generator.integers(2**63))


def two_words(key: Any) -> Any:
    """Return two 32-bit words for a JAX key, which may be traced, or raise `InputError`."""
    words = key_words(key)
    if words is None:
        raise InputError(f"key must be a JAX key, such as jax.random.key(0); got {key!r:.80}.")
    return words if words.size == 2 else jax.random.key_data(fold(words[:2], words[2], words[3]))
