"""A new kind of hypothesis is one class, and then works with all that the engine has."""

import itertools
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpumc
from gpumc.counting.reduction import Reduction
from gpumc.numerics.precision import float64
from tests.compiling import jit_quickly
from tests.samplers import brute_force as brute

GROUPS, AGE = np.array([0, 1, 1, 0, 1, 0, 1]), np.array([31.0, 45, 47, 62, 50, 38, 71])
DATA = np.random.default_rng(0).normal(size=(7, 6)) + np.outer(GROUPS, [9, 9, 5, 0, 0, 0])
OPTIONS = {"covariates": AGE, "alpha": 0.1}


@dataclass(frozen=True, eq=False)
class Windows(Reduction):
    """The mean square of the statistics in each run of `length` features."""

    length: int

    def __call__(self, statistics):
        return jnp.mean(statistics.reshape(-1, self.length) ** 2, axis=1)


@pytest.fixture(scope="module")
def null():
    """The windows' statistics under every permutation, of which the first is the data's."""
    t = [brute.null_of_model("t", x, GROUPS, AGE[:, None], 0 * GROUPS)[0] for x in DATA.T]
    return np.mean(np.reshape(t, (3, 2, -1)) ** 2, axis=1)


def share(values, null):
    return np.mean(values >= null[:, :1] - 1e-9, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [Windows(2), lambda t: (t[::2] ** 2 + t[1::2] ** 2) / 2])
def test_with_covariates(null, reduce):
    result = gpumc.permutation_test(DATA, GROUPS, reduce=reduce, **OPTIONS)
    np.testing.assert_allclose(result.statistic, null[:, 0])
    np.testing.assert_allclose(result.pvalue, share(null, null))
    assert result.verdict.tolist() == ["rejected", "rejected", "accepted"]


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["t", "f"])
def test_the_data_tie_with_themselves_however_good_the_fit(statistic):
    groups, shifts = np.arange(8) < 4, np.geomspace(1e3, 1e8, 200)
    data = np.random.default_rng(0).normal(size=(8, shifts.size)) + np.outer(groups, shifts)
    result = gpumc.permutation_test(data, groups, statistic=statistic, reduce=jnp.abs, alpha=0.02)
    np.testing.assert_allclose(result.pvalue_high, 2 / 70)
    assert not result.rejected.any()


@pytest.mark.slow
def test_the_ties_of_a_statistic_in_float32():
    tenths = np.random.default_rng(0).integers(1, 9, (7, 30))

    def difference(a, b):
        return a.astype(jnp.float32).sum() - b.astype(jnp.float32).sum()

    result = gpumc.permutation_test(tenths / 10, GROUPS, statistic=difference, reduce=jnp.abs)
    sums = [tenths[list(first)].sum(axis=0) for first in itertools.combinations(range(7), 3)]
    null = abs(2 * np.array([tenths[GROUPS == 0].sum(axis=0), *sums]) - tenths.sum(axis=0))
    np.testing.assert_allclose(result.pvalue, np.mean(null[1:] >= null[0], axis=0))


@pytest.mark.slow
def test_a_choice_of_samples_that_leaves_no_test(x64):
    sampler = gpumc.permutation_counts(DATA, GROUPS, where=GROUPS == 1, reduce=jnp.max)
    assert sampler(jax.random.key(0), 8).tolist() == [-1]


def test_under_maxt(null):
    result = gpumc.permutation_test(DATA, GROUPS, reduce=Windows(2), procedure="maxt", **OPTIONS)
    order = np.argsort(-null[:, 0])
    onward = np.maximum.accumulate(null[order[::-1]])[::-1]
    np.testing.assert_allclose(result.pvalue[order], share(onward, null[order]))


@pytest.mark.slow
def test_in_solve_under_maxt(null, x64):
    @jit_quickly
    def solved(data):
        sampler = gpumc.permutation_counts(data, GROUPS, covariates=AGE, reduce=Windows(2))
        options = {"procedure": "maxt-single-step", "alpha": 0.1, "key": jax.random.key(0)}
        return gpumc.solve(sampler, method=gpumc.Certify(1e-6), **options)

    found, exact = solved(DATA[:, ::-1]), share(null.max(axis=0), null)[::-1]
    assert ((found.pvalue_low <= exact + 1e-12) & (exact <= found.pvalue_high + 1e-12)).all()
    assert found.rejected.tolist() == (exact <= 0.1).tolist() and not found.undecided.any()


def test_from_a_checkpoint(tmp_path):
    def run(length, budget, path):
        limits = {"max_samples": budget, "checkpoint": tmp_path / path, "rng": 0}
        return gpumc.permutation_test(DATA, GROUPS, reduce=Windows(length), **OPTIONS, **limits)

    first, further = run(2, 60, "a.npz"), run(2, 3000, "a.npz")
    assert first.undecided.sum() > further.undecided.sum()
    assert further.history[0]["samples"] == 0 and (further.samples >= first.samples).all()
    with pytest.raises(gpumc.InputError, match="another run"):
        run(3, 3000, "a.npz")


def test_a_table_beyond_the_budget_is_announced_and_held_once():
    data = np.random.default_rng(0).standard_normal((128, 66_000), np.float32)
    sampler = gpumc.PermutationSampler(data, np.arange(128) % 2, max_memory="20MB")
    with pytest.warns(RuntimeWarning, match="takes 68 MB. That is more than max_memory, 20 MB"):
        table = sampler._under_maxt(True)._parts[0].features.rows.values
    with float64():
        assert jax.device_put(table).unsafe_buffer_pointer() == table.ctypes.data


def test_each_comparison_is_reduced_and_an_untested_feature_is_nan():
    data, groups = np.random.default_rng(1).normal(size=(9, 4)), np.arange(9) % 3
    data[:, 3] = np.nan
    result = gpumc.permutation_test(data, groups, compare="pairwise", reduce=Windows(2), alpha=0.5)
    assert result.untested.tolist() == [False, True] * 3
    for at, (a, b) in enumerate(itertools.combinations(range(3), 2)):
        t = brute.OF_GROUPS["t"](data[groups == a, :2].T, data[groups == b, :2].T)
        assert result.statistic[2 * at] == pytest.approx(np.mean(t**2))
        assert result.comparison[2 * at] == f"{a} - {b}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reduce": 3}, "must be a JAX function"),
        ({"reduce": lambda t: jnp.outer(t, t)}, "must return a vector"),
        ({"reduce": lambda t: t if t[0] > 0 else -t}, "JAX cannot trace reduce"),
        ({"reduce": abs, "statistic": "sam"}, "not offered"),
        ({"reduce": abs, "data": np.where(np.eye(7, 6), np.nan, DATA)}, "none may lack a value"),
    ],
)
def test_errors_say_what_to_change(options, message):
    with pytest.raises(gpumc.InputError, match=message):
        gpumc.permutation_test(**{"data": DATA, "groups": GROUPS} | options)
