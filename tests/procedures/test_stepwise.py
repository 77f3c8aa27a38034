"""The search for the cutoff, and users' own critical values."""

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpumc.errors import InputError
from gpumc.procedures import NAMES, Shaffer, StepDown, StepUp, Stepwise, adjust, reject, resolve

PVALUES = np.random.default_rng(0).random((30, 12)) ** 3 / 4


def linear(rank, size, alpha):
    return alpha * rank / size


@pytest.mark.parametrize("size", [100, 100_000])
@pytest.mark.parametrize("name", ["bh", "holm"])
def test_the_worst_input_takes_logarithmically_many_passes(name, size, x64):
    """Each pass moves the rank by one here, so the plain iteration would need m of them."""
    calls = []

    class Counted(type(resolve(name))):
        def critical_value(self, rank, size, alpha):
            jax.debug.callback(lambda rank: calls.append(rank.size), rank)
            return super().critical_value(rank, size, alpha)

    rank = np.arange(1, size + 1)
    if name == "bh":
        pvalues, expected = 0.05 * (rank + 0.5) / size, rank <= 3
        pvalues[:3] = 0
    else:
        pvalues, expected = 0.05 / (size - rank + 1.5), rank <= size - 3
        pvalues[-3:] = 1
    order = np.random.default_rng(0).permutation(size)
    assert_array_equal(jax.jit(Counted().decide)(pvalues[order], 0.05), expected[order])
    jax.effects_barrier()
    assert calls.count(1) <= 4 * np.log2(2 * size)
    assert calls.count(size) == 1  # the one sort

    calls.clear()
    jax.jit(Counted().decide)(np.linspace(0, 1, size), 0.05).block_until_ready()
    jax.effects_barrier()
    assert size not in calls


@pytest.mark.parametrize("name", ["bonferroni", "holm", "rom", "bh"])
def test_counts_alone_give_the_cutoff(name, x64):
    procedure, alphas = resolve(name), np.linspace(0.01, 0.2, 30)
    assert isinstance(procedure, Stepwise)

    @jax.jit
    def cutoffs(pvalues, alphas):
        def count(thresholds):
            return jnp.sum(pvalues <= thresholds[:, None], axis=1)

        ends = procedure.strictest(12, alphas), procedure.loosest(12, alphas)
        return procedure.cutoff_from_counts(count, 12, alphas), *ends

    cutoff, strictest, loosest = map(np.asarray, cutoffs(PVALUES, alphas))
    assert_array_equal(cutoff[:, None] >= PVALUES, adjust(PVALUES, name) <= alphas[:, None])
    assert np.all((strictest <= cutoff) & (cutoff <= loosest))


@pytest.mark.parametrize("name", NAMES)
def test_every_procedure_lowers_for_cuda(name, x64):
    def both(pvalues, alpha):
        return resolve(name).decide(pvalues, alpha), adjust(pvalues, name)

    shapes = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in ((1000,), ())]
    exported = jax.export.export(jax.jit(both), platforms=["cuda"])(*shapes)
    assert exported.platforms == ("cuda",)
    assert [out.dtype for out in exported.out_avals] == [bool, np.float64]


@pytest.mark.parametrize(
    ("own", "name"),
    [
        (StepUp(linear), "bh"),
        (StepDown(lambda rank, size, alpha: alpha / (size - rank + 1)), "holm"),
    ],
)
def test_own_functions_reproduce_the_built_in_procedures(own, name, x64):
    pvalues = PVALUES.copy()
    pvalues[0, :3], pvalues[1, 0], pvalues[2, 0] = np.nan, 1e-200, 0
    assert_allclose(adjust(pvalues, own), adjust(pvalues, name), rtol=1e-14)
    decided = jax.jit(jax.vmap(own.decide, (0, None)))(PVALUES, 0.1)
    assert_array_equal(decided, reject(PVALUES, name, 0.1))


def test_own_functions_work_under_jit_in_float32():
    traced = jax.jit(lambda pvalues: adjust(pvalues, StepUp(linear)))(PVALUES)
    assert_allclose(traced, adjust(PVALUES, "bh"), rtol=3e-6)


@pytest.mark.parametrize(
    ("kind", "expected"), [(StepUp, [True, True, True]), (StepDown, [False, True, False])]
)
def test_a_sequence_is_used_whatever_alpha(kind, expected):
    procedure, pvalues = kind(np.float32([0.01, 0.03, 0.05])), [0.05, 0.01, 0.04]
    for alpha in (0.001, 0.9):
        assert reject(pvalues, procedure, alpha).tolist() == expected
    assert_array_equal(adjust(pvalues, procedure), 1 - np.array(expected))


def test_fingerprints_tell_what_is_computed():
    same = StepUp(lambda k, m, level: level * k / m)
    assert StepUp(linear).fingerprint() == same.fingerprint()
    halved = StepUp(lambda k, m, level: 0.5 * level * k / m)
    others = [same, halved, StepDown(linear), StepUp([0.1]), StepUp([0.2]), Shaffer([1, 3])]
    others += map(resolve, NAMES)
    assert len({procedure.fingerprint() for procedure in others}) == len(others)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: StepUp([]), "sequence of numbers"),
        (lambda: StepUp("bh"), "sequence of numbers"),
        (lambda: StepUp([[0.1], [0.1, 0.2]]), "sequence of numbers"),
        (lambda: StepUp([0.2, 0.1]), "rank 2 is below"),
        (lambda: StepUp([0.1, np.nan]), "between 0 and 1"),
        (lambda: StepUp([0.1, 0.2, 0.3]), "3 critical values for 2"),
        (lambda: StepUp(lambda rank: rank), "TypeError"),
        (lambda: StepUp(lambda k, m, alpha: alpha if k > 1 else 0), "jnp.where"),
        (lambda: StepUp(lambda k, m, alpha: alpha / k), "must not decrease"),
        (lambda: StepUp(lambda k, m, alpha: 1 - alpha), "fall as alpha grows"),
        (lambda: Shaffer([0.5]), "whole numbers"),
        (lambda: Shaffer([-1, 2]), "whole numbers"),
        (lambda: Shaffer([0, 1, 3]), "for 3 hypotheses, but there are 2"),
        (lambda: Shaffer.pairwise(1), "at least 2"),
    ],
)
def test_bad_critical_values_are_named(make, message):
    with pytest.raises(InputError, match=message):
        reject([0.01, 0.02], make())
