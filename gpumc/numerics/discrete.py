"""Exact draws of counts, vectorised. Entry i uses only the counters (i, ·) of the key."""

import jax.numpy as jnp
from jax import Array, lax

from gpumc.numerics.batching import Bits, apart, batch_max, draw_where, fold_once, map_where, when
from gpumc.numerics.bits import as_uniform, uniform
from gpumc.numerics.elementary import counts_to_float, floor_to_int, log, log1p
from gpumc.numerics.gamma import propose_gamma

_INVERSION_MEAN = 30
_MOST_TERMS = 88  # at that mean, a larger count has probability below 1e-17
_FEW_TERMS = 24


def _by_inversion(u: Array, n: Array, p: Array) -> Array:
    """Walk up the distribution function. Written out, the walk stays in registers."""
    odds = p / (1 - p)
    start = (u, jnp.exp(n * log1p(-p)))

    def walk(terms: int) -> Array:
        (left, mass), count, rate = start, jnp.zeros_like(p), (n + 1) * odds
        for k in range(1, terms + 1):
            left = lax.sub(left, mass)
            count = lax.add(count, lax.convert_element_type(lax.gt(left, 0.0), float))
            mass = lax.mul(mass, lax.sub(lax.mul(rate, 1 / k), odds))
        return count

    count = walk(_FEW_TERMS)
    further = batch_max(jnp.any(count == _FEW_TERMS))
    return jnp.minimum(when(further, lambda: walk(_MOST_TERMS), count), n)


def _stirling_tail(x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    return (1 / 12 - (1 / 360 - square / 1260) * square) * inverse


def _by_rejection(u: Array, v: Array, n: Array, p: Array) -> Array:
    """Return a draw, or −1, by Hörmann, "The generation of binomial random variates"."""
    spread = jnp.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    u = u - 0.5
    edge = 0.5 - jnp.abs(u)
    k = jnp.floor((2 * a / edge + b) * u + n * p + 0.5)
    height = v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)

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


def _propose(bits: Bits, trials: Array, p: Array) -> Array:
    n, rare, u = counts_to_float(trials), jnp.minimum(p, 1 - p), as_uniform(bits(0))
    small = n * rare < _INVERSION_MEAN
    few = when(
        batch_max(jnp.any(small & (n > 0))), lambda: _by_inversion(u, n * small, rare), 0 * u
    )
    many = when(
        batch_max(~jnp.all(small)), lambda: _by_rejection(u, as_uniform(bits(1)), n, rare), u
    )
    draws = jnp.where(small, few, many)
    return jnp.where((p > 0.5) & (draws >= 0), n - draws, draws).astype(int)


def binomial(key: Array, trials: Array, p: Array) -> Array:
    """Return int64 Binomial(trials, p) draws for vectors of up to 2⁵³ trials."""
    trials, p = jnp.asarray(trials, int), jnp.asarray(p, float)
    return draw_where(key, trials > 0, _propose, (trials, p), jnp.zeros_like(trials))


def hit_position(key: Array, trials: Array, hits: Array, rank: Array) -> Array:
    """Return where the `rank`-th hit fell, from 1, given `hits` among exchangeable `trials`.

    The misses before it are beta-binomial. Entries without 1 ≤ rank ≤ hits give `trials`.
    """
    reached, keys = (rank >= 1) & (rank <= hits), fold_once(key, jnp.arange(2))

    def share(bits: Bits, hits: Array, rank: Array) -> Array:
        side = jnp.arange(2)[:, None]
        shapes = counts_to_float(jnp.maximum(jnp.where(side == 0, rank, hits - rank + 1), 1))
        uniforms = (as_uniform(bits(1 + 2 * part + side)) for part in range(3))
        both = apart(lambda: propose_gamma(shapes, *uniforms), hits[0], shapes)
        return jnp.where(jnp.minimum(*both) < 0, -1, both[0] / (both[0] + both[1]))

    chance = draw_where(keys[0], reached, share, (hits, rank), jnp.zeros(hits.shape))
    return jnp.where(reached, rank + binomial(keys[1], (trials - hits) * reached, chance), trials)


def hypergeometric(key: Array, trials: Array, hits: Array, first: Array) -> Array:
    """Return how many of `hits` among exchangeable `trials` fell in the `first` of them.

    The time grows with the largest number of hits.
    """

    def place(index: Array, trials: Array, hits: Array, first: Array) -> Array:
        n, total, room = map(counts_to_float, (trials, hits, first))

        # Each uniform number is made a turn ahead, in a loop of its own that vectorises.
        def one_hit(hit: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            early, u = state
            lands = (u * (n - hit) < room - early) & (hit < total)
            return early + lands, uniform(key, index, hit + 1)

        start = (jnp.zeros_like(n), uniform(key, index, 0))
        most = batch_max(jnp.max(hits).astype(jnp.int32))
        return floor_to_int(lax.fori_loop(jnp.int32(0), most, one_hit, start)[0])

    inputs = (jnp.arange(hits.size, dtype=jnp.int32), trials, hits, first)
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
