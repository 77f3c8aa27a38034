"""The risk h(k) in the normal approximation (Hahn, Allocation, section 2.2)."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import log_ndtr, ndtr

from gpumc.allocation.records import Hypotheses


def margin(k: Array, h: Hypotheses) -> Array:
    """Return by how many exceedances the mean count lies on the right side of the threshold."""
    room = k * (h.threshold - h.p) - h.pseudocount * (1 - h.threshold)
    return jnp.where(h.below, room, -room)


def score(k: Array, h: Hypotheses) -> Array:
    """Return the z with h(k) = Φ(−z), for k > 0 and 0 < p < 1."""
    return margin(k, h) / (jnp.sqrt(k) * jnp.sqrt(h.p * (1 - h.p)))


def log_normal(k: Array, h: Hypotheses) -> Array:
    """Return log h(k), for k > 0 and 0 < p < 1. It stays finite where h underflows."""
    return log_ndtr(-score(k, h))


@jax.jit
def normal(k: Array, h: Hypotheses) -> Array:
    """Return h(k), or its limit where the count has no variance."""
    certain = h.p * (1 - h.p) < 1e-200
    # Beyond 40 standard deviations h is 0 or 1, and the derivatives of z could overflow.
    varies = (k > 0) & ~certain & (jnp.abs(score(k, h)) < 40)
    z = score(jnp.where(varies, k, 1), h._replace(p=jnp.where(varies, h.p, 0.5)))
    limit = jnp.where((h.pseudocount == 0) & (k == 0) & ~certain, 0.5, margin(k, h) < 0)
    return jnp.where(varies, ndtr(-z), limit)
