"""The exact risk g(k) of one hypothesis (Hahn, Allocation, equation 1), and its teeth.

Tooth j holds the k at which up to j exceedances reject. Along a tooth g rises if p is at most
the threshold. Otherwise it falls and is convex. Counts are whole numbers held in float64.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from gpumc.allocation.records import MAX_BUDGET, Hypotheses, Plan
from gpumc.numerics import binomial


def slope(h: Hypotheses) -> Array:
    """Return the threshold, raised so that an estimate equal to it but for rounding rejects."""
    return jnp.minimum(lax.stop_gradient(h.threshold) * (1 + 2**-51), 1 - 2**-53)


def tooth(k: Array, h: Hypotheses) -> Array:
    """Return the largest S with (S + c)/(k + c) ≤ threshold, which is −1 if nothing rejects."""
    return jnp.floor(slope(h) * (k + h.pseudocount)) - h.pseudocount


def first(j: Array, h: Hypotheses) -> Array:
    """Return the first k of tooth j, or a number beyond every budget."""
    k = jnp.clip(jnp.ceil((j + h.pseudocount) / slope(h)) - h.pseudocount, 0, 4 * MAX_BUDGET)
    # The division may round to the other side of a whole number than the product in `tooth`.
    k = jnp.where(tooth(k, h) < j, k + 1, k)
    return jnp.where((k > 0) & (tooth(k - 1, h) >= j), k - 1, k)


def trough(j: Array, h: Hypotheses) -> Array:
    """Return the end of tooth j at which g is least."""
    return jnp.where(h.below, first(j, h), first(j + 1, h) - 1)


@jax.custom_jvp
def _tail(j: Array, k: Array, p: Array, upper: Array) -> Array:
    at_most, above = binomial.log_tails(j, k, p)
    return jnp.exp(jnp.where(upper, above, at_most))


@jax.custom_jvp
def _mass(j: Array, k: Array, p: Array) -> Array:
    """Return P(S = j), for any whole j."""
    possible = (j >= 0) & (j <= k)
    log_mass = binomial.log_pmf(jnp.where(possible, j, 0), jnp.where(possible, k, 0), p)
    return jnp.where(possible, jnp.exp(log_mass), 0)


@_mass.defjvp
def _mass_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Unlike the derivative of the logarithm, this holds at p = 0 and p = 1, and in every order.
    j, k, p = primals
    return _mass(j, k, p), k * (_mass(j - 1, k - 1, p) - _mass(j, k - 1, p)) * tangents[2]


@_tail.defjvp
def _tail_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    j, k, p, upper = primals
    return _tail(*primals), jnp.where(upper, k, -k) * _mass(j, k - 1, p) * tangents[2]


@jax.jit
def exact(k: Array, h: Hypotheses) -> Array:
    """Return g(k), the chance of a misclassification. Only p has a derivative."""
    return _tail(tooth(k, h), k, h.p, h.below)


def log_gain(k: Array, j: Array, h: Hypotheses) -> Array:
    """Return log |g(k) − g(k + 1)| for two neighbours in tooth j ≥ 0: log(p·P(S = j))."""
    return jnp.log(h.p) + binomial.log_pmf(j, k, h.p)


def spend(k: Array, rest: Array, h: Hypotheses) -> Array:
    """Give `rest` more resamples to the one hypothesis that they help most or harm least."""
    before, after = exact(jnp.stack([k, k + rest]), h)
    return k.at[jnp.argmin(after - before)].add(rest)


def whole_plan(k: Array, h: Hypotheses) -> Plan:
    """Return the plan that spends k. Its risk has a derivative in p, with k held fixed."""
    return Plan(k.astype(int), exact(k, h).sum())
