"""Beta draws within an interval, however little of the distribution lies there.

The density of the logit is log-concave, so two of its tangents make an envelope for rejection.
They touch a standard deviation either side of the mode, or at the interval's ends. Throughout, z is
the logit less its mode, and numbers are float64.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gpumc.numerics.bits import halves
from gpumc.numerics.elementary import log, log1p


class Tangent(NamedTuple):
    """One exponential piece of the envelope."""

    peak: Array  # the z of its higher end
    top: Array  # its logarithm there
    run: Array  # one over its slope
    drop: Array  # the share by which it has fallen at its lower end


class Envelope(NamedTuple):
    """What the draws of Beta(a, b) within one interval share."""

    a: Array
    b: Array
    left: Tangent
    right: Tangent
    share: Array  # of the area, under the left piece


def _log_density(a: Array, b: Array, z: Array, growth: Array) -> Array:
    return a * z - (a + b) * log((b + a * growth) / (a + b))


def envelope(a: Array, b: Array, low: Array, high: Array) -> Envelope:
    """Return the envelopes of vectors of shapes, for the interval from `low` to `high`."""
    side = jnp.array([[-1], [1]])
    ends = jnp.clip(jnp.where(side < 0, low, high), 1e-100, 1 - 1e-16)
    ends = log(ends / (1 - ends) * (b / a))
    touch = jnp.clip(side * jnp.sqrt(1 / a + 1 / b), *ends)
    growth = jnp.exp(touch)
    slope = a * b * (1 - growth) / (b + a * growth)
    slope = jnp.where(jnp.abs(slope) < 1e-12, 1e-12, slope)
    offset = _log_density(a, b, touch, growth) - slope * touch
    # Each tangent lies above the density everywhere, so rounding in their crossing does no harm.
    cross = jnp.clip((offset[1] - offset[0]) / jnp.maximum(slope[0] - slope[1], 1e-9), *touch)
    peak = jnp.where(slope > 0, jnp.maximum(ends, cross), jnp.minimum(ends, cross))
    drop, top = -jnp.expm1(-jnp.abs(slope * (ends - cross))), offset + slope * peak
    areas = drop / jnp.abs(slope) * jnp.exp(top - jnp.maximum(*top))
    left, right = map(Tangent, peak, top, 1 / slope, drop)
    return Envelope(a, b, left, right, areas[0] / jnp.maximum(areas[0] + areas[1], 1e-300))


def propose_beta(bits: Array, envelopes: Envelope) -> Array:
    """Return a draw from each envelope's distribution, or −1, from 64 random bits."""
    a, b, left, right, share = envelopes
    u, height = ((word.astype(jnp.int32) + (2**31 + 0.5)) / 2**32 for word in halves(bits))
    piece = jax.tree.map(lambda x, y: jnp.where(u < share, x, y), left, right)
    within = jnp.where(u < share, u, 1 - u) / jnp.where(u < share, share, 1 - share)
    fall = log1p(-piece.drop * within)
    z = piece.peak + fall * piece.run
    growth = jnp.exp(z)
    ratio = jnp.exp(_log_density(a, b, z, growth) - piece.top - fall)
    return jnp.where(height < ratio, a * growth / (b + a * growth), -1)
