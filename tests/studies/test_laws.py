"""Whole simulated runs against plain transcriptions, with the power to see 2% more effort."""

import numpy as np
import pytest

import gpumc
from gpumc.protocol import NO_LIMIT
from gpumc.studies.stand_ins import stand_in
from tests.methods import transcriptions as paper
from tests.methods.harness import assert_same_mean, binomial

# With this many hypotheses, replicates run one after another.
TRUTH = np.sort(gpumc.mixture_pvalues(256, 0.6, rng=0))
BH = paper.bh(0.2)


def by_eighths(values):
    return np.reshape(values, (len(values), 8, -1)).mean(axis=2)


@pytest.mark.parametrize(("kind", "h"), [(gpumc.BesagClifford, None), (gpumc.MCFDR, BH)])
def test_stopping_times_drawn_at_once(kind, h):
    ours = gpumc.simulate(TRUTH, kind(5, 200), "bh", 0.2, replicates=400, rng=0, details=True)
    rng = np.random.default_rng(1)
    samples, pvalue = paper.besag_clifford(rng, np.tile(TRUTH, (800, 1)), 5, 200, h)
    assert_same_mean(ours.samples, samples.sum(axis=1), sees=0.02)
    assert_same_mean(by_eighths(ours.allocation), by_eighths(samples))
    assert_same_mean(by_eighths(ours.pvalue), by_eighths(pvalue))
    assert_same_mean(ours.rejected, BH(pvalue).sum(axis=1))


def test_nothing_stands_in_where_the_batches_matter():
    class Own(gpumc.BesagClifford):
        pass

    assert type(stand_in(gpumc.MCFDR(), 10**6)) is gpumc.MCFDR
    for method in (Own(), gpumc.Guaranteed("besag-clifford"), gpumc.AnytimeBesagClifford()):
        assert stand_in(method, NO_LIMIT) is method


def test_quick_spends_and_rejects_as_with_all_its_draws():
    """Its total is fixed, so the effort compared is that on the smaller half of the p-values."""
    method, budget = gpumc.QuickMMCTest(rounds=3, draws=40), 90 * TRUTH.size
    ours = gpumc.simulate(
        TRUTH, method, "bh", 0.2, max_samples=budget, replicates=300, rng=0, details=True
    )
    rng, draw = np.random.default_rng(1), binomial(TRUTH, 2)
    theirs = [paper.quick(rng, draw, BH, TRUTH.size, budget, 3, 40) for _ in range(400)]
    samples, rejected = (np.array([run[field] for run in theirs]) for field in (0, 2))
    assert_same_mean(ours.allocation[:, :128].sum(axis=1), samples[:, :128].sum(axis=1), sees=0.02)
    assert_same_mean(by_eighths(ours.allocation), by_eighths(samples))
    assert_same_mean(by_eighths(ours.verdict == "rejected"), by_eighths(rejected))
