"""The greedy allocation (Hahn, Thesis, Algorithm 5.1), without taking its steps one by one.

Each hypothesis has a fixed path of steps, and a step has a worth: its fall in risk per resample.
The algorithm takes a step worth less than λ only when every path stands before such a step. So
it passes through the allocation in which each path is followed up to its first step worth less
than λ. λ is lowered, and then bisected, to the last value at which that fits the budget.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gpumc.allocation import inputs
from gpumc.allocation.branch_and_bound import least_in_tooth
from gpumc.allocation.exact_risk import exact, first, log_gain, spend, tooth, whole_plan
from gpumc.allocation.records import Hypotheses, Plan
from gpumc.numerics.batching import batch_max, positions

_TINY = 2.0**-1022


class Path(NamedTuple):
    """Where each hypothesis stands, and its next step. Without one, the worth is −∞."""

    k: Array  # float64 (m,), like the others
    size: Array
    worth: Array  # the fall in risk per resample
    least: Array  # the least worth of the steps taken so far


def _next_step(k: Array, budget: Array, h: Hypotheses) -> tuple[Array, Array]:
    """Return the size and worth of the step from k.

    It goes to the next tooth if p rejects, else to the first lower risk.
    """
    j = tooth(k, h)
    along = ~h.below & (j >= 0) & (tooth(k + 1, h) == j)
    here = exact(k, h)

    def probe(state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Up to `low` the risk is no lower. Try troughs until one is lower, then halve its tooth.
        low, high, there, busy = state
        ahead = jnp.where(h.below, first(j + 1, h), first(tooth(low + 1, h) + 1, h) - 1)
        trial = jnp.where(high < jnp.inf, jnp.floor((low + high) / 2), jnp.minimum(ahead, budget))
        trial = jnp.where(h.below, ahead, jnp.where(busy, trial, 0))
        value = exact(trial, h)
        found = busy & (h.below | (value < here))
        low, high = jnp.where(busy & ~found, trial, low), jnp.where(found, trial, high)
        busy &= ~h.below & (high - low > 1) & (low < budget)
        return low, high, jnp.where(found, value, there), busy

    start: tuple[Array, ...] = (k, jnp.full_like(k, jnp.inf), here, h.below | (~along & (here > 0)))
    _, to, there, _ = lax.while_loop(lambda state: batch_max(jnp.any(state[3])), probe, start)
    worth = jnp.where(along, jnp.exp(log_gain(k, jnp.maximum(j, 0), h)), (here - there) / (to - k))
    exists = jnp.where(along, worth >= _TINY, to < jnp.inf)
    return jnp.where(along, 1, to - k), jnp.where(exists, worth, -jnp.inf)


def _follow(
    path: Path, price: Array, caps: Array, most: Array, budget: Array, h: Hypotheses
) -> Path:
    """Take all steps worth at least `price` within `caps`; give up once the total is over `most`.

    A size of 0 marks a path whose first step is not yet known.
    """

    def moving(path: Path) -> Array:
        return (path.worth >= price) & (path.k + path.size <= caps)

    def advance(path: Path, caps: Array, h: Hypotheses) -> Path:
        # Single steps along a tooth are worth ever less, so they can be taken all at once.
        to = path.k + path.size
        j = tooth(to, h)
        end = least_in_tooth(j, to, caps, jnp.maximum(price, _TINY), h)
        runs = ~h.below & (path.size > 0) & (end > to)
        last = jnp.where(runs, jnp.exp(log_gain(end - 1, j, h)), jnp.inf)
        k = jnp.where(runs, end, to)
        least = jnp.minimum(path.least, jnp.minimum(path.worth, last))
        return Path(k, *_next_step(k, budget, h), least)

    def turn(path: Path) -> Path:
        # Long paths are few, so a turn is kept narrow. Spare lanes repeat the first.
        index = positions(moving(path), min(caps.size, max(8, caps.size // 64)))
        index = jnp.where(index < caps.size, index, index[0])
        moved = advance(*jax.tree.map(lambda values: values[index], (path, caps, h)))
        return jax.tree.map(lambda old, new: old.at[index].set(new), path, moved)

    return lax.while_loop(lambda path: moving(path).any() & (path.k.sum() <= most), turn, path)


def _choose(condition: Array, path: Path, other: Path) -> Path:
    return jax.tree.map(partial(jnp.where, condition), path, other)


class Bracket(NamedTuple):
    """The search for the critical price."""

    path: Path  # the furthest that is known to fit
    cheap: Array  # the highest price that is known not to fit
    ahead: Path  # the furthest that each path was followed, to be resumed
    turns: Array
    closing: Array  # how many turns were made at the critical price


@jax.jit
def solve_greedy(h: Hypotheses, budget: Array) -> Plan:
    """Return the plan of `greedy`."""
    held, budget = lax.stop_gradient((h, budget))
    k = (held.below & (jnp.cumsum(held.below) <= budget)).astype(float)
    most = jnp.maximum(budget - 1, k.sum())  # the thesis takes a step only if something is left

    def turn(state: Bracket) -> Bracket:
        path, cheap, ahead, turns, closing = state
        top = path.worth.max()
        critical = top <= cheap
        lower = jnp.where(cheap > -jnp.inf, (top + cheap) / 2, top - jnp.abs(top) / 4)
        price = jnp.where(critical | (turns % 3 == 0) | (lower <= cheap), top, lower)
        price = jnp.clip(price, -1, 2)
        # Two turns at the critical price: one to see how far each path would go, and one to let
        # them go in order until the first that does not fit.
        wanted = jnp.where(ahead.worth >= price, budget + 1, ahead.k - path.k)
        before = jnp.where(closing > 0, jnp.cumsum(jnp.roll(wanted, 1).at[0].set(0)), 0)
        caps = path.k + jnp.maximum(most - path.k.sum() - before, 0)
        resume = (ahead.least >= price) & ((closing == 0) | (ahead.k <= caps))
        tried = _choose(resume, ahead, path)
        tried = _follow(tried, price, caps, jnp.where(critical, jnp.inf, most), budget, held)
        fits = ~critical & (tried.k.sum() <= most) & (tried.worth.max() < price)
        ahead = _choose(critical | (tried.k >= ahead.k), tried, ahead)
        cheap = jnp.where(fits, cheap, price)
        return Bracket(_choose(fits, tried, path), cheap, ahead, turns + 1, closing + critical)

    unknown = jnp.full_like(k, jnp.inf)
    path = Path(k, jnp.zeros_like(k), unknown, unknown)
    start = Bracket(path, jnp.array(-jnp.inf), path, jnp.array(0), jnp.array(0))
    k = lax.while_loop(lambda state: state.closing < 2, turn, start).ahead.k
    return whole_plan(spend(k, budget - k.sum(), held), h)


def greedy(pvalues: Any, threshold: Any, budget: Any, pseudocount: int = 0) -> Plan:
    """Return the allocation that always takes the step with the largest fall in risk per resample.

    A p-value at or below the threshold starts with one resample and steps from tooth to tooth of
    its risk. One above starts with none and steps to the nearest lower risk. What is left when
    the best step no longer fits goes to the one hypothesis where it does most good. The time
    grows with budget × threshold, the number of teeth to pass.

    Args:
        pvalues: The true p-values, shape (m,).
        threshold: One number in (0, 1), or one per hypothesis.
        budget: The total number of resamples, a whole number up to 1e15.
        pseudocount: The c of the estimate (S + c)/(k + c): 0 or 1.

    Returns:
        A `Plan` with int64 `samples` of shape (m,) and their exact `risk`.

    Reference:
        Hahn, Statistical Methods for Monte-Carlo based Multiple Hypothesis Testing,
        Algorithm 5.1.

    >>> int(greedy([0.004, 0.02, 0.035, 0.07, 0.09, 0.12], 0.05, 1000).budget)
    1000
    """
    amount = inputs.number(budget, inputs.WHOLE_BUDGET)
    return inputs.solve(solve_greedy, pvalues, threshold, amount, pseudocount)
