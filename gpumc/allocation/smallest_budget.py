"""The smallest budget that reaches a target risk."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpumc.allocation import inputs, measures
from gpumc.allocation.integer_optimum import optimal
from gpumc.allocation.kkt import kkt, least_budget
from gpumc.allocation.records import MAX_BUDGET, Hypotheses, Plan, Values
from gpumc.errors import InputError
from gpumc.numerics.precision import is_traced

TARGET = inputs.Requirement(
    "target", "be at least 1e-100 and finite", lambda r: (r >= 1e-100) & (r < np.inf), 1
)


def _out_of_reach(target: float) -> InputError:
    return InputError(
        f"No budget up to 1e15 reaches a risk of {target:g}. Raise the target, or leave out the "
        "p-values that lie on the threshold or next to it."
    )


def _lasting_risk(h: Hypotheses, _: Array) -> Array:
    """Return a bound on the risk that a pseudo-count leaves on the threshold, at any budget.

    That risk is at least the chance that a beta variable is at most its mean.
    """
    each = jnp.where(h.threshold <= 0.5, 0.5, 1 / math.e)
    return jnp.sum(h.pseudocount * each, where=h.p == h.threshold)


def _number(field: Values | None) -> float:
    assert field is not None  # both solvers fill the fields that are read here
    return float(field)


def _needed(plan: Plan, each: np.ndarray | None, target: float) -> int:
    """Return a budget below which `target` is out of reach. `each` is the plan's exact risks.

    The least risk lies above the line through the plan's bound with slope −multiplier.
    """
    price, budget = _number(plan.multiplier), round(_number(plan.budget))
    bound = _number(plan.risk * (1 - 1e-11) if each is None else plan.lower_bound)
    if price <= 0 or bound <= 0:
        return 0

    def crossing(height: float) -> int:
        return math.ceil(min(max(budget + (height - target) / price, 0), 2 * MAX_BUDGET))

    if each is None:
        return crossing(bound)
    # The bound gave no hypothesis more than this budget. More would cost λ(K + 1) at least.
    unseen = np.maximum(each + price * (plan.samples - budget - 1), 0).sum()
    return max(min(crossing(bound), budget + 1), crossing(bound - float(unseen)))


def _search(
    solve: Callable[[int], Plan], prove: Callable[[Plan], int], first: int, target: float
) -> Plan:
    """Return the plan of a budget that reaches `target` while one resample fewer does not."""
    short, enough, budget, proven, misses = first - 1, None, first, first, 0
    while True:
        plan = solve(budget)
        risk, price = float(plan.risk), _number(plan.multiplier)
        proven = max(proven, prove(plan))
        if risk <= target:
            enough, best = budget, plan
        else:
            short = budget
        short = max(short, proven - 1)
        if enough is not None and enough - short <= 1:
            return best._replace(least_budget=np.int64(min(proven, enough)))
        if short >= MAX_BUDGET:
            raise _out_of_reach(target)
        # Newton's step for the logarithm of the risk.
        step = math.log(risk / target) * risk / price if risk > 0 and price > 0 else math.inf
        if enough is None:
            misses += 1
            step = min(max(step, 2.0**misses), 100.0 * budget + 100)
            budget = int(min(max(budget + step, short + 1), MAX_BUDGET))
        else:
            # Newton's steps help while they are long; among the teeth, halving is surer.
            usable = short + 1 < budget + step < enough - 1 and 4 * abs(step) > enough - short
            budget = round(budget + step) if usable else (short + enough) // 2


def smallest_budget(
    pvalues: Any, threshold: Any, target: Any, pseudocount: int = 0, *, exact: bool = True
) -> Plan:
    """Return the plan of the smallest whole budget whose risk is at most `target`.

    The plan is that of `optimal`, or of `kkt` if not `exact`; its total is `plan.budget`. With
    one resample fewer that solver misses the target. The exact risk does not fall steadily, so a
    smaller budget may reach it too, but none under `plan.least_budget`.

    Args:
        pvalues: The true p-values, shape (m,).
        threshold: One number in (0, 1), or one per hypothesis.
        target: The expected number of wrong verdicts to reach.
        pseudocount: The c of the estimate (S + c)/(k + c): 0 or 1.
        exact: Whether to plan for the exact risk, or else for the normal one.

    Returns:
        That solver's `Plan`, with `samples` of shape (m,) and with `least_budget`.

    Reference:
        Hahn, Optimal allocation of Monte Carlo simulations to multiple hypothesis tests,
        section 2, defines both risks.

    >>> pvalues = [0.004, 0.02, 0.035, 0.07, 0.09, 0.12]
    >>> round(smallest_budget(pvalues, 0.05, 0.1, exact=False).budget)
    1543
    """
    if is_traced(pvalues, threshold, target):
        raise InputError("smallest_budget cannot be traced. Call it outside jit, vmap and grad.")
    checked = inputs.number(target, TARGET)
    goal = float(checked.value)
    if goal < inputs.solve(_lasting_risk, pvalues, threshold, checked, pseudocount):
        raise _out_of_reach(goal)
    solver, first = (optimal, 0) if exact else (kkt, 1)
    if not exact and pseudocount:
        first = math.ceil(least_budget(pvalues, threshold)[0] * (1 + 1e-9))
        first = int(np.clip(first, 1, MAX_BUDGET))

    def prove(plan: Plan) -> int:
        each = measures.risk(plan.samples, pvalues, threshold, pseudocount) if exact else None
        return _needed(plan, each, goal)

    return _search(lambda k: solver(pvalues, threshold, k, pseudocount), prove, first, goal)
