"""Exact draws of counts, vectorised. Entry i uses only the counters (i, ·) of the key."""

import jax.numpy as jnp
from jax import Array, lax

from gpumc.numerics.batching import batch_max, map_where
from gpumc.numerics.bits import fold, uniform
from gpumc.numerics.elementary import counts_to_float, log, log1p, total
from gpumc.numerics.gamma import gamma

_INVERSION_MEAN = 30


def _by_inversion(key: Array, index: Array, n: Array, p: Array) -> Array:
    """Walk up the distribution function, 16 terms a turn."""
    odds = p / (1 - p)

    def walk(state: tuple[Array, Array]) -> tuple[Array, Array]:
        k, (left, mass, count) = state
        for _ in range(16):
            left = left - mass
            count = count + (left > 0)
            mass = mass * ((n - k) * odds * (1 / (k + 1)))
            k = k + 1
        return k, jnp.stack([left, mass, count])

    def unfinished(state: tuple[Array, Array]) -> Array:
        return batch_max((state[0] < 128) & jnp.any(state[1][0] > 0))

    start = jnp.stack([uniform(key, index, 0), jnp.exp(n * log1p(-p)), jnp.zeros_like(p)])
    return jnp.minimum(lax.while_loop(unfinished, walk, (jnp.zeros(()), start))[1][2], n)


def _stirling_tail(x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    return (1 / 12 - (1 / 360 - square / 1260) * square) * inverse


def _propose(key: Array, attempt: Array | int, index: Array, n: Array, p: Array) -> Array:
    """Return a draw, or −1, by Hörmann, "The generation of binomial random variates"."""
    spread = jnp.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    u = uniform(key, index, 2 * attempt + 1) - 0.5
    edge = 0.5 - jnp.abs(u)
    k = jnp.floor((2 * a / edge + b) * u + n * p + 0.5)
    height = uniform(key, index, 2 * attempt + 2) * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)

    mode = jnp.floor((n + 1) * p)
    hits, misses, shift = mode + 1, n - mode + 1, k - mode
    log_ratio = (
        shift * log(p * misses / ((1 - p) * hits))
        - (k + 0.5) * log1p(shift / hits)
        - (n - k + 0.5) * log1p(-shift / misses)
        + (_stirling_tail(hits) - _stirling_tail(k + 1))
        + (_stirling_tail(misses) - _stirling_tail(n - k + 1))
    )
    return jnp.where((k >= 0) & (k <= n) & (height <= jnp.exp(log_ratio)), k, -1)


def binomial(key: Array, trials: Array, p: Array) -> Array:
    """Return int64 Binomial(trials, p) draws for vectors of up to 2⁵³ trials."""
    n, rare = counts_to_float(trials), jnp.minimum(p, 1 - p)
    inputs = (jnp.arange(p.size, dtype=jnp.int32), n, rare)
    mean = n * rare
    draws = map_where(
        (mean > 0) & (mean < _INVERSION_MEAN),
        lambda *tile: _by_inversion(key, *tile),
        inputs,
        jnp.where(mean < _INVERSION_MEAN, 0.0, -1.0),
    )

    def propose(state: tuple[Array, Array]) -> tuple[Array, Array]:
        attempt, draws = state
        return attempt + 1, map_where(
            draws < 0, lambda *tile: _propose(key, attempt, *tile), inputs, draws
        )

    def unfinished(state: tuple[Array, Array]) -> Array:
        return batch_max(total(jnp.where(state[1] < 0, 1.0, 0.0), 0) > 0)

    draws = lax.while_loop(unfinished, propose, (jnp.int32(0), draws))[1].astype(int)
    return jnp.where(p > 0.5, trials - draws, draws)


def hit_position(key: Array, trials: Array, hits: Array, rank: Array) -> Array:
    """Return where the `rank`-th hit fell, from 1, given `hits` among exchangeable `trials`.

    The misses before it are beta-binomial. Entries without 1 ≤ rank ≤ hits give `trials`.
    """
    reached = (rank >= 1) & (rank <= hits)

    def share(index: Array, before: Array, after: Array) -> Array:
        shapes = jnp.maximum(jnp.stack([before, after]), 1).astype(float)
        first, second = gamma(fold(key, 0), shapes, jnp.stack([2 * index, 2 * index + 1]))
        return first / (first + second)

    inputs = (jnp.arange(hits.size), rank, hits - rank + 1)
    chance = map_where(reached, share, inputs, jnp.zeros(hits.shape))
    return jnp.where(reached, rank + binomial(fold(key, 1), trials - hits, chance), trials)


def hypergeometric(key: Array, trials: Array, hits: Array, first: Array) -> Array:
    """Return how many of `hits` among exchangeable `trials` fell in the `first` of them.

    The time grows with the largest number of hits.
    """

    def place(index: Array, trials: Array, hits: Array, first: Array) -> Array:
        def one_hit(hit: Array, early: Array) -> Array:
            lands = uniform(key, index, hit) * (trials - hit) < first - early
            return early + (lands & (hit < hits))

        return lax.fori_loop(0, batch_max(jnp.max(hits)), one_hit, jnp.zeros_like(hits))

    inputs = (jnp.arange(hits.size), trials, hits, first)
    return map_where((hits > 0) & (first < trials), place, inputs, hits)


def residual_sample(key: Array, amount: Array, weights: Array) -> Array:
    """Share `amount` out in proportion to `weights`: whole parts surely, the rest at random."""
    expected = amount * (weights / jnp.sum(weights))
    # Rounding must neither lose a whole part nor hand out more than there is.
    whole = jnp.floor(expected + 1e-9).astype(int)
    whole = jnp.where(jnp.sum(whole) > amount, jnp.maximum(whole - 1, 0), whole)
    edges = jnp.cumsum(jnp.maximum(expected - whole, 0))
    ticket = jnp.arange(weights.size)
    winner = jnp.searchsorted(edges, uniform(key, ticket, 0) * edges[-1], side="right")
    left = amount - jnp.sum(whole)
    return whole.at[jnp.minimum(winner, weights.size - 1)].add((ticket < left).astype(int))
