"""The marginal gain −h′(k) of one more resample, and the k at which it equals a price.

Everything is in u = log k and log λ, because k spans many powers of ten and λ underflows once
the budget is generous.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from gpumc.allocation.newton import newton
from gpumc.allocation.normal_approximation import log_normal
from gpumc.allocation.records import Hypotheses
from gpumc.numerics import elementary

LOWEST, _HIGHEST = -600.0, 60.0  # the range of log k


def log_marginal_gain(u: Array, h: Hypotheses) -> Array:
    """Return log(−h′(k)) at k = exp(u), as log h + log(−d log h/du) − u."""

    def total(u: Array) -> tuple[Array, Array]:
        each = log_normal(jnp.exp(u), h)
        return each.sum(), each

    gradient, log_risk = jax.grad(total, has_aux=True)(u)
    return log_risk + jnp.log(-gradient) - u


def with_slope(u: Array, h: Hypotheses) -> tuple[Array, Array]:
    """Return `log_marginal_gain` and its derivative in u."""
    return jax.jvp(lambda u: log_marginal_gain(u, h), (u,), (jnp.ones_like(u),))


def steepest(h: Hypotheses) -> Array:
    """Return log μ, where h′ has its minimum under a pseudo-count. Beyond μ, h is convex."""
    gamma = jnp.log1p(-h.threshold) - jnp.log(jnp.abs(h.threshold - h.p))
    reach = jnp.minimum(gamma, 2 * jnp.log1p(-h.threshold) - jnp.log(h.p * (1 - h.p)))
    # μ lies in (γ, 3γ) above the threshold. Below, it is within a factor 8 under `reach`.
    ends = jnp.where(h.below, reach - 2.1, gamma), jnp.where(h.below, reach, gamma + 1.1)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        value, slope = with_slope(middle, h)
        # Near the peak both are finite. To its left the gradient may have underflowed.
        left = (slope > 0) | ~jnp.isfinite(value)
        return jnp.where(left, middle, ends[0]), jnp.where(left, ends[1], middle)

    return lax.fori_loop(0, 48, halve, ends)[1]


def respond(
    price: Array, start: Array, floor: Array, h: Hypotheses, tolerance: Array | float
) -> tuple[Array, Array]:
    """Return the u ≥ `floor` at which `log_marginal_gain` is `price`, and its slope there."""

    def step_at(u: Array, _: Array) -> tuple[Array, Array, Array]:
        value, slope = with_slope(u, h)
        step = (price - value) / slope
        # Far out, the log gain is linear in k and not in u. This is Newton's step in k.
        in_k = (step > 0) | ((step > -1) & (slope < -2))
        return value - price, jnp.where(in_k, jnp.log1p(step), step), slope

    return newton(step_at, start, (floor, jnp.array(_HIGHEST)), start, tolerance)


def unit_score(h: Hypotheses) -> Array:
    """Return the u at which the normal score is 1, without a pseudo-count."""
    return elementary.log(h.p * (1 - h.p) / jnp.square(h.threshold - h.p))


def sketch(h: Hypotheses, log_budget: Array, free: Array) -> tuple[Array, Array]:
    """Return u and log λ to about six digits, cheaply. There must be no pseudo-count.

    Then all risks are one curve, stretched along k. So `respond` is tabulated for a single
    hypothesis, at knots that are evenly spaced in asinh(log λ), and interpolated for the others.
    """
    least, most, pieces = -40.0, 7.0, 8192
    width = (most - least) / pieces
    knots = jnp.sinh(least + width * jnp.arange(pieces + 1))
    one = Hypotheses(jnp.array(0.5), jnp.array(1.0), jnp.array(0.0))  # its unit score is 0
    guess = jnp.where(knots < 0, jnp.log1p(2 * jnp.abs(knots)), -2 * knots)
    table, _ = respond(knots, guess, jnp.array(LOWEST), one, 1e-9)
    rates = jnp.diff(table) / jnp.diff(knots)
    stretch = unit_score(h)

    def look_up(price: Array) -> tuple[Array, Array]:
        y = price + stretch
        place = jnp.sign(y) * elementary.log(jnp.abs(y) + jnp.sqrt(y * y + 1))
        piece = jnp.clip((place - least) / width, 0, pieces - 1).astype(jnp.int32)
        return stretch + table[piece] + rates[piece] * (y - knots[piece]), rates[piece]

    def step_at(price: Array, _: None) -> tuple[Array, Array, None]:
        u, rate = look_up(price)
        k = jnp.where(free, jnp.exp(u), 0)
        miss = jnp.log(k.sum()) - log_budget
        return miss, -miss * k.sum() / jnp.dot(k, rate), None

    price, _ = newton(step_at, -log_budget / 2, (knots[0], jnp.array(1e3)), None, 1e-4)
    return look_up(price)[0], price
