"""What all samplers of blocks have in common: sharing them out, and adding them up."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.numerics.arrays import Tensor
from gpumc.numerics.fingerprint import key_for


class BlockShare(NamedTuple):
    """One device's work on a batch of hypotheses."""

    blocks: Tensor  # int64 (batch,)
    key: Tensor  # uint32 (batch, 2)
    count: Tensor  # int64 (): of the hypotheses that are real
    turn: Tensor  # int64 (): this device takes every `turns`-th tile
    turns: Tensor


def keys_for(key: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return a key for each hypothesis, so that its draws do not depend on the others."""
    return np.array([key_for(*key.tolist(), row) for row in index.tolist()])


def block_sums(values: Callable[[Array], Array], tile: int, share: BlockShare, at: Array) -> Array:
    """Return the sum of this device's blocks of hypothesis `at`, and the sum of their squares.

    `values` gives the whole number of each block in a tile, from the blocks' numbers.
    """
    blocks, first = jnp.asarray(share.blocks)[at], (share.turn + at) % share.turns

    def one_tile(turn: Array, sums: Array) -> Array:
        numbers = (first + turn * share.turns) * tile + jnp.arange(tile)
        value = jnp.where(numbers < blocks, values(numbers), 0)
        return sums + jnp.sum(jnp.stack([value, value * value]), axis=1)

    tiles = -(-blocks // tile)
    return lax.fori_loop(0, -((first - tiles) // share.turns), one_tile, jnp.zeros(2, int))
