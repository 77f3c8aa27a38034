"""The states (resamples, exceedances) of one hypothesis, and the chances of moving among them.

Given S′ exceedances in k′ resamples, the count S among the first k is hypergeometric whatever p
is. So the chance that a rule reaches a state is a binomial mass, which holds all that depends on
the p-values, times a share of paths, which holds all that depends on the rule.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.numerics import binomial

# Binomial masses over a row go down to 2^−width. Scaled by e^_LIFT they stay within float64.
MAX_WIDTH = 1024
_LIFT = 200.0


class Lattice(NamedTuple):
    """A row of consecutive counts for each look. Counts above a row stop and accept.

    For any q, the hypergeometric chance is b(S; k, q)·b(S′ − S; k′ − k, q)/b(S′; k′, q) with
    binomial masses b. A step from one look to the next is thus a convolution.
    """

    looks: Array  # float64 (looks,)
    exceedances: Array  # float64 (looks, width)
    must_stop: Array  # bool (looks, width): the last look, and counts below the next row
    centre: Array  # float64 (looks,): the q of each row
    log_mass: Array  # float64 (looks, width): log b(S; k, q)
    source: Array  # float64 (looks, width): the three factors of the step to the next look
    kernel: Array  # float64 (looks, 2·width − 1)
    target: Array  # float64 (looks, width)

    def pull(self, look: Array, values: Array) -> Array:
        """Carry values of shape (width, n), each times its state's mass, back from look + 1."""
        moved = self._convolution(look) @ (self.target[look, :, None] * values)
        return self.source[look, :, None] * moved

    def push(self, look: Array, shares: Array) -> Array:
        """Carry shares of paths, of shape (width,), on to look + 1."""
        return self.target[look] * ((self.source[look] * shares) @ self._convolution(look))

    def _convolution(self, look: Array) -> Array:
        width = self.source.shape[1]
        # Rows that are one shorter than the period each start one entry earlier.
        period = jnp.append(self.kernel[look], 0)
        rows = jnp.tile(period, width)[: width * (2 * width - 1)].reshape(width, -1)
        return rows[:, width - 1 :]


def counts(looks: np.ndarray, threshold: float, width: int) -> np.ndarray:
    """Return the exceedances of each look's row, which lie around threshold × resamples."""
    middle = threshold * (looks + np.append(0, looks[:-1])) / 2
    first = np.where(looks[-1] < width, 0, np.maximum(np.round(middle) - width // 2, 0))
    return first[:, None] + np.arange(width)


def _log_mass(x: Array, n: Array, q: Array) -> Array:
    return jnp.where((x >= 0) & (x <= n), binomial.log_pmf(jnp.clip(x, 0, n), n, q), -jnp.inf)


def build(looks: Array, exceedances: Array) -> Lattice:
    """Return the lattice with these rows."""
    width, k, first = exceedances.shape[1], looks[:, None], exceedances[:, :1]
    q = (first + jnp.minimum(exceedances[:, -1:], k) + 1) / (2 * k + 2)

    def following(rows: Array) -> Array:
        return jnp.concatenate([rows[1:], rows[-1:]])

    gains = following(first) - first + jnp.arange(1 - width, width)
    # One call for all three, because each takes long to compile.
    later = following(q)
    parts = (exceedances, k, q), (exceedances, k, later), (gains, following(k) - k, later)
    columns = zip(*(jnp.broadcast_arrays(*part) for part in parts), strict=True)
    logs = _log_mass(*(jnp.concatenate(column, axis=1) for column in columns))
    own, source, kernel = jnp.split(logs, [width, 2 * width], axis=1)
    target = jnp.where(following(own) > -jnp.inf, jnp.exp(-following(own) - 2 * _LIFT), 0)
    must_stop = (exceedances < following(first)) | (k == looks[-1])
    lifted = jnp.exp(source + _LIFT), jnp.exp(kernel + _LIFT)
    return Lattice(looks, exceedances, must_stop, q[:, 0], own, *lifted, target)


def masses(lattice: Lattice, pvalues: Array, weights: Array) -> Array:
    """Return Σ weight·b(S; k, p) at each state, for each column of `weights`.

    The shapes are (n,) and (n, columns), and that of the result is (columns, looks, width).
    """
    # Moved off the ends by a constant, so that the derivatives there are the one-sided ones.
    p = pvalues + lax.stop_gradient(jnp.clip(pvalues, 1e-30, 1 - 2.0**-53) - pvalues)

    @jax.checkpoint
    def one_look(row: tuple[Array, ...]) -> Array:
        k, s, q, log_mass = row
        hit, miss = jnp.log(p / q), jnp.log1p(-p) - jnp.log1p(-q)
        misses = jnp.maximum(k - s, 0)
        return jnp.exp(log_mass[:, None] + s[:, None] * hit + misses[:, None] * miss) @ weights

    rows = lattice.looks, lattice.exceedances, lattice.centre, lattice.log_mass
    return jnp.moveaxis(lax.map(one_look, rows), -1, 0)


def reach(lattice: Lattice, stop: Array) -> Array:
    """Return the share of the paths to each state on which the rule has not stopped before."""

    def one_look(shares: Array, look: Array) -> tuple[Array, Array]:
        return lattice.push(look, shares * (1 - stop[look])), shares

    start = jnp.where(lattice.exceedances[0] == 0, 1.0, 0.0)
    return lax.scan(jax.checkpoint(one_look), start, jnp.arange(len(stop)))[1]
