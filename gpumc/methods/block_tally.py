"""The tally of blocks of resamples, and the intervals that it gives."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gpumc.bounds import empirical_bernstein
from gpumc.protocol import BLOCK, LEVELS, Batch, on_first_scale

# A tilted block's value is typically about this. A poor guess costs time and nothing else.
TILTED_MEAN = 0.1


class BlockTally(NamedTuple):
    """Each block gives a value in [0, 1] whose mean is the p-value over `scale`."""

    blocks: Array
    total: Array
    surprise: Array  # the sum of squared distances from the mean of the batches before
    scale: Array
    slack: Array
    width: Array  # of the interval from tilted samples alone
    open: Array  # who shares the tilted part of epsilon: those still wanting at the first block

    @property
    def estimate(self) -> Array:
        """The p-values, where there are blocks."""
        return self.scale * self.total / jnp.maximum(self.blocks, 1)

    def work(self, cost: Array) -> Array:
        """Return what the blocks have cost."""
        return jnp.where(self.blocks > 0, self.blocks * BLOCK * cost, 0)

    def add(self, drawn: Array, counts: Batch, wanting: Array, guess: Array) -> "BlockTally":
        """Return the tally after a batch in which the hypotheses `drawn` got blocks.

        `guess`, of a first batch's mean, must owe nothing to that batch.
        """
        assert counts.squares is not None
        blocks = jnp.where(drawn, counts.samples // BLOCK, 0)
        total = jnp.where(drawn, counts.exceedances, 0) / LEVELS
        squares = jnp.where(drawn, counts.squares, 0) / LEVELS**2
        guess = jnp.where(self.blocks > 0, self.total / jnp.maximum(self.blocks, 1), guess)
        surprise = jnp.maximum(squares - 2 * guess * total + blocks * guess**2, 0)
        first = jnp.any(drawn) & ~jnp.any(self.blocks > 0)
        scale, slack = on_first_scale(jnp, self.blocks > 0, drawn, self, counts)
        return self._replace(
            blocks=self.blocks + blocks,
            total=self.total + total,
            surprise=self.surprise + surprise,
            scale=scale,
            slack=slack,
            open=jnp.where(first, wanting, self.open),
        )

    def interval(self, drawn: Array, epsilon: Array) -> tuple[Array, Array, "BlockTally"]:
        """Return the ends for the p-values `drawn`, (0, 1) for the others, and the new tally."""
        error = epsilon / jnp.maximum(jnp.sum(self.open), 1)
        low, high = empirical_bernstein(self.total, self.surprise, self.blocks, error)
        low = jnp.where(drawn, self.scale * jnp.maximum(low - self.slack, 0), 0)
        # A p-value too small for a float64 must still have an upper end above zero.
        high = jnp.where(drawn, jnp.maximum(self.scale * (high + self.slack), 1e-300), 1)
        return low, high, self._replace(width=jnp.where(drawn, high - low, self.width))


def no_blocks(real: Array) -> BlockTally:
    """Return the tally before any block. `real` tells hypotheses from padding."""
    zeros, ones = jnp.zeros(real.size), jnp.ones(real.size)
    return BlockTally(zeros.astype(int), zeros, zeros, ones, zeros, ones, real)


def blocks_for(precision: Array, worth: ArrayLike, rarity: Array) -> Array:
    """Return about how many blocks give an interval of that half-width, relative to its centre.

    A block that is fitted to the tail has a mean of about 0.1, however small the p-value is.
    Another has the mean 1/`rarity`, and the variance of `worth` plain resamples.
    """
    d = jnp.maximum(precision, 1e-6)
    return jnp.where(
        jnp.isinf(worth), 140 / d + 0.8 / d**2, rarity * (11 / d + 24 / (worth * d**2))
    )
