"""Whether a stored run is consistent with today's test, where nothing else can tell."""

from typing import Any

import numpy as np

from gpumc.driver.job import Job
from gpumc.driver.position import Position
from gpumc.driver.steps import Findings
from gpumc.numerics.fingerprint import key_for
from gpumc.procedures import pi0_from_mean
from gpumc.protocol import PLAIN

# The chance that fresh resamples contradict intervals that hold.
_ERROR = 1e-6
# Nominal nanoseconds for those resamples.
_WORK = 2e9


def resamples_agree(job: Job, position: Position, found: Findings) -> bool:
    """Tell whether fresh resamples leave every stored interval plausible."""
    from scipy.stats import beta, binom

    known: Any = found.conclusion
    low, high, error = known.low, known.high, _ERROR / (2 * job.problem.size)
    if job.method.promise not in ("finite-sample", "exact"):  # its intervals hold only one by one
        hits, misses = found.exceedances, found.samples - found.exceedances
        low = np.where(hits > 0, beta.ppf(error, np.maximum(hits, 1), misses + 1), 0)
        high = np.where(misses > 0, beta.isf(error, hits + 1, np.maximum(misses, 1)), 1)
    samples: Any = np.maximum(16 * found.samples, 4096)
    while samples.max() > 64 and job.sampler.work(samples) > _WORK:
        samples = np.minimum(samples, samples.max() // 2)
    key = key_for(position.seed, "consistency")
    batch: Any = job.sampler._gather(key, PLAIN, samples)
    hits, samples = batch.exceedances, batch.counted
    tails = np.minimum(binom.cdf(hits, samples, low), binom.sf(hits - 1, samples, high))
    return bool((tails >= error).all())


def verdicts_agree(job: Job, position: Position) -> bool:
    """Tell whether the procedure makes the stored verdicts and cutoffs of the stored intervals.

    A method that keeps no verdicts applies the procedure afresh.
    """
    bounds, problem = job.compiled._bounds(position.state), job.padded
    if bounds is None or not position.round:
        return True
    levels = [problem.alpha] * 2
    if problem.estimated:
        levels = [problem.alpha / pi0_from_mean(mean) for mean in bounds.mean[::-1]]
    (sure, least), (possible, most) = map(problem.decide, (bounds.high, bounds.low), levels)
    wrong = (bounds.rejected & ~sure) | (bounds.accepted & possible)
    return not wrong.any() and np.allclose(bounds.cutoffs, [least, most], 1e-9, 0)
