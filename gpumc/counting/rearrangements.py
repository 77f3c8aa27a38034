"""Blocks of rearrangements: 1024 permutations for little more than the price of one.

The positions are cut into two halves. A block permutes the values once, and then rearranges each
half's weights in many ways. Each half adds its own term to every sum, so each of 64 ways of the one
joins 16 ways of the other at the cost of an addition. docs/guarantee.md has the proof.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.counting.arrangement import Arrangement, arrangements, permutations
from gpumc.counting.blocks import BlockShare, block_sums, keys_for
from gpumc.counting.few_sums import FewSums
from gpumc.counting.scorer import product
from gpumc.counting.source import FeatureSource
from gpumc.numerics.arrays import take
from gpumc.numerics.bits import fold
from gpumc.numerics.devices import in_turns, on_accelerator
from gpumc.numerics.shapes import padded
from gpumc.protocol import BLOCK, LEVELS, Batch

# Joining all ways with all would add much work and little, as they have halves in common.
_WAYS, _JOINS = 64, 16
_BATCH = 8
# About how many plain resamples have the variance of one block, at p = 0.001.
WORTH = 300.0


class BlockTiling(NamedTuple):
    """What is compiled in."""

    scorer: FewSums
    blocks: int
    lookups: bool = True  # see numerics/compiling.py


def sample(tiling: BlockTiling, hypotheses: Arrangement, share: BlockShare) -> Array:
    """Return each hypothesis's sum of block values, and the sum of their squares."""
    scorer = tiling.scorer

    def one_hypothesis(at: Array, results: Array) -> Array:
        own, key = take(hypotheses, at), take(share.key, at)
        ways = permutations(fold(key, 0), jnp.arange(_WAYS + _JOINS), own.pool)
        weights = jnp.pad(own.basis[:, ways], ((0, 0), (0, 1), (0, 0)))[:, own.halves]
        weights = weights.transpose(0, 1, 3, 2)  # sums × halves × ways × positions

        def block_values(numbers: Array) -> Array:
            order = permutations(fold(key, 1), numbers, own.stratum)
            values = take(own.rows.values, order.at[own.halves].get(mode="clip"))
            left, right = (
                [
                    product(each[half], values[half] ** p)
                    for each, p in zip(weights, scorer.powers, strict=True)
                ]
                for half in range(2)
            )
            hits = jnp.zeros((_WAYS, numbers.size))
            for shift in range(_JOINS):
                sums = [
                    a[:_WAYS] + b[shift : shift + _WAYS] for a, b in zip(left, right, strict=True)
                ]
                hits += jnp.where(scorer.reaches(sums, own.rows.terms, own.rows.floor), 1.0, 0.0)
            return product(jnp.ones(_WAYS), hits).astype(int) * (LEVELS // (_WAYS * _JOINS))

        return results.at[at].set(block_sums(block_values, tiling.blocks, share, at))

    return lax.fori_loop(0, share.count, one_hypothesis, jnp.zeros((share.blocks.size, 2), int))


class Rearranger:
    """Draws blocks for the hypotheses of one source."""

    def __init__(self, source: FeatureSource) -> None:
        assert isinstance(source.scorer, FewSums)
        sums, width = len(source.scorer.powers), source.width
        blocks = 4096 if on_accelerator() else 128
        while blocks > 8 and blocks * width > (2**24 if on_accelerator() else 2**17):
            blocks //= 2
        self._source, self._tiling = source, BlockTiling(source.scorer, blocks)
        self.cost = (800 + 6.0 * width + sums * (150 + 2.0 * width)) / BLOCK

    def draw(self, key: np.ndarray, samples: np.ndarray) -> Batch:
        """Return a batch of blocks."""
        index, sums = np.flatnonzero(samples), np.zeros((samples.size, 2), np.int64)
        for at in range(0, index.size, _BATCH):
            some = index[at : at + _BATCH]
            sums[some] = self._run(some, samples[some] // BLOCK, keys_for(key, some))
        ones = np.ones(samples.size)
        return Batch(sums[:, 0], samples, sums[:, 1], ones, 0 * ones)

    def _run(self, index: np.ndarray, blocks: np.ndarray, keys: np.ndarray) -> np.ndarray:
        hypotheses = arrangements(self._source, index, _BATCH)

        def share(device: int, turn: int, turns: int) -> tuple[Arrangement, BlockShare]:
            numbers = np.array([index.size, turn, turns], np.int64)
            return hypotheses, BlockShare(padded(blocks, _BATCH), padded(keys, _BATCH), *numbers)

        tiles = int(blocks.sum()) // self._tiling.blocks
        return in_turns(sample, self._tiling, (), share, tiles).sum(axis=0)[: index.size]
