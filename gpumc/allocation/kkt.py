"""The real-valued optimum of the normal risk (Hahn, Allocation, section 2.3).

The conditions are −h′(k) = λ for every hypothesis and Σk = K. They are solved for u = log k and
log λ.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from gpumc.allocation import inputs
from gpumc.allocation.marginal_gain import (
    LOWEST,
    log_marginal_gain,
    respond,
    sketch,
    steepest,
    unit_score,
    with_slope,
)
from gpumc.allocation.newton import newton
from gpumc.allocation.normal_approximation import normal
from gpumc.allocation.records import MAX_BUDGET, Hypotheses, Plan
from gpumc.errors import InputError
from gpumc.numerics.precision import is_traced

_MANY = 20_000  # hypotheses, from which a good start saves more than it costs to compile


def _split(h: Hypotheses, c: int) -> tuple[Array, Array, Hypotheses]:
    """Return the mask of the hypotheses whose h′ is not 0, and the resamples of the others.

    The third result has harmless p-values in the others' place, so that no derivative is NaN.
    """
    if c:
        # At p = 0 the risk is a step, down at k = 1/threshold − 1. The optimum is just past it.
        step = h.p < 1e-20 * h.threshold
        free = ~step & (h.p < 1)
        fixed = jnp.where(step, (1 / h.threshold - 1) * (1 + 1e-8), 0)
    else:
        # The optimum of a p-value this small is so near 0 that its derivatives would overflow.
        # A sliver of a sample takes all its risk away.
        varies, tiny = h.p * (1 - h.p) >= 1e-200, h.p < 1e-40 * h.threshold
        free = varies & ~tiny & (h.p != h.threshold)
        fixed = jnp.where(varies & tiny, 1e-36 / h.threshold, 0)
    return free, fixed, _tame(h, free)


def _tame(h: Hypotheses, free: Array) -> Hypotheses:
    return h._replace(p=jnp.where(free, h.p, 0.25), threshold=jnp.where(free, h.threshold, 0.5))


def _admissible(h: Hypotheses, free: Array, c: int) -> tuple[Array, Array, Array]:
    """Return the least admissible u, a first guess at u, and the largest admissible log λ."""
    if not c:
        return jnp.array(LOWEST), unit_score(h), jnp.array(1e3)
    floor = steepest(h)
    return floor, floor + 0.5, jnp.min(log_marginal_gain(floor, h), where=free, initial=1e3)


@jax.jit
def _least_budget(h: Hypotheses, _: Array) -> tuple[Array, Array]:
    free, fixed, tame = _split(h, 1)
    floor, guess, ceiling = _admissible(tame, free, 1)
    u, _ = respond(ceiling, guess, floor, tame, 1e-9)
    binding = jnp.argmin(jnp.where(free, log_marginal_gain(floor, tame), jnp.inf))
    return jnp.where(free, jnp.exp(u), fixed).sum(), jnp.where(free.any(), binding, 0)


def _within_reach(h: Hypotheses, free: Array, budget: Array) -> Array:
    """Return `free` less the fewest hypotheses that keep `budget` from being met.

    They leave in the order of the largest multiplier that each can reach.
    """
    floor, guess, _ = _admissible(h, free, 1)
    reach = jnp.where(free, log_marginal_gain(floor, h), jnp.inf)
    ceilings = jnp.append(jnp.sort(reach), jnp.inf)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) // 2
        u = respond(jnp.minimum(ceilings[middle], 1e3), guess, floor, h, 1e-9)[0]
        fits = jnp.sum(jnp.exp(u), where=free & (reach >= ceilings[middle])) <= budget
        return jnp.where(fits, ends[0], middle + 1), jnp.where(fits, middle, ends[1])

    _, first = lax.fori_loop(0, free.size.bit_length(), halve, (jnp.array(0), free.sum()))
    return free & (reach >= ceilings[first])


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _optimum(c: int, h: Hypotheses, log_budget: Array, free: Array) -> tuple[Array, Array]:
    """Return u and log λ such that the free hypotheses meet the conditions, if they can."""
    floor, guess, ceiling = _admissible(h, free, c)

    def step_at(price: Array, carry: tuple[Array, ...]) -> tuple[Array, Array, Any]:
        u, slope, before, miss = carry
        # While the total is far off, rough responses steer as well as exact ones.
        rough = jnp.clip(miss**2, 1e-9, 1e-2)
        u, slope = respond(price, _follow(u, (price - before) / slope), floor, h, rough)
        log_total = logsumexp(u, where=free)
        miss = log_total - log_budget
        change = jnp.sum(jnp.exp(u - log_total) / slope, where=free)
        return miss, -miss / change, (u, slope, price, miss)

    start = jnp.minimum(-log_budget, ceiling - 1)
    if not c and h.p.size >= _MANY:
        guess, start = sketch(h, log_budget, free)
    carry = (guess, jnp.full_like(guess, -jnp.inf), start, jnp.array(1.0))
    # −log λ is about z²/2, and z² = k(threshold − p)²/(p(1 − p)).
    bracket = (jnp.array(-MAX_BUDGET * 1e200), ceiling)
    price, (u, slope, before, _) = newton(step_at, start, bracket, carry, 1e-9)
    return respond(price, _follow(u, (price - before) / slope), floor, h, 1e-9)[0], price


def _follow(u: Array, step: Array) -> Array:
    """Move u along the tangent, but by no more than the tangent can be trusted."""
    return u + jnp.sign(step) * jnp.log1p(jnp.abs(step))


@_optimum.defjvp
def _optimum_jvp(c: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    # The implicit function theorem. The system is diagonal with one border, so it takes O(m).
    h, log_budget, free = primals
    u, price = _optimum(c, *primals)
    _, slope = with_slope(u, h)
    _, shift = jax.jvp(partial(log_marginal_gain, u), (h,), (tangents[0],))
    weight = jnp.where(free, jnp.exp(u - log_budget) / slope, 0)
    d_price = (tangents[1] + jnp.sum(weight * shift)) / jnp.where(free.any(), weight.sum(), 1)
    return (u, price), ((d_price - shift) / slope, d_price)


@partial(jax.jit, static_argnames=("c", "set_aside"))
def solve_kkt(h: Hypotheses, budget: Array, c: int, set_aside: bool) -> Plan:
    """Return the plan of `kkt`; where the conditions fail, one of NaN."""
    h = h._replace(pseudocount=jnp.full_like(h.p, c))
    free, fixed, tame = _split(h, c)
    rest, some = budget - fixed.sum(), free.any()
    if set_aside:
        kept = _within_reach(*lax.stop_gradient((tame, free, rest)))
        # If none can be kept, the conditions fail below as they would have.
        free = jnp.where(kept.any(), kept, free)
        tame = _tame(h, free)
    # With nothing free the risk is flat, and what is solved here is only a stand-in.
    log_rest = jnp.log(jnp.where(some & (rest > 0), rest, 10.0 * free.size))
    u, price = _optimum(c, tame, log_rest, free | ~some)
    share = jnp.where(some, jnp.where(free, jnp.exp(u - log_rest), 0), 1 / free.size)
    met = (rest >= 0) & (~some | ((rest > 0) & (jnp.abs(share.sum() - 1) < 1e-7)))
    samples = fixed + rest * share / share.sum()
    plan = Plan(samples, normal(samples, h).sum(), jnp.where(some, jnp.exp(price), 0), met)
    return inputs.mark(plan, met)


def least_budget(pvalues: Any, threshold: Any) -> tuple[float, int]:
    """Return the smallest budget that has a solution with a pseudo-count, and who limits it."""
    return inputs.solve(_least_budget, pvalues, threshold, inputs.number(1, inputs.BUDGET), 1)


def _explain(pvalues: Any, threshold: Any, set_aside: bool) -> str:
    """Say which budgets have a solution with a pseudo-count, for concrete arguments."""
    if set_aside:
        return (
            "With a pseudo-count it is too small even for the hypotheses that are last to be set "
            "aside. Raise the budget, or use optimal(), which has no such condition."
        )
    least, binding = least_budget(pvalues, threshold)
    return (
        f"With a pseudo-count the KKT conditions need a budget of at least {least:.7g}, because "
        "one multiplier must be within reach of every hypothesis (Hahn, section 2.3.2); entry "
        f"{binding} of pvalues limits it most. Pass set_aside=True to give that hypothesis and "
        "its like no samples, raise the budget, or use optimal(), which has no such condition."
    )


def kkt(
    pvalues: Any, threshold: Any, budget: Any, pseudocount: int = 0, *, set_aside: bool = False
) -> Plan:
    """Return the real-valued allocation that minimises the total `normal_risk`.

    `samples`, `risk` and `multiplier` have derivatives of every order with respect to the
    p-values, the threshold and the budget, in forward and reverse mode.

    With a pseudo-count the risk is not convex. The result is then the paper's solution, the
    optimum among allocations that put every hypothesis where its risk is falling and convex.
    If there is none, this raises InputError; under a JAX transformation it returns NaN, with
    `converged` False.

    Args:
        pvalues: The true p-values, shape (m,).
        threshold: One number in (0, 1), or one per hypothesis.
        budget: The total number of resamples, above 0 and up to 1e15.
        pseudocount: The c of the estimate (S + c)/(k + c): 0 or 1.
        set_aside: Whether to give no resamples to the hypotheses that keep a solution with a
            pseudo-count from existing.

    Returns:
        A `Plan` with float64 `samples` of shape (m,), `risk`, `multiplier` and `converged`.

    Reference:
        Hahn, Optimal allocation of Monte Carlo simulations to multiple hypothesis tests,
        section 2.3.

    >>> kkt([0.004, 0.02, 0.035, 0.07, 0.09, 0.12], 0.05, 1000).samples.round().tolist()
    [17.0, 106.0, 292.0, 299.0, 180.0, 106.0]
    """
    c = inputs.check_pseudocount(pseudocount)
    amount = inputs.number(budget, inputs.BUDGET)
    aside = inputs.flag(set_aside, "set_aside") and c == 1
    plan = inputs.solve(partial(solve_kkt, c=c, set_aside=aside), pvalues, threshold, amount, c)
    if not is_traced(plan) and not plan.converged:
        why = _explain(pvalues, threshold, aside) if c else "It is beyond what float64 can resolve."
        raise InputError(f"A budget of {budget:.7g} cannot be met. {why}")
    return plan
