"""The form that a GPU would run: it counts the same on a CPU, and lowers with no callback."""

import functools
import re
from itertools import combinations

import jax
import jax.export
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import gpumc
from gpumc.counting.table import Work
from gpumc.design.schemes import shuffled
from gpumc.numerics import devices
from gpumc.numerics.arrays import take
from gpumc.protocol import PLAIN, Request
from gpumc.statistics.names import STATISTICS
from gpumc.tails import sorted_sums
from tests.compiling import jit_quickly
from tests.samplers.test_regions import write_tracks

pytestmark = pytest.mark.usefixtures("x64")

KEY, AT = np.array([3, 5], np.uint32), np.arange(14)
# Tenths tie often, so that many sums are in doubt.
DATA = np.random.default_rng(0).poisson(2, (14, 10)) / 10
GAPS = np.where(np.eye(14, 10), np.nan, DATA)
CELLS = sparse.csr_array(np.random.default_rng(0).poisson(0.08, (140, 10)))

DESIGNS = {
    "t": lambda: gpumc.PermutationSampler(GAPS, AT < 6),
    "signs": lambda: gpumc.PermutationSampler(DATA - 0.1),
    "welch": lambda: gpumc.PermutationSampler(DATA, AT < 6, statistic="welch"),
    "covariates": lambda: gpumc.PermutationSampler(GAPS, AT % 3, covariates=AT**2.0),
    "sparse": lambda: gpumc.PermutationSampler(CELLS, np.arange(140) % 3, compare="rest"),
    "maxt": lambda: gpumc.PermutationSampler(DATA, AT < 6)._under_maxt(True),
}
LOWERED = DESIGNS | {
    "blocks": lambda: gpumc.PermutationSampler(DATA, AT % 2, blocks=AT // 4),
    "bootstrap": lambda: gpumc.PermutationSampler(DATA, AT % 2, scheme="bootstrap"),
    "function": lambda: gpumc.PermutationSampler(DATA, AT % 2, statistic=lambda a, b: a @ b),
    "bernoulli": lambda: gpumc.BernoulliSampler([0.5] * 3),
    "jax": lambda: gpumc.JaxSampler(lambda key: jax.random.uniform(key, (3,)) < 0.5),
}


def request_of_every_kind(sampler):
    kinds = np.resize(np.array(sampler._offers, np.int8), sampler.size)
    return Request(32 * (1 + 23 * np.arange(sampler.size) % 50), kinds)


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_every_kind_of_work_is_the_same(name, monkeypatch):
    sampler = DESIGNS[name]()
    request = request_of_every_kind(sampler)
    expected = jit_quickly(lambda: sampler.draw(KEY, request))()
    monkeypatch.setenv("GPUMC_FORM", "gpu")
    found = jit_quickly(jax.vmap(lambda key: sampler.draw(key, request)))(np.stack([KEY, KEY + 1]))
    plain = request.kinds == PLAIN
    np.testing.assert_array_equal(found.exceedances[0][plain], expected.exceedances[plain])
    assert (found.exceedances[1] != expected.exceedances).any()
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a[0], b, rtol=1e-4), found, expected)


@pytest.mark.parametrize(("longest", "turns"), [(64, 3), (64, 1), (22, 3)])
def test_sorting_and_merging_list_the_same_subsets(longest, turns):
    """With room for 22 sums, only the subsets of at most two values are kept."""
    weight = 1000 + np.array([5, -3, 5, 40, 0, 17])
    most = 6 if longest == 64 else 2
    values = sorted_sums.Value(weight, 0 * weight, 0 * weight + 1000 * most + 500, 0 * weight)
    subsets = (x for size in range(most + 1) for x in combinations(weight[: 2 * turns], size))
    expected = sorted(map(sum, subsets))
    for listing in (sorted_sums.by_sorting, sorted_sums.by_merging):
        found = jit_quickly(functools.partial(listing, longest))(turns, values)
        assert found[: len(expected) + 1].tolist() == [*expected, sorted_sums.END]


def test_all_swaps_at_once_give_fisher_and_yatess_permutation(monkeypatch):
    """Two strata and padding. In the first column each swap depends on the one before."""
    base, before = np.repeat([0, 33, 40], [33, 7, 1]), np.r_[:33, :7, 0]
    choices = np.random.default_rng(0).integers(before[:, None] + 1, size=(41, 200))
    choices[:, 0] = np.maximum(before - 1, 0)
    expected, lanes = np.tile(np.arange(41)[:, None], 200), np.arange(200)
    for place, partner in enumerate(base[:, None] + choices):
        expected[place], expected[partner, lanes] = expected[partner, lanes], place
    for form in ("", "gpu"):
        monkeypatch.setenv("GPUMC_FORM", form)
        found = jit_quickly(lambda *x: shuffled(*x))(np.int32(base), np.int32(choices))
        np.testing.assert_array_equal(found, expected)


def lowered(sampler):
    draw = jax.jit(functools.partial(sampler.draw, samples=request_of_every_kind(sampler)))
    text = jax.export.export(draw, platforms=["cuda"])(KEY).mlir_module()
    assert "callback" not in text and "custom_call" not in text
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)
    return text


@pytest.mark.slow
@pytest.mark.parametrize("name", LOWERED)
def test_every_sampler_lowers_for_cuda(name, monkeypatch):
    monkeypatch.setenv("GPUMC_FORM", "gpu")
    assert "stablehlo" in lowered(LOWERED[name]())


@pytest.mark.slow
def test_the_form_follows_the_platform_that_is_compiled_for(monkeypatch, tmp_path):
    monkeypatch.setattr(devices, "_gpu_plugin", lambda: True)
    sampler = gpumc.RegionSampler(*write_tracks(tmp_path))
    on_cpu = jax.jit(lambda key: sampler.draw(key, request_of_every_kind(sampler))).lower(KEY)
    # Only a GPU packs its comparisons into words.
    packed = re.compile(r"popcnt.*tensor<\d+x\d+xui32>")
    assert packed.search(lowered(sampler)) and not packed.search(on_cpu.as_text())


@pytest.mark.slow
@pytest.mark.parametrize("samples", [102, 1000])
@pytest.mark.parametrize("name", STATISTICS)
def test_under_two_percent_of_sums_need_float64(name, samples):
    rng, many = np.random.default_rng(0), not STATISTICS[name].directed
    groups = np.arange(samples) % 4 if many else np.arange(samples) % 5 < 2
    sampler = gpumc.PermutationSampler(rng.normal(size=(samples, 200)), groups, statistic=name)
    table = sampler._parts[0]._table
    scorer, layout = table.scorer, take(table.layouts, 0)
    resamples = scorer.scheme.resample(layout, Work(KEY, None, 0, 0, 1, 0).draw(0, 512, False))
    sure, maybe = scorer.screen(table.rows, scorer.weights(resamples, layout, jnp.float32))
    assert np.mean(maybe & ~sure) < 0.02
