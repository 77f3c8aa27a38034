"""Loops that skip idle work, and go on skipping it under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from gpumc.numerics.devices import on_accelerator
from gpumc.numerics.elementary import running_count, total

Tree = TypeVar("Tree")
_SHORT = 2**14


@custom_vmap
def batch_max(value: Array) -> Array:
    """Return the scalar `value`, or under `vmap` its maximum over the batch, unbatched.

    A loop or a branch that depends on a batched value makes JAX run every branch and copy
    every carry. On this value it stays a real loop or branch. Use it only where a turn more
    than needed changes nothing.
    """
    return value


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return batch_max(jnp.max(value) if batched[0] else value), False


def positions(mask: Array, length: int) -> Array:
    """Return the indices at which `mask` holds, padded to `length` with `mask.size`."""
    slot = jnp.where(mask, running_count(mask) - 1, length)
    padding = jnp.full(length, mask.size, jnp.int32)
    return padding.at[slot].set(jnp.arange(mask.size, dtype=jnp.int32), mode="drop")


def _finder(mask: Array, tile: int) -> tuple[Array, Callable[[Array], Array]]:
    """Return how many entries hold, and a function that gives `tile` of `positions` from any on.

    A short mask is packed into words and searched, so that few entries take little time.
    """
    if mask.size > _SHORT:
        chosen = positions(mask, mask.size + 2 * tile)
        return jnp.sum(mask, dtype=jnp.int32), lambda at: lax.dynamic_slice(chosen, (at,), (tile,))
    whole, bit = mask.size // 32, np.uint32(1) << np.arange(32, dtype=np.uint32)
    words = total(jnp.where(mask[: 32 * whole].reshape(whole, 32), bit, 0), 1)
    rest = jnp.sum(jnp.where(mask[32 * whole :], bit[: mask.size % 32], 0), dtype=jnp.uint32)
    words = jnp.append(words, rest)
    triangle = np.triu(np.ones((whole + 1, whole + 1), np.float32))
    counts = lax.population_count(words).astype(jnp.float32)
    upto = jnp.matmul(counts, triangle, precision="highest").astype(jnp.int32)

    def find(at: Array) -> Array:
        rank = at + jnp.arange(tile, dtype=jnp.int32)
        passed = upto <= rank[:, None]
        word, before = lax.reduce(
            [passed.astype(jnp.int32), jnp.where(passed, upto, 0)],
            [np.int32(0), np.int32(0)],
            lambda a, b: [a[0] + b[0], jnp.maximum(a[1], b[1])],
            (1,),
        )
        bits, place = words.at[word].get(mode="clip"), jnp.zeros(tile, jnp.uint32)
        for width in (16, 8, 4, 2, 1):
            below = lax.population_count(bits & ((2**width << place) - 1)).astype(jnp.int32)
            place += jnp.where(below <= rank - before, np.uint32(width), 0)
        return jnp.minimum(32 * word + place.astype(jnp.int32), mask.size)

    return upto[-1], find


def map_where(
    mask: Array, function: Callable[..., Tree], inputs: tuple[Array, ...], otherwise: Tree
) -> Tree:
    """Return `where(mask, function(*inputs), otherwise)`, evaluating only where needed.

    `function` works elementwise on vectors. It sees only entries that the mask selects,
    or zeros.
    """
    if on_accelerator():  # where a loop makes the host wait, and idle work is cheap
        values = function(*(jnp.where(mask, x, 0) for x in inputs))
        return jax.tree.map(lambda new, old: jnp.where(mask, new, old), values, otherwise)
    tile = min(mask.size, max(128, mask.size // 64))
    count, find = _finder(mask, tile)

    # The indices are found a turn ahead, or XLA would find them again for each of their uses.
    def one_tile(turn: Array, carry: tuple[Array, Tree]) -> tuple[Array, Tree]:
        index, outputs = carry
        values = function(*(x.at[index].get(mode="fill", fill_value=0) for x in inputs))
        outputs = jax.tree.map(
            lambda old, new: old.at[index].set(new, mode="drop"), outputs, values
        )
        return find((turn + 1) * tile), outputs

    turns = batch_max((count + tile - 1) // tile)
    return lax.fori_loop(jnp.int32(0), turns, one_tile, (find(jnp.int32(0)), otherwise))[1]


def when(condition: Array, function: Callable[[], Tree], otherwise: Tree) -> Tree:
    """Return `function()` if the condition holds, without evaluating it if it does not."""
    return lax.cond(condition, function, lambda: otherwise)
