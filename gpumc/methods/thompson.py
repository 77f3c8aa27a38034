"""The share of posterior draws in which each hypothesis is rejected.

A hypothesis whose posterior lies wholly on one side of every cutoff that the draws can have
needs no draws. Leaving those out changes one application of the procedure with probability
below SKIP_ERROR.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from gpumc.methods.posterior import surely_beyond
from gpumc.numerics import gamma
from gpumc.numerics.batching import batch_max, positions
from gpumc.numerics.bits import fold
from gpumc.procedures import Stepwise
from gpumc.protocol import Problem

SKIP_ERROR = 1e-6
_TILE = 64
_ENTRIES = 2**23


def _lanes(size: int, draws: int) -> int:
    """Return how many draws of each hypothesis to hold at once."""
    return math.ceil(draws / math.ceil(draws / max(_ENTRIES // size, 8)))


def footprint(size: int, draws: int) -> int:
    """Return the bytes that `rejection_probability` holds."""
    return 8 * (size + _TILE) * _lanes(size, draws)


def rejection_probability(problem: Problem, a: Array, b: Array, draws: int, key: Array) -> Array:
    """Apply the procedure to `draws` draws of p ~ Beta(a, b); return each rejection's share."""
    if isinstance(problem.procedure, Stepwise) and not problem.estimated:
        return _of_the_unsettled(problem, problem.procedure, a, b, draws, key)

    def one_draw(draw: Array, total: Array) -> Array:
        pvalues = gamma.beta(fold(key, draw), jnp.float32(a), jnp.float32(b), jnp.arange(a.size))
        return total + problem.reject(pvalues.astype(float))

    return lax.fori_loop(0, draws, one_draw, jnp.zeros_like(a)) / draws


def _of_the_unsettled(
    problem: Problem, procedure: Stepwise, a: Array, b: Array, draws: int, key: Array
) -> Array:
    size, lanes, tile = problem.size, _lanes(problem.size, draws), min(_TILE, problem.size)
    level = math.log(2 * size / SKIP_ERROR)

    def most(threshold: Array) -> Array:
        return jnp.sum(~surely_beyond(a, b, threshold, level)[0])

    def least(threshold: Array) -> Array:
        return jnp.sum(surely_beyond(a, b, threshold, level)[1])

    highest = procedure.cutoff_from_counts(most, size, problem.alpha)
    lowest = procedure.cutoff_from_counts(least, size, problem.alpha)
    kept, rejected = surely_beyond(a, b, highest, level)[0], surely_beyond(a, b, lowest, level)[1]
    unsettled, settled = ~(kept | rejected), jnp.sum(rejected, dtype=jnp.int32)
    start = most(highest) if procedure.step_up else least(lowest) + 1

    tiles = -(-size // tile)
    chosen = positions(unsettled, tiles * tile).reshape(tiles, tile)
    shapes = jnp.float32([a, b]).at[:, chosen].get(mode="fill", fill_value=1)
    used = batch_max((jnp.sum(unsettled) + tile - 1) // tile)

    def some_draws(chunk: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def fill(number: Array, pvalues: Array) -> Array:
            values = gamma.beta_rows(
                fold(key, chunk, number), shapes[0, number], shapes[1, number], lanes
            )
            return pvalues.at[number].set(jnp.where(chosen[number, :, None] < size, values, 2))

        pvalues = lax.fori_loop(0, used, fill, carry[1])

        def count(thresholds: Array) -> Array:
            def add(number: Array, total: Array) -> Array:
                below = pvalues[number] <= thresholds.astype(jnp.float32)
                return total + jnp.ones(tile, jnp.float32) @ below.astype(jnp.float32)

            total = lax.fori_loop(0, used, add, jnp.zeros(lanes, jnp.float32))
            return settled + total.astype(jnp.int32)

        cutoffs = procedure.cutoff_from_counts(count, size, jnp.full(lanes, problem.alpha), start)
        cutoffs = jnp.where(chunk * lanes + jnp.arange(lanes) < draws, cutoffs, -1)

        def tally(number: Array, totals: Array) -> Array:
            below = pvalues[number] <= cutoffs.astype(jnp.float32)
            return totals.at[number].add(jnp.sum(below, axis=1, dtype=jnp.int32))

        return lax.fori_loop(0, used, tally, carry[0]), pvalues

    empty = (jnp.zeros((tiles, tile), jnp.int32), jnp.zeros((tiles, tile, lanes), jnp.float32))
    totals, _ = lax.fori_loop(0, -(-draws // lanes), some_draws, empty)
    return rejected.astype(float).at[chosen].set(totals.astype(float) / draws, mode="drop")
