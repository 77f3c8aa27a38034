"""A user's function or method runs as it is at the call, and in its own precision."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpumc
from gpumc.numerics import compiling

KEY, GROUPS = jax.random.key(0), np.arange(10) % 2
DATA = np.random.default_rng(0).normal(size=(10, 3)) + np.outer(GROUPS, [5, 0, 0])
COINS = gpumc.BernoulliSampler([0.001, 0.5])


def test_a_statistic_reads_a_global_as_it_is_now_and_compiles_once():
    sign = [1.0]

    def statistic(a, b):
        return sign[0] * (a.mean() - b.mean())

    def pvalue():
        options = {"statistic": statistic, "alternative": "less", "alpha": 0.5}
        return gpumc.permutation_test(DATA, GROUPS, **options).pvalue[0]

    assert pvalue() == 1 / 252
    before, sign[0] = compiling.compiled(), -1.0
    assert pvalue() == 1 and compiling.compiled() == before


@pytest.mark.slow
def test_a_count_function_and_a_sampler_read_globals_as_they_are_now(x64):
    truth = {"p": jnp.array([0.0, 1.0])}

    def count(key, samples):
        return samples * truth["p"]

    sampler = gpumc.JaxSampler(lambda key: jax.random.uniform(key, (2,)) < truth["p"])
    for expected in ([True, False], [False, True]):
        assert gpumc.solve(count, 2, "naive", key=KEY).rejected.tolist() == expected
        assert gpumc.run(sampler, "naive", rng=0).rejected.tolist() == expected
        truth["p"] = 1 - truth["p"]


def test_a_procedure_reads_a_global_as_it_is_now():
    share = [1.0]
    procedure = gpumc.StepUp(lambda rank, size, alpha: share[0] * alpha)
    assert gpumc.reject([0.03], procedure).tolist() == [True]
    share[0] = 0.5
    assert gpumc.reject([0.03], procedure).tolist() == [False]


class Plain(gpumc.Method):
    def __init__(self, weights):
        self.weights = weights

    def request(self, state, key):
        return jnp.where(state.round == 0, jnp.asarray(self.weights), 0)


@dataclass(frozen=True, eq=False)
class WithoutEquality(Plain):
    weights: np.ndarray


@pytest.mark.slow
def test_a_subclass_of_certify_compiles_once():
    class Mine(gpumc.Certify):
        pass

    first, compiled = gpumc.run(COINS, Mine(), rng=0), compiling.compiled()
    assert gpumc.run(COINS, Mine(), rng=0).samples.tolist() == first.samples.tolist()
    assert compiling.compiled() == compiled


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpumc.ResolutionWarning")
@pytest.mark.parametrize("kind", [Plain, WithoutEquality])
def test_each_instance_of_a_method_runs_with_its_own_settings(kind, x64):
    compiled = []
    for weights in (np.array([50, 60]), np.array([70, 80])):
        method = kind(weights)
        assert gpumc.run(COINS, method, rng=0).samples.tolist() == weights.tolist()
        assert gpumc.solve(COINS, method=method, key=KEY).samples.tolist() == weights.tolist()
        study = gpumc.simulate([0.001, 0.5], method, replicates=1, rng=0)
        assert study.samples.tolist() == [weights.sum()]
        compiled.append(compiling.compiled())
    assert compiled[0] == compiled[1]

    population = jax.tree.map(lambda x: np.stack([x, 2 * x]), method)
    found = jax.vmap(lambda own: gpumc.solve(COINS, method=own, key=KEY).samples)(population)
    assert found.tolist() == [[70, 80], [140, 160]]


@pytest.mark.slow
@pytest.mark.parametrize("request_", [np.nan, 0.5])
def test_a_request_that_makes_no_sense_is_an_error_or_undecided(request_, x64):
    method = Plain(np.array([request_, request_]))
    for call in (
        lambda: gpumc.run(COINS, method, rng=0),
        lambda: gpumc.solve(COINS, method=method, key=KEY),
        lambda: gpumc.simulate([0.001, 0.5], method, replicates=1, rng=0),
    ):
        with pytest.raises(gpumc.InputError, match="NaN, or asks for nothing but fractions"):
            call()
    assert jax.jit(lambda: gpumc.solve(COINS, method=method, key=KEY).undecided)().all()


def test_a_float32_sampler_keeps_its_ties():
    """Three or more of five: the tie at 0.6 holds 10 of the 16 chances in 32."""

    def share(flips):
        return jax.lax.conv(flips[None, None], jnp.full((1, 1, 5), 0.2), (1,), "VALID")[0, 0]

    observed = share(jnp.array([1.0, 1, 1, 0, 0]))
    sampler = gpumc.JaxSampler(
        lambda key: share(jax.random.bernoulli(key, 0.5, 5) * 1.0) >= observed
    )
    result = gpumc.run(sampler, gpumc.Certify(1e-6), alpha=0.3, rng=0)
    assert result.accepted[0] and result.pvalue_low[0] <= 0.5 <= result.pvalue_high[0]


def test_a_statistic_that_needs_float32_gets_it_with_ties_to_match():
    kernel = np.full((1, 1, 5), 0.2, np.float32)

    def statistic(a, b):
        return jax.lax.conv((a - b)[None, None], kernel, (1,), "VALID")[0, 0, 0]

    data = DATA.round(1)
    found, expected = (
        gpumc.permutation_test(data, GROUPS, statistic=each, alpha=0.5).pvalue
        for each in (statistic, "mean")
    )
    np.testing.assert_array_equal(found, expected)
