"""Writing a computation once, for NumPy on the host and for JAX under a trace.

Preparing a table in NumPy compiles nothing. The same code runs in JAX when the data are traced.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Tensor: TypeAlias = np.ndarray | jax.Array
# A function that is annotated with this returns the kind of array that it is given.
Same = TypeVar("Same", bound=Tensor)

ROUNDING = 2.0**-53
# The host works on this many values at once, which stay in its cache.
HOST_VALUES = 2**16


def namespace(*values: Any) -> Any:
    """Return `jax.numpy` if one of the values is JAX's, and else NumPy."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def surely_all(present: Tensor) -> bool:
    """Tell whether a mask is known to hold everywhere. Of a JAX array nothing is known."""
    return isinstance(present, np.ndarray) and bool(present.all())


def largest(values: Tensor, keepdims: bool = False) -> Any:
    """Return the largest size in each row."""
    return namespace(values).abs(values).max(axis=-1, keepdims=keepdims)


def pieces(index: np.ndarray, width: int) -> list[np.ndarray]:
    """Cut an index of rows into the pieces that the host works on."""
    step = max(HOST_VALUES // width, 1)
    return [index[at : at + step] for at in range(0, index.size, step)]


def shareable_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros that start at a multiple of 64 bytes, which JAX's CPU uses without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + size].view(dtype).reshape(shape)


def groups_of(codes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct code, with the places that have it."""
    order = np.argsort(codes, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if codes.size else ():
        yield int(codes[places[0]]), places


def dot(a: Tensor, b: Tensor | float) -> Any:
    """Return the inner products of rows. A row's rounding does not depend on the other rows."""
    return (a * b).sum(axis=-1)


def norms(values: Same) -> Same:
    """Return each row's Euclidean length, safe from overflow."""
    xp, top = namespace(values), largest(values)
    scaled = values / xp.where(top > 0, top, 1)[..., None]
    return top * xp.sqrt(dot(scaled, scaled))


def inverse(x: Same) -> Same:
    """Return 1/x of a nonnegative x, or 0 where it is."""
    return (x > 1e-300) / namespace(x).maximum(x, 1e-300)


def running_max(values: Tensor) -> Tensor:
    """Return the cumulative maximum along each row."""
    if isinstance(values, jax.Array):
        return jax.lax.cummax(values, axis=1)
    return np.maximum.accumulate(values, axis=1)


def unsorted(values: Tensor, order: Tensor) -> Tensor:
    """Return sorted rows to the places that `order`, from `argsort`, took them from."""
    if isinstance(order, jax.Array):
        return jnp.put_along_axis(jnp.empty_like(values), order, values, axis=1, inplace=False)
    result = np.empty_like(values)
    np.put_along_axis(result, order, values, axis=1)
    return result


def run_totals(values: Tensor, codes: np.ndarray) -> Any:
    """Sum each row over the runs of sorted `codes`, which count from 0."""
    if not codes[-1]:
        return values.sum(axis=1, keepdims=True)
    if isinstance(values, jax.Array):
        return jax.ops.segment_sum(values.T, codes, int(codes[-1]) + 1, indices_are_sorted=True).T
    return np.add.reduceat(values, np.flatnonzero(np.diff(codes, prepend=-1)), axis=1)


def take(tree: Any, index: Any) -> Any:
    """Index every array of a tree along its first axis, in JAX. The index must be in bounds."""
    return jax.tree.map(lambda x: jnp.asarray(x).at[index].get(mode="promise_in_bounds"), tree)
