"""The least value of g(k) + λk for each hypothesis, by branch and bound over its teeth.

docs/allocation.md proves the bounds. Nothing is tabulated: a hypothesis's place in its tree of
teeth is two numbers, and the branches still to visit are the bits of a third.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpumc.allocation.exact_risk import exact, first, log_gain, slope, tooth
from gpumc.allocation.records import Hypotheses
from gpumc.numerics import beta
from gpumc.numerics.batching import batch_max, map_where

_DEEPEST = 60


class Search(NamedTuple):
    """The state of the search, one entry per hypothesis."""

    k: Array  # the best so far
    value: Array  # g(k) + λk
    floor: Array  # the least bound on a branch that was cut off
    depth: Array  # of the node to visit next; −1 when there is none
    node: Array  # its number at that depth
    pending: Array  # bit 60 − d: the sibling of its ancestor at depth d is still to visit


def least_in_tooth(j: Array, low: Array, high: Array, price: Array, h: Hypotheses) -> Array:
    """Return the k in tooth j and in [low, high] that minimises g(k) + λk."""
    low, high = jnp.maximum(low, first(j, h)), jnp.minimum(high, first(j + 1, h) - 1)
    falling = ~h.below & (j >= 0)

    def retreat(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Newton's method from the right. The log gain is concave in k, so it never overshoots.
        k, _ = state
        spare = jnp.log(price) - log_gain(k - 1, j, h)
        rise = -jnp.log1p(-h.p) + jnp.log1p(-j / jnp.maximum(k - 1, 1))
        back = jnp.where((k > low) & (spare >= 0), jnp.floor(spare / rise) + 1, 0)
        # At p = 1 all the gain is in the first sample.
        back = jnp.where(jnp.isfinite(back), back, 1)
        k = jnp.where(falling & (h.p == 1), jnp.clip(1, low, high), jnp.maximum(k - back, low))
        return k, batch_max(jnp.any((k < state[0]) & (k > low)))

    start = jnp.where(falling, jnp.maximum(high, low), low)
    return lax.while_loop(lambda state: state[1], retreat, (start, jnp.array(True)))[0]


def best_in_tooth(
    j: Array, low: Array, high: Array, price: Array, h: Hypotheses
) -> tuple[Array, Array]:
    """Return `least_in_tooth`, and the value of g(k) + λk there."""
    k = least_in_tooth(j, low, high, price, h)
    return k, exact(k, h) + price * k


def bound_halves(ends: Array, high: Array, price: Array, h: Hypotheses) -> Array:
    """Bound g(k) + λk from below on [ends[0], ends[1]) and [ends[1], ends[2]), up to `high`."""
    alpha, n = slope(h), ends + h.pseudocount
    # The tooth's number lags behind threshold·n − c by at least 0 and at most `lag`.
    whole = jnp.abs(h.threshold * jnp.round(1 / h.threshold) - 1) <= 2**-52
    lag = jnp.where(h.below, 0, jnp.where(whole, 1 - alpha, 1))
    a, b = alpha * n + (1 - h.pseudocount - lag), (1 - alpha) * n + lag
    known = (a > 0) & (b > 0)
    a, b = jnp.where(known, a, 1), jnp.where(known, b, 1)
    # G ≤ g is a beta tail N/B. Both log N and log B are convex in k.
    log_g = jnp.where(known, jnp.where(h.below, *beta.log_tails(a, b, h.p)), -jnp.inf)
    log_b = beta.deviance(a, b, alpha, 1 - alpha) - beta.log_peak(a, b)
    width = jnp.diff(ends, axis=0)
    # On each half, log N is above the other half's secant and log B below its own chord.
    rate = (jnp.diff(log_g + log_b, axis=0) / width)[::-1] - jnp.diff(log_b, axis=0) / width
    lowest = jnp.where(rate < 0, (jnp.log(price / -rate) - log_g[1]) / rate, -jnp.inf)
    last = jnp.minimum(ends[1:] - 1, high)
    k = jnp.clip(ends[1] + lowest, ends[:2], last)
    bound = jnp.exp(log_g[1] + rate * (k - ends[1])) + price * k
    return jnp.where(jnp.isfinite(log_g).all(axis=0), bound, price * ends[:2])


def _visit(
    s: Search, base: Array, teeth: Array, high: Array, price: Array, late: Array, h: Hypotheses
) -> Search:
    """Solve the node if it is one tooth, else bound its halves; then choose the next node."""
    thirds = s.node + jnp.array([0, 0.5, 1])[:, None]
    j = base + jnp.floor(teeth * (thirds / (1 << s.depth)))
    leaf = j[2] - j[0] <= 1
    k, value = best_in_tooth(j[0], jnp.zeros_like(high), high, price, h)
    better = value < s.value
    k, value = jnp.where(better, k, s.k), jnp.where(better, value, s.value)

    bounds = jnp.where(leaf, jnp.inf, bound_halves(first(j, h), high, price, h))
    # The first node of a level spans many powers of ten, and its bounds are too loose to keep.
    promising = (bounds < value * (1 - 1e-12)) & (~late | (s.node == 0))
    floor = jnp.minimum(s.floor, jnp.where(promising, jnp.inf, bounds).min(axis=0))

    fork = jnp.where(promising.all(axis=0), 1 << (_DEEPEST - 1 - s.depth), 0)
    down = s.depth + 1, 2 * s.node + (bounds[1] < bounds[0]), s.pending | fork
    bit = s.pending & -s.pending
    depth = jnp.where(bit == 0, -1, _DEEPEST - lax.population_count(bit - 1))
    across = depth, (s.node >> (s.depth - depth)) ^ 1, s.pending ^ bit
    go = promising.any(axis=0)
    return Search(k, value, floor, *(jnp.where(go, *to) for to in zip(down, across, strict=True)))


def minimise(
    price: Array, low: Array, high: Array, h: Hypotheses, visits: Array
) -> tuple[Array, Array]:
    """Return the k in [low, high] that minimises g(k) + λk, and a lower bound on that value.

    After `visits` nodes the search stops descending. The k may then miss the minimum; the bound
    holds all the same. Where low equals high nothing is computed, and the bound is infinite.
    """

    def first_tooth(low: Array, high: Array, *h: Array) -> tuple[Array, Array]:
        return best_in_tooth(tooth(low, Hypotheses(*h)), low, high, price, Hypotheses(*h))

    nothing = jnp.full_like(low, jnp.inf)
    k, value = map_where(low < high, first_tooth, (low, high, *h), (low, nothing))
    # As g ≥ 0, no k beyond value/λ can do better.
    high = jnp.minimum(high, jnp.floor(value / price))
    base = tooth(low, h) + 1
    teeth = tooth(high, h) + 1 - base
    root = jnp.zeros(low.shape, int)

    def turn(state: tuple[Array, Search]) -> tuple[Array, Search]:
        visited, search = state

        def visit(*columns: Array) -> Search:
            s, (base, teeth, high), h = Search(*columns[:6]), columns[6:9], columns[9:]
            return _visit(s, base, teeth, high, price, visited >= visits, Hypotheses(*h))

        columns = (*search, base, teeth, high, *h)
        return visited + 1, map_where(search.depth >= 0, visit, columns, search)

    start = Search(k, value, nothing, jnp.where(teeth > 0, root, -1), root, root)
    _, search = lax.while_loop(
        lambda state: batch_max(jnp.any(state[1].depth >= 0)), turn, (jnp.array(0), start)
    )
    return search.k, jnp.minimum(search.value, search.floor)
