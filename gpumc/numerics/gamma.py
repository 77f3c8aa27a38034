"""Vectorised gamma and beta draws.

The method is that of Marsaglia and Tsang, "A simple method for generating gamma variables".
Draws have the floating type of their parameters.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from gpumc.numerics.batching import batch_max
from gpumc.numerics.bits import random_words, uniform
from gpumc.numerics.elementary import log


def _uniforms(key: Array, counter: Array, attempt: Array | int, dtype: jnp.dtype) -> list[Array]:
    """Return three uniforms in (0, 1): of 52 bits each in float64, of 21 in float32."""
    if dtype == jnp.float64:
        return [uniform(key, counter, 3 * attempt + part) for part in range(3)]
    high, low = random_words(key, counter, attempt)
    parts = [high >> 11, low >> 11, (high & 0x7FF) << 10 | (low & 0x3FF)]
    return [(part.astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-21 for part in parts]


def _log(x: Array) -> Array:
    return log(x) if x.dtype == jnp.float64 else jnp.log(x)


def _normal(radius: Array, angle: Array) -> Array:
    """Return Box and Muller's normal, with the sine as a series because that vectorises."""
    x = (angle - 0.5) * math.pi
    sine = jnp.ones_like(x)
    for n in range(20 if x.dtype == jnp.float64 else 12, 0, -2):
        sine = 1 - sine * (x * x) * (1 / (n * (n + 1)))
    return jnp.sqrt(-2 * _log(radius)) * x * sine


def propose_gamma(shape: Array, radius: Array, angle: Array, height: Array) -> Array:
    """Return a Gamma(shape) draw, or −1, for shapes of at least 1, from three uniform numbers."""
    d = shape - 1 / 3
    y = _normal(radius, angle) * (lax.rsqrt(d) / 3)
    # log(1 + y) less three terms of its series. The difference cancels when y is small.
    series = -((y * y) ** 2) * (1 / 4 - y * (1 / 5 - y * (1 / 6 - y * (1 / 7 - y / 8))))
    remainder = jnp.where(jnp.abs(y) < 0.1, series, _log(1 + y) - y * (1 - y * (1 / 2 - y / 3)))
    accepted = (y > -1) & (height < jnp.exp(3 * d * remainder))
    return jnp.where(accepted, d * (1 + y) ** 3, -1)


def gamma(key: Array, shape: Array, counter: Array) -> Array:
    """Return one Gamma(shape ≥ 1) draw for each 32-bit `counter`. `shape` broadcasts to it."""

    def retry(state: tuple[Array, Array]) -> tuple[Array, Array]:
        attempt, draws = state
        fresh = propose_gamma(shape, *_uniforms(key, counter, attempt, shape.dtype))
        return attempt + 1, jnp.where(draws < 0, fresh, draws)

    def unfinished(state: tuple[Array, Array]) -> Array:
        return batch_max((state[0] < 64) & (jnp.min(state[1]) < 0))

    start = (jnp.int32(1), jnp.full(counter.shape, -1, shape.dtype))
    return lax.while_loop(unfinished, retry, start)[1]


def beta(key: Array, a: Array, b: Array, counter: Array) -> Array:
    """Return one Beta(a, b) draw for each 31-bit `counter`. `a` and `b` broadcast to it."""
    first = gamma(key, jnp.where(a < 1, a + 1, a), 2 * counter)
    second = gamma(key, jnp.where(b < 1, b + 1, b), 2 * counter + 1)

    def boosted() -> Array:
        # Gamma(s) is Gamma(s + 1)·U^(1/s).
        logs = [jnp.log(u) for u in _uniforms(key, counter, 0, a.dtype)]
        power = logs[1] * jnp.where(b < 1, 1 / b, 0) - logs[0] * jnp.where(a < 1, 1 / a, 0)
        return first / (first + second * jnp.exp(power))

    any_small = batch_max(jnp.any((a < 1) | (b < 1)))
    return lax.cond(any_small, boosted, lambda: first / (first + second))
