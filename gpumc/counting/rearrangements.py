"""Blocks of rearrangements: 512 permutations for little more than the price of one.

The positions are cut into two halves. A block permutes the values once, and then rearranges each
half's weights in many ways. Each half adds its own term to every sum, so each of 32 ways of the one
joins 16 ways of the other at the cost of an addition. docs/guarantee.md has the proof.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.counting.arrangement import Arrangement, arrangements, permutations
from gpumc.counting.blocks import BlockShare, moments
from gpumc.counting.few_sums import FewSums
from gpumc.counting.scorer import Rows, product
from gpumc.counting.source import FeatureSource
from gpumc.numerics.arrays import groups_of, take
from gpumc.numerics.bits import fold
from gpumc.numerics.devices import in_turns, on_accelerator
from gpumc.numerics.shapes import padded
from gpumc.protocol import BLOCK, LEVELS, Batch

# Joining all ways with all would add much work and little, as they have halves in common.
_WAYS, _JOINS = 32, 16
_BATCH = 16
# About how many plain resamples have the variance of one block, at p = 0.001.
WORTH = 180.0


class BlockTiling(NamedTuple):
    """What is compiled in."""

    scorer: FewSums
    blocks: int
    lookups: bool = True  # see numerics/compiling.py


def sample(tiling: BlockTiling, hypotheses: Arrangement, share: BlockShare) -> Array:
    """Return each hypothesis's sum of block values, and the sum of their squares.

    The hypotheses have one layout, and share their permutations. The most wanted come first.
    """
    scorer, common, key = tiling.scorer, take(hypotheses, 0), take(share.key, 0)
    ways = permutations(fold(key, 0), jnp.arange(_WAYS + _JOINS), common.pool)
    weights = jnp.pad(common.basis[:, ways], ((0, 0), (0, 1), (0, 0)))[:, common.halves]
    weights = weights.transpose(1, 0, 3, 2)  # halves × sums × ways × positions

    def block_values(row: Rows, order: Array) -> Array:
        left, right = (
            [product(each, values**p) for each, p in zip(half, scorer.powers, strict=True)]
            for half, values in ((weights[at], take(row.values, order[at])) for at in range(2))
        )
        hits = jnp.zeros((_WAYS, tiling.blocks))
        for shift in range(_JOINS):
            sums = [a[:_WAYS] + b[shift : shift + _WAYS] for a, b in zip(left, right, strict=True)]
            hits += jnp.where(scorer.reaches(sums, row.terms, row.floor), 1.0, 0.0)
        return product(jnp.ones(_WAYS), hits).astype(int) * (LEVELS // (_WAYS * _JOINS))

    def one_tile(turn: Array, results: Array) -> Array:
        numbers = (share.turn + turn * share.turns) * tiling.blocks + jnp.arange(tiling.blocks)
        order = (
            permutations(fold(key, 1), numbers, common.stratum).at[common.halves].get(mode="clip")
        )

        def one_hypothesis(at: Array, results: Array) -> Array:
            values = block_values(take(hypotheses.rows, at), order)
            return results.at[at].add(moments(values, numbers < take(share.blocks, at)))

        return lax.fori_loop(0, jnp.sum(share.blocks > numbers[0]), one_hypothesis, results)

    tiles = -(-share.blocks[0] // tiling.blocks)
    empty = jnp.zeros((share.blocks.size, 2), int)
    return lax.fori_loop(0, -((share.turn - tiles) // share.turns), one_tile, empty)


class Rearranger:
    """Draws blocks for the hypotheses of one source."""

    def __init__(self, source: FeatureSource) -> None:
        assert isinstance(source.scorer, FewSums)
        sums, width = len(source.scorer.powers), source.width
        blocks = 4096 if on_accelerator() else 128
        while blocks > 8 and blocks * width > (2**24 if on_accelerator() else 2**17):
            blocks //= 2
        self._source, self._tiling = source, BlockTiling(source.scorer, blocks)
        # This takes each permutation to serve two hypotheses.
        self.cost = (250 + 6.5 * width + sums * (100 + 1.2 * width)) / BLOCK

    def draw(self, key: np.ndarray, samples: np.ndarray) -> Batch:
        """Return a batch of blocks."""
        index, sums = np.argsort(-samples, kind="stable"), np.zeros((samples.size, 2), np.int64)
        index = index[: np.count_nonzero(samples)]
        for _, places in groups_of(self._source.signature[index]):
            for some in np.split(index[places], range(_BATCH, places.size, _BATCH)):
                sums[some] = self._run(key, some, samples[some] // BLOCK)
        ones = np.ones(samples.size)
        return Batch(sums[:, 0], samples, sums[:, 1], ones, 0 * ones)

    def _run(self, key: np.ndarray, index: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        hypotheses = arrangements(self._source, index, _BATCH)

        def share(device: int, turn: int, turns: int) -> tuple[Arrangement, BlockShare]:
            numbers = np.array([index.size, turn, turns], np.int64)
            return hypotheses, BlockShare(padded(blocks, _BATCH), key[None], *numbers)

        tiles = -(-int(blocks[0]) // self._tiling.blocks)
        return in_turns(sample, self._tiling, (), share, tiles).sum(axis=0)[: index.size]
