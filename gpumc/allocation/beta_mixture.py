"""A distribution of p-values fitted to counts: a mixture of Beta(1, b) over fixed b.

Such a density falls with p. It can follow a uniform part, a power law near 0, and a heap of
p-values too small to resolve, all at once.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

RATES = 4.0 ** np.arange(18)  # the b of each component, about 1/(its mean)
# Shares that fall as under Beta(¼, 1). Components that the counts cannot tell apart keep these
# proportions, and one hypothesis is added in them, so that no component dies.
START = RATES**-0.25 / np.sum(RATES**-0.25)
_STEPS = 8


def likelihoods(exceedances: Array, samples: Array) -> Array:
    """Return each hypothesis's likelihood under each component, up to a factor: (size, rates)."""
    misses = (samples - exceedances)[:, None] + RATES
    logs = np.log(RATES) + gammaln(misses) - gammaln(misses + exceedances[:, None] + 1)
    return jax.nn.softmax(logs, axis=1)


def refit(shares: Array, likelihood: Array, counted: Array) -> Array:
    """Return the components' shares after a few steps of EM on the `counted` hypotheses."""

    def step(_: int, shares: Array) -> Array:
        members = shares * ((counted / (likelihood @ shares)) @ likelihood) + START
        return members / members.sum()

    return lax.fori_loop(0, _STEPS, step, shares)


def posterior(
    shares: Array, likelihood: Array, exceedances: Array, samples: Array
) -> tuple[Array, Array]:
    """Return the shapes of the Beta with each posterior's mean and variance."""
    weights = likelihood * shares / (likelihood @ shares)[:, None]
    total = samples[:, None] + RATES + 1
    means = (exceedances[:, None] + 1) / total
    mean = jnp.sum(weights * means, axis=1)
    spreads = means * (1 - means) / (total + 1) + jnp.square(means - mean[:, None])
    size = mean * (1 - mean) / jnp.sum(weights * spreads, axis=1) - 1
    return mean * size, (1 - mean) * size
