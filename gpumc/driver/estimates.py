"""Giving each discovery a p-value of its own, where its interval is too wide to rank it by.

docs/guarantee.md describes the estimates. None of them touches a verdict or an interval.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpumc.driver.position import SLICE
from gpumc.driver.steps import VAGUE, Findings
from gpumc.numerics.arrays import groups_of
from gpumc.protocol import BLOCK, LEVELS, SPLIT, TILTED
from gpumc.samplers.base import Sampler

SOURCES = np.array(["resamples", "exact", "tilting", "splitting", "approximation"], object)
RESAMPLES, EXACTLY, BY_TILTING, BY_SPLITTING, APPROXIMATION = range(5)
# An estimate from this many tilted bundles is good to about a tenth.
_BUNDLES = 64
# So many estimates, spread over the whole range, come first. They calibrate the approximation.
_SPREAD = 16


class Estimates(NamedTuple):
    """Arrays have an entry for each hypothesis."""

    pvalue: np.ndarray  # NaN where the method's own estimate stands
    source: np.ndarray  # an index of SOURCES


def estimate(
    sampler: Sampler, found: Findings, key: np.ndarray, work: float, stop: Callable[[float], bool]
) -> Estimates:
    """Estimate the strongest first, and approximate those for which no `work` is left.

    `stop` is asked before each slice, with its nominal nanoseconds.
    """
    known: Any = found.conclusion
    costs = type(sampler.costs)(*(np.broadcast_to(x, sampler.size) for x in sampler.costs))
    pvalue, source = np.full(sampler.size, np.nan), np.zeros(sampler.size, int)
    tilts, splits = np.isfinite(costs.tilted) & np.isinf(costs.worth), np.isfinite(costs.split)
    # A hypothesis that a bound has settled has no resamples to estimate it from.
    unsampled = (found.samples == 0) & (known.high > known.low) & (known.accepted | known.rejected)
    vague = ((known.rejected & (known.high > VAGUE * known.low)) | unsampled) & (tilts | splits)
    if not vague.any():
        return Estimates(pvalue, source)

    precise = np.flatnonzero(known.rejected & ~vague)
    index = np.union1d(np.flatnonzero(vague), precise[:: max(precise.size // 64, 1)])
    rough, formula = np.ones(sampler.size), np.zeros(sampler.size, int)
    rough[index], formula[index] = sampler._approximate(index)
    rough = np.clip(np.nan_to_num(rough, nan=1.0), 1e-300, 1)
    queue = np.flatnonzero(vague)
    queue = queue[np.lexsort((rough[queue], ~known.rejected[queue]))]
    spread = np.arange(queue.size) % max(np.sum(known.rejected[queue]) // _SPREAD, 1) == 0
    queue = queue[np.argsort(~(spread & known.rejected[queue]), kind="stable")]
    levels = np.clip(np.log(rough) / np.log(0.25), 2, 200)
    each = np.where(tilts, 3 * _BUNDLES * BLOCK * costs.tilted, levels * costs.split)[queue]
    before = np.cumsum(each) - each
    for _, places in groups_of((before[before < work] // (SLICE / 4)).astype(int)):
        if stop(each[places].sum()):
            break
        asked = np.zeros(sampler.size, np.int64)
        asked[queue[places]] = 1
        if (own := asked * tilts).any():
            batch: Any = sampler._gather(key, TILTED, own * _BUNDLES * BLOCK)
            hit = batch.exceedances > 0
            pvalue[hit] = (batch.scale * batch.exceedances)[hit] / (LEVELS * _BUNDLES)
            source[hit] = BY_TILTING
        if (own := asked * ~tilts).any():
            pvalue[own > 0] = sampler._gather(key, SPLIT, own).pvalue[own > 0]  # type: ignore[index]
            source[own > 0] = BY_SPLITTING

    better = np.where(vague, pvalue, known.pvalue)
    for _, places in groups_of(formula[index]):
        own = index[places]
        left, done = own[np.isnan(better[own])], own[better[own] > 0]
        pvalue[left] = calibrated(rough[left], rough[done], better[done])
        source[left] = APPROXIMATION
    return Estimates(pvalue, source)


def calibrated(rough: np.ndarray, seen: np.ndarray, better: np.ndarray) -> np.ndarray:
    """Correct approximations, by a rising curve through others that have `better` estimates."""
    order = np.argsort(-seen)
    depth, truth = -np.log(seen[order]), -np.log(better[order])
    # Bins hold about as much of the range as of the points, which crowd at its two ends.
    place = np.arange(depth.size) / 24 + np.sqrt(depth)
    bins = [at for _, at in groups_of(place.astype(int)) if at.size >= 3]
    bins = bins or [np.arange(depth.size)] * (depth.size >= 3)
    x, y = (np.array([0, *(np.median(values[at]) for at in bins)]) for values in (depth, truth))
    wanted, y = -np.log(rough), np.maximum.accumulate(y)
    beyond = np.maximum(wanted - x[-1], 0) * (y[-1] / x[-1] if x[-1] > 0 else 1)
    # The last term keeps the order of the approximations where the curve is flat.
    return np.exp(-np.interp(wanted, x, y) - beyond - 1e-6 * wanted)
