"""The best sequential rule at every price at once, in a table small enough to redo each round.

A state is the count S, and the count x = threshold × resamples that is expected at the threshold.
Up to x = _NORMAL the counts are taken to be Poisson. From there on a column stands for a z-score,
which moves as it would under a flat prior. Both are approximations, and steer the work only.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.ndimage import map_coordinates
from jax.scipy.special import ndtr, ndtri

from gpumc.allocation.backward_induction import backward_induction
from gpumc.allocation.beta_mixture import RATES

GROWTH = 1.2  # of the resamples from one look to the next
_NORMAL, _WIDTH = 9.0, 32
_POISSON_LOOKS, _NORMAL_LOOKS = 110, 80
_MEANS = _NORMAL * GROWTH ** np.arange(1.0 - _POISSON_LOOKS, _NORMAL_LOOKS + 1)
_COUNTS = np.arange(_WIDTH)
# The chance of the row's count at one look, given the column's at the next.
_THINNING = np.array(
    [
        [math.comb(n, s) * (GROWTH - 1) ** (n - s) / GROWTH**n for n in range(_WIDTH)]
        for s in range(_WIDTH)
    ]
)


class IndexTable(NamedTuple):
    """What each state is worth. Prices are given as places in the rising list of prices."""

    threshold: Array  # float64 ()
    indices: Array  # float64 (looks, width): the highest price at which the rule goes on, or −1
    effort: Array  # float64 (looks, width, prices): the resamples still expected
    scores: Array  # float64 (width,): the columns' z-scores beyond _NORMAL

    def locate(self, exceedances: Array, samples: Array) -> tuple[Array, Array]:
        """Return each hypothesis's row and column, as real numbers."""
        mean = self.threshold * jnp.maximum(samples, 1)
        row = jnp.clip(jnp.log(mean / _MEANS[0]) / math.log(GROWTH), 0, _MEANS.size - 2)
        score = 2 * (jnp.sqrt(exceedances + 0.5) - jnp.sqrt(mean)) / jnp.sqrt(1 - self.threshold)
        normal = jnp.interp(score, self.scores, _COUNTS, left=-1, right=_WIDTH)
        return row, jnp.where(mean > _NORMAL, normal, exceedances)

    def index_at(self, row: Array, column: Array) -> Array:
        """Return the index between the states; beyond the columns the rule stops."""
        return map_coordinates(self.indices, [row, column], order=1, cval=-1)

    def effort_at(self, row: Array, column: Array, price: Array) -> Array:
        """Return the resamples still expected from the nearest state, if the rule goes on there."""
        look = jnp.round(row).astype(int)
        count = jnp.clip(jnp.round(column), 0, _WIDTH - 1).astype(int)
        below = price.astype(int)
        more, fewer = self.effort[look, count, below], self.effort[look, count, below + 1]
        return jnp.where(fewer > 0, more + (price - below) * (fewer - more), more)


def _poisson_masses(shares: Array, threshold: Array) -> tuple[Array, Array]:
    """Return the chance of each count, and of that count with p above the threshold."""
    means, rates = _MEANS[:_POISSON_LOOKS, None], threshold * RATES
    total = (means + rates)[..., None]
    geometric = (
        (shares * rates)[:, None] / total * jnp.exp(_COUNTS * jnp.log(means[..., None] / total))
    )
    log_factorials = np.array([math.lgamma(s + 1) for s in _COUNTS])
    # A Gamma(S + 1) variable exceeds y as often as a Poisson(y) count is at most S.
    above = jnp.exp(_COUNTS * jnp.log(total) - total - log_factorials) @ np.triu(
        np.ones((_WIDTH, _WIDTH))
    )
    return geometric.sum(axis=1), jnp.sum(geometric * above, axis=1)


def index_table(shares: Array, threshold: Array, prices: Array) -> IndexTable:
    """Solve the stopping problem for a mixture of Beta(1, RATES) with these shares.

    The `prices` of a resample rise by a constant factor.
    """
    mass, above = _poisson_masses(shares, threshold)
    above = jnp.clip(above / mass, 1e-15, 1 - 1e-15)
    scores = ndtri(above[-1])
    edges = jnp.concatenate([scores[:1] - 1, (scores[1:] + scores[:-1]) / 2, scores[-1:] + 1])
    moves = (edges - math.sqrt(GROWTH) * scores[:, None]) / math.sqrt(GROWTH - 1)
    normal = jnp.diff(ndtr(moves), axis=1)

    def pull(look: Array, values: Array) -> Array:
        early = jnp.minimum(look, _POISSON_LOOKS - 2)
        poisson = _THINNING * mass[early + 1] / mass[early, :, None]
        return jnp.where(look == early, poisson, normal) @ values

    loss = jnp.pad(jnp.minimum(above, 1 - above), ((0, _NORMAL_LOOKS), (0, 0)), mode="edge")
    step = jnp.broadcast_to(np.diff(_MEANS, append=np.inf)[:, None] / threshold, loss.shape)
    advantage, effort = backward_induction(loss, step, pull, prices)
    last = jnp.sum(advantage > 0, axis=-1, keepdims=True) - 1
    pair = jnp.clip(last + np.arange(2), 0, prices.size - 1)
    over, under = jnp.moveaxis(jnp.take_along_axis(advantage, pair, axis=-1), -1, 0)
    # Between two prices the advantage is taken to be linear in the price.
    share = jnp.where((over > 0) & (under <= 0), over / (over - under), 0)
    ratio = prices[1] / prices[0]
    index = last[..., 0] + jnp.log1p(share * (ratio - 1)) / jnp.log(ratio)
    return IndexTable(threshold, index, effort, scores)
