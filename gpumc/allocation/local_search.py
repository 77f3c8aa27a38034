"""Improving an integer allocation without changing its total.

One exchange lets up to 64 hypotheses each move by a multiple of a stride, and finds the best
such moves jointly, by dynamic programming over their sum. A move snaps to the trough of a tooth
if there is one within half a stride. A cascade of ever finer strides makes good what snapping
took from the total; at stride 1 nothing snaps, and the total is exact.
"""

import jax.numpy as jnp
from jax import Array, lax

from gpumc.allocation.exact_risk import exact, slope, trough
from gpumc.allocation.records import Hypotheses

_CORE = 64
_REFINE = 16
_SWEEPS = 8


def _reach(m: int) -> int:
    """Return the longest move in strides. The fewer hypotheses, the further each may go."""
    return min(max(2048 // m, 32), 256)


def _moves(
    k: Array, strides: Array, stride: Array, price: Array, h: Hypotheses
) -> tuple[Array, Array]:
    """Return where each move lands, and g + λk there; one row for each number of strides."""
    aim = k + stride * strides[:, None]
    near = jnp.round(slope(h) * (aim + h.pseudocount)) - h.pseudocount
    end = jnp.maximum(trough(jnp.where(h.below, near, near - 1), h), 0)
    end = jnp.where(aim <= stride / 2, 0, end)
    snaps = (jnp.abs(end - aim) <= stride / 2) & (strides[:, None] != 0)
    to = jnp.where(snaps, end, aim)
    return to, jnp.where(to >= 0, exact(jnp.maximum(to, 0), h) + price * (to - k), jnp.inf)


def _core(k: Array, stride: Array, price: Array, h: Hypotheses) -> Array:
    """Return the hypotheses that can take or give resamples most cheaply."""
    if k.size <= _CORE:
        return jnp.arange(k.size)
    probes = jnp.array([0.0, 1, 4, 16, -1, -4, -16])
    _, cost = _moves(k, probes, stride, price, h)
    per_stride = (cost[1:] - cost[0]) / jnp.abs(probes[1:, None])
    _, takers = lax.top_k(-per_stride[:3].min(axis=0), _CORE // 2)
    giving = jnp.minimum(per_stride[3:].min(axis=0), 1e300).at[takers].set(jnp.inf)
    return jnp.concatenate([takers, lax.top_k(-giving, _CORE // 2)[1]])


def _exchange(k: Array, budget: Array, stride: Array, price: Array, h: Hypotheses) -> Array:
    """Return the best allocation within reach of k whose total is about `budget`."""
    core = _core(k, stride, price, h)
    reach = _reach(k.size)
    strides = jnp.arange(-reach, reach + 1)
    to, cost = _moves(k[core], strides.astype(float), stride, price, h.at(core))
    cost -= cost[reach]
    # Entry s of a table is the least cost of moves that add up to s − 2·reach strides.
    sums = jnp.arange(4 * reach + 1)

    def before(table: Array, s: Array) -> Array:
        return jnp.pad(table, reach, constant_values=jnp.inf)[s[..., None] + reach - strides]

    def extend(table: Array, cost: Array) -> tuple[Array, Array]:
        return jnp.min(before(table, sums) + cost, axis=1), table

    def retrace(s: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        move = jnp.argmin(before(row[0], s) + row[1])
        return s - strides[move], move

    full, tables = lax.scan(extend, jnp.where(sums == 2 * reach, 0, jnp.inf), cost.T)
    goal = 2 * reach + jnp.clip(jnp.round((budget - k.sum()) / stride), -2 * reach, 2 * reach)
    _, moves = lax.scan(retrace, goal.astype(int), (tables, cost.T), reverse=True)
    moved = k.at[core].set(to[moves, jnp.arange(core.size)])
    return jnp.where(jnp.isfinite(full[goal.astype(int)]), moved, k)


def improve(k: Array, price: Array, bound: Array, h: Hypotheses) -> tuple[Array, Array]:
    """Return an allocation with the total of k and no more risk, and its risk.

    A sweep starts cascades at strides from coarse to 1. Sweeps go on while they help, and stop
    once the risk is within 1e-9 of `bound`.
    """
    budget = k.sum()

    def coarsest(k: Array) -> Array:
        return jnp.maximum(jnp.ceil(2 * k.max() / _reach(k.size)), 1)

    def turn(state: tuple[Array, ...]) -> tuple[Array, ...]:
        best, least, trial, stride, opening, sweeps, swept = state
        trial = _exchange(trial, budget, stride, price, h)
        risk = exact(trial, h).sum()
        landed = stride == 1
        better = landed & (trial.sum() == budget) & (risk < least)
        gained = better & (risk < least * (1 - 1e-10))
        best, least = jnp.where(better, trial, best), jnp.where(better, risk, least)
        # A cascade that has gained is tried again, since it now finds another core.
        over = landed & ~gained & (opening == 1)
        finer = jnp.where(over, coarsest(best), jnp.ceil(opening / 3))
        opening = jnp.where(landed & ~gained, finer, opening)
        sweeps = jnp.where(over & (least >= swept * (1 - 1e-10)), 0, sweeps - over - gained / 32)
        stride = jnp.where(landed, opening, jnp.ceil(stride / _REFINE))
        trial = jnp.where(landed, best, trial)
        return best, least, trial, stride, opening, sweeps, jnp.where(over, least, swept)

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[5] > 0) & (state[1] > bound * (1 + 1e-9) + 1e-280)

    risk = exact(k, h).sum()
    start: tuple[Array, ...] = (
        k,
        risk,
        k,
        coarsest(k),
        coarsest(k),
        jnp.array(float(_SWEEPS)),
        risk,
    )
    best, least, *_ = lax.while_loop(unfinished, turn, start)
    return best, least
