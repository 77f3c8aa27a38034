"""What all samplers of blocks have in common: sharing them out, and adding them up."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpumc.numerics.arrays import Tensor
from gpumc.numerics.fingerprint import key_for


class BlockShare(NamedTuple):
    """One device's work on a batch of hypotheses."""

    blocks: Tensor  # int64 (batch,)
    key: Tensor  # uint32 (batch, 2), or (1, 2) if they share their draws
    size: Tensor  # int64 (): of the hypotheses that are real
    turn: Tensor  # int64 (): this device takes every `turns`-th tile
    turns: Tensor


def keys_for(key: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return a key for each hypothesis, so that its draws do not depend on the others."""
    return np.array([key_for(*key.tolist(), row) for row in index.tolist()])


def moments(values: Array, counted: Array) -> Array:
    """Return the sum of the blocks' whole numbers that are counted, and that of their squares."""
    values = jnp.where(counted, values, 0)
    return jnp.sum(jnp.stack([values, values * values]), axis=1)
