"""The integer allocation, with a certificate."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from gpumc.allocation import inputs
from gpumc.allocation.exact_risk import spend, whole_plan
from gpumc.allocation.local_search import improve
from gpumc.allocation.records import Hypotheses, Plan
from gpumc.allocation.relaxation import Relaxation, lower_bound, relax


def complete(relaxed: Relaxation, budget: Array, h: Hypotheses) -> tuple[Array, Array]:
    """Return an allocation of exactly `budget` near the minimisers, and its risk."""
    # Hypotheses that are indifferent at the critical price move up, for as long as they fit.
    fits = jnp.cumsum(relaxed.more - relaxed.fewer) <= budget - relaxed.fewer.sum()
    k = jnp.where(fits, relaxed.more, relaxed.fewer)
    return improve(spend(k, budget - k.sum(), h), relaxed.price, lower_bound(relaxed, budget), h)


@jax.jit
def solve_optimal(h: Hypotheses, budget: Array) -> Plan:
    """Return the plan of `optimal`."""
    held, budget = lax.stop_gradient((h, budget))
    relaxed = relax(held, budget, lambda k: k.sum() > budget)
    k, _ = complete(relaxed, budget, held)
    return whole_plan(k, h)._replace(
        multiplier=relaxed.price, lower_bound=lower_bound(relaxed, budget)
    )


def optimal(pvalues: Any, threshold: Any, budget: Any, pseudocount: int = 0) -> Plan:
    """Return whole numbers of resamples that add up to `budget` and minimise the exact `risk`.

    No allocation of the budget has a risk under `lower_bound`, so `risk − lower_bound` is the
    most that the plan can miss the optimum by.

    Args:
        pvalues: The true p-values, shape (m,).
        threshold: One number in (0, 1), or one per hypothesis.
        budget: The total number of resamples, a whole number up to 1e15.
        pseudocount: The c of the estimate (S + c)/(k + c): 0 or 1.

    Returns:
        A `Plan` with int64 `samples` of shape (m,), `risk`, `multiplier` and `lower_bound`.

    Reference:
        Hahn, Optimal allocation of Monte Carlo simulations to multiple hypothesis tests,
        equation 3, states the problem. docs/allocation.md proves the bound.

    >>> plan = optimal([0.004, 0.02, 0.035, 0.07, 0.09, 0.12], 0.05, 1000)
    >>> int(plan.samples.sum()), bool(plan.lower_bound <= plan.risk)
    (1000, True)
    """
    amount = inputs.number(budget, inputs.WHOLE_BUDGET)
    return inputs.solve(solve_optimal, pvalues, threshold, amount, pseudocount)
