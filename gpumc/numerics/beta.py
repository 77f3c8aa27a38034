"""Tails and quantiles of the beta distribution, accurate for parameters up to 1e15.

The density is evaluated in the saddle-point form of Loader, "Fast and accurate computation of
binomial probabilities", which has no large terms that cancel. The tail is that density over the
continued fraction of DiDonato and Morris, "Significant digit computation of the incomplete beta
function ratios". Everything here needs float64.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from gpumc.numerics import elementary
from gpumc.numerics.batching import batch_max

_TERMS = 4  # of the continued fraction in one turn of its loop
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)

_log = jax.custom_jvp(elementary.log)
_log.defjvps(lambda change, _, x: change / x)
_log1p = jax.custom_jvp(elementary.log1p)
_log1p.defjvps(lambda change, _, x: change / (1 + x))


def stirling_error(x: Array) -> Array:
    """Return log x! minus Stirling's formula, for x > 0."""
    small = x < 8
    shifted = jnp.where(small, x + 8, x)
    inverse = 1 / shifted
    series = jnp.zeros_like(x)
    for coefficient in reversed(_STIRLING):
        series = series * (inverse * inverse) + coefficient
    rising = math.prod(x + i for i in range(1, 9)) * lax.integer_pow(inverse, 8)
    shift = (x + 0.5) * _log(shifted / x) - 8 - _log(rising)
    return series * inverse + jnp.where(small, shift, 0)


def _deviance(count: Array, mean: Array, excess: Array) -> Array:
    """Return count·log(count/mean) − excess, where excess is count − mean, to full precision."""
    v = excess / (count + mean)
    series = jnp.zeros_like(v)
    for odd in range(15, 1, -2):
        series = (series + 1 / odd) * (v * v)
    near = v * (excess + 2 * count * series)
    far = jnp.where(count > 0, count * _log(count / mean), 0) - excess
    return jnp.where(jnp.abs(v) < 0.1, near, far)


def _excess(a: Array, b: Array, x: Array, y: Array) -> Array:
    """Return a − (a + b)x from whichever of x and y = 1 − x is the more precise."""
    return jnp.where(x <= y, a - (a + b) * x, (a + b) * y - b)


def deviance(a: Array, b: Array, x: Array, y: Array) -> Array:
    """Return (a + b)·KL(a/(a + b) ‖ x), where y is 1 − x."""
    excess = _excess(a, b, x, y)
    return _deviance(a, (a + b) * x, excess) + _deviance(b, (a + b) * y, -excess)


def log_peak(a: Array, b: Array) -> Array:
    """Return the maximum over x of log(x^a (1 − x)^b / B(a, b))."""
    errors = stirling_error(a + b) - stirling_error(a) - stirling_error(b)
    return 0.5 * _log(a * b / (2 * math.pi * (a + b))) + errors


