"""What is known of a sparse row's p-value from how many of its values are not zero.

Zeros add nothing to a sum, also after ranking. How many of the other k values go to the first
group is hypergeometric, and given that every subset is equally likely. Rows hold those k first.
"""

from typing import Any, NamedTuple

import numpy as np

from gpumc.counting.scorer import Rows
from gpumc.design.schemes import Layout
from gpumc.numerics.arrays import Tensor, dot, namespace

# Hypergeometric chances are good to about 10⁻¹¹ of their value.
_MARGIN = 1e-9
_ONLY = np.zeros(1, int)


def _running_sums(values: Tensor) -> Any:
    """Return the sum of each row's first 0, 1, ... values."""
    xp = namespace(values)
    return xp.concatenate([xp.zeros((len(values), 1)), xp.cumsum(values, axis=1)], axis=1)


def _log_products(factors: Tensor) -> Any:
    """Return the log of the product of each row's first 0, 1, ... factors."""
    xp = namespace(factors)
    return _running_sums(xp.where(factors > 0, xp.log(xp.maximum(factors, 1e-300)), -np.inf))


def log_patterns(layouts: Layout, counts: Tensor, most: int, own: Tensor = _ONLY) -> Any:
    """Return, for each k of `counts` and j to `most`, the log chance that of k samples a given j,
    and no others, are in the first group. `own` numbers each k's layout, if there are several."""
    xp, place = namespace(layouts.radix, counts), np.arange(most + 1)[None]
    samples, first = (
        xp.reshape(x, (-1, 1)).astype(float)
        for x in (layouts.radix[..., 0], layouts.refill[..., 0, 0])
    )
    ours, theirs, everyone = (
        _log_products((n - place[:, :-1]) / samples) for n in (first, samples - first, samples)
    )
    others = counts[:, None] - place
    logs = ours[own] + theirs[own[:, None], xp.maximum(others, 0)] - everyone[own, counts][:, None]
    return xp.where(others >= 0, logs, -np.inf)


class _ByCount(NamedTuple):
    """Arrays (rows, width + 1), for each number of stored values in the first group."""

    chance: Any
    least: Any  # the sum that so many can have
    most: Any


def _by_count(rows: Rows, layouts: Layout, own: Tensor) -> _ByCount:
    xp, width = namespace(rows.values, layouts.radix), rows.values.shape[1]
    counts, place = xp.count_nonzero(rows.values, axis=1), np.arange(width + 1)[None]
    factorials = xp.asarray(_log_products(place[:, 1:] * 1.0)[0])
    ways = factorials[counts][:, None] - factorials[xp.maximum(counts[:, None] - place, 0)]
    chance = xp.exp(log_patterns(layouts, counts, width, own) + ways - factorials[None])
    real = place[:, 1:] <= counts[:, None]

    def smallest(values: Tensor) -> Any:
        return _running_sums(xp.where(real, xp.sort(xp.where(real, values, np.inf), axis=1), 0))

    chance = chance / chance.sum(axis=1, keepdims=True)
    return _ByCount(chance, smallest(rows.values), -smallest(-rows.values))


def bounds(rows: Rows, layouts: Layout, own: Tensor) -> Any:
    """Return certain lower and upper bounds on the rows' p-values, of shape (2, rows).

    `own` numbers each row's layout.
    """
    chance, least, most = _by_count(rows, layouts, own)
    xp = namespace(chance)
    upper, lower = rows.terms.upper[:, None], rows.terms.lower[:, None]
    surely = (least >= upper) | (most <= lower) | (lower >= upper)
    maybe = (most >= upper) | (least <= lower)
    margin = _MARGIN * ((surely != maybe) & (chance > 0)).any(axis=1)
    low, high = dot(chance, surely) * (1 - margin), dot(chance, maybe) * (1 + margin)
    return xp.minimum(xp.stack([low * (low > 1e-290), xp.maximum(high, 1e-290)]), 1)


def approximate(rows: Rows, layouts: Layout, own: np.ndarray) -> np.ndarray:
    """Return the p-values, were the sum normal given how many stored values it has."""
    from scipy.special import ndtr

    (chance, least, most), values = _by_count(rows, layouts, own), np.asarray(rows.values)
    k = np.maximum(np.count_nonzero(values, axis=1, keepdims=True), 1)
    taken, mean = np.arange(values.shape[1] + 1), values.sum(axis=1, keepdims=True) / k
    squares = np.maximum(dot(values, values)[:, None] - k * mean**2, 0)
    spread = np.sqrt(squares * taken * np.maximum(k - taken, 0) / (k * np.maximum(k - 1, 1)))

    # A correction for continuity, by the least step between two stored values.
    gaps = np.diff(np.sort(np.where(taken[1:] <= k, values, np.nan), axis=1), axis=1)
    step = np.min(gaps, axis=1, keepdims=True, where=gaps > 1, initial=2.0**25)

    def tail(gate: np.ndarray, middle: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        share = ndtr((middle - gate + step / 2) / np.maximum(spread, 1e-9))
        return np.where(low >= gate, 1, share * (high >= gate))

    above = tail(rows.terms.upper[:, None], taken * mean, least, most)
    below = tail(-rows.terms.lower[:, None], -taken * mean, -most, -least)
    return np.asarray(dot(chance, np.minimum(above + below, 1)))