def hazard(a: Array, b: Array, x: Array, y: Array) -> Array:
    """Return x^a y^b / (B(a, b) I_x(a, b)). It converges quickly for x below the mean."""
    excess = _excess(a, b, x, y)

    def bracket(n: Array | int, below: Array) -> Array:
        return excess + 1 + n * (1 + y) + (a + b + n) * (n + 1) * (b - n - 1) * (x * x) / below

    # From its far end the fraction has one running value, so that a turn is one pass over memory.
    def some_terms(state: tuple[Array, Array]) -> tuple[Array, Array]:
        n, value = state
        for _ in range(_TERMS):
            q = a + 2 * n - 1
            value = n * (q + (b - n) * x) + q * (a + n) / (q + 2) * bracket(n, value)
            n = n - 1
        # The rows swap places, as a loop that overwrites its own input is not vectorised.
        return n, value[::-1]

    def deeper(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # The two starts give neighbouring convergents.
        depth, found, settled = state
        starts = jnp.array([1e-100, jnp.inf]).reshape((2,) + (1,) * excess.ndim)
        start = (depth, jnp.broadcast_to(starts, (2, *excess.shape)))
        ends = bracket(0, lax.while_loop(lambda state: state[0] > 0, some_terms, start)[1])
        agree = ~(jnp.abs(ends[0] - ends[1]) > 4e-15 * jnp.abs(ends[1]))
        # A settled entry is frozen, so that its value does not depend on its neighbours.
        return 2 * depth, jnp.where(settled, found, ends[1]), settled | agree

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return batch_max(~jnp.all(state[2]) & (state[0] < 2**30))

    start = (jnp.array(24.0), jnp.zeros_like(excess), jnp.zeros(excess.shape, bool))
    return a / (a + 1) * lax.while_loop(unfinished, deeper, start)[1]


def outer_tail(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
    """Return the log of Beta(a, b)'s tail from x away from the mean, and whether x is above."""
    a, b, x = jnp.broadcast_arrays(*(jnp.asarray(v, float) for v in (a, b, x)))
    x = jnp.clip(x, 0, 1)
    flip = _excess(a, b, x, 1 - x) < 0
    a, b = jnp.where(flip, b, a), jnp.where(flip, a, b)
    x, y = jnp.where(flip, 1 - x, x), jnp.where(flip, x, 1 - x)
    return jnp.minimum(log_peak(a, b) - deviance(a, b, x, y) - _log(hazard(a, b, x, y)), 0), flip


def log_tails(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> tuple[Array, Array]:
    """Return log P(X ≤ x) and log P(X > x) for X ~ Beta(a, b), with a, b > 0."""
    near, flip = outer_tail(a, b, x)
    far = _log1p(-jnp.exp(near))
    return jnp.where(flip, far, near), jnp.where(flip, near, far)


def _split(logit: Array) -> tuple[Array, Array]:
    """Return x and 1 − x, each to full relative precision."""
    small = jnp.exp(-jnp.abs(logit))
    lesser, greater = small / (1 + small), 1 / (1 + small)
    return jnp.where(logit < 0, lesser, greater), jnp.where(logit < 0, greater, lesser)


def deviance_root(a: Array, b: Array, level: Array) -> Array:
    """Return the logit of the x below a/(a + b) at which `deviance` equals `level` > 0.

    The deviance is convex in the logit, so each Newton step lands outside the root.
    """

    def newton(_: int, logit: Array) -> Array:
        x, y = _split(logit)
        return logit + (deviance(a, b, x, y) - level) / _excess(a, b, x, y)

    # A start from the Poisson tail of either count; b may be 0.
    own = jnp.sqrt(2 * level / a) + level / a
    other = b + jnp.sqrt(2 * level * b) + 2 * level / 3
    start = _log(a / other) - own
    return lax.fori_loop(0, 8, newton, start)


def lower_quantile(a: Array, b: Array, log_tail: Array) -> Array:
    """Return the logit of the x with log P(X ≤ x) = `log_tail` ≤ log ½, for X ~ Beta(a, b).

    The tail is log-concave in the logit, so Newton's method approaches from below.
    """
    peak = log_peak(a, b)

    def newton(state: Any) -> Any:
        turn, logit, moving = state
        x, y = _split(logit)
        slope = hazard(a, b, x, y)
        step = (log_tail - (peak - deviance(a, b, x, y) - _log(slope))) / slope
        # Convergence is quadratic: after a step of 1e-7 of the scale, 1e-14 is left.
        return turn + 1, jnp.where(moving, logit + step, logit), moving & (step * slope > 1e-7)

    def unfinished(state: Any) -> Array:
        return (state[0] < 40) & batch_max(jnp.any(state[2]))

    chernoff = deviance_root(a, b, -log_tail)
    start = (jnp.array(0), chernoff, jnp.ones(chernoff.shape, bool))
    return lax.while_loop(unfinished, newton, start)[1]
