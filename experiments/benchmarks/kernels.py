"""Nanoseconds for each permuted statistic."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import gpumc
from experiments.benchmarks import study
from experiments.benchmarks.timing import Row, best_seconds, seconds
from gpumc.numerics.precision import float64

_SCIPY = "SciPy's `permutation_test`"


def mean_difference(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
    """The cheapest statistic that SciPy can be given."""
    return a.mean(axis) - b.mean(axis)


def bare_matmul(values: np.ndarray) -> float:
    """Return the time of one entry of a float32 product with the matrix, at the best tile width."""
    matrix = jnp.asarray(values, jnp.float32)
    multiply = jax.jit(lambda a, b: jnp.matmul(a, b, precision="highest"))

    def each(width: int) -> float:
        weights = jnp.ones((values.shape[1], width), jnp.float32)

        def products() -> None:
            for _ in range(16384 // width):
                multiply(matrix, weights).block_until_ready()

        return best_seconds(products) / (16384 * len(values)) * 1e9

    return min(map(each, (128, 256, 512, 1024)))


def kernel(values: np.ndarray, groups: Any, resamples: int = 16384, **options: Any) -> float:
    """Return the time of one statistic, making the resamples and counting included."""
    sampler = gpumc.PermutationSampler(values, groups, axis=1, **options)
    key, samples = np.zeros(2, np.uint32), np.full(sampler.size, resamples)
    with float64():
        return best_seconds(lambda: sampler.draw(key, samples)) / samples.sum() * 1e9


def _scipy(
    data: tuple[np.ndarray, ...], statistic: Callable[..., Any], kind: str = "independent"
) -> float:
    options = {"permutation_type": kind, "vectorized": True, "batch": 50, "axis": 1, "rng": 0}
    time = seconds(
        lambda: stats.permutation_test(data, statistic, n_resamples=200, **options).pvalue
    )
    return time / (200 * len(data[0])) * 1e9


def _t(a: np.ndarray, b: np.ndarray, axis: int, constant: float = 0) -> np.ndarray:
    k, n = a.shape[axis], b.shape[axis]
    spread = (k * a.var(axis) + n * b.var(axis)) / (k + n - 2) * (1 / k + 1 / n)
    return mean_difference(a, b, axis) / (np.sqrt(spread) + constant)


def _welch(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
    spread = sum(x.var(axis, ddof=1) / x.shape[axis] for x in (a, b))
    return mean_difference(a, b, axis) / np.sqrt(spread)


def _between(*groups: np.ndarray, axis: int) -> Any:
    return sum(group.sum(axis) ** 2 / group.shape[axis] for group in groups)


def run() -> Iterator[Row]:
    """Compare each statistic with SciPy, which gets ranks made beforehand and lean statistics."""
    values, first = study.load()
    ranks, four = stats.rankdata(values, axis=1), np.arange(values.shape[1]) % 4
    covariate = np.linspace(-1, 1, values.shape[1])
    ours, halves = kernel(values, first, statistic="mean"), (values[:, first], values[:, ~first])
    yield Row("Plain kernel, ns", ours, bare_matmul(values), "the bare float32 matmul", "≥ 0.85")
    yield Row("`mean`, ns", ours, _scipy(halves, mean_difference), _SCIPY, "≥ 100")

    def correlation(x: np.ndarray, axis: int) -> np.ndarray:
        return np.moveaxis(x, axis, -1) @ covariate

    cases: dict[str, tuple[Any, ...]] = {
        "t": (first, halves, _t),
        "sam": (first, halves, lambda a, b, axis: _t(a, b, axis, 0.1)),
        "welch": (first, halves, _welch),
        "wilcoxon": (first, (ranks[:, first], ranks[:, ~first]), mean_difference),
        "f": (four, tuple(values[:, four == group] for group in range(4)), _between),
        "kruskal": (four, tuple(ranks[:, four == group] for group in range(4)), _between),
        "pearson": (covariate, (values,), correlation, "pairings"),
        "spearman": (covariate, (ranks,), correlation, "pairings"),
    }
    for name, (groups, *baseline) in cases.items():
        what = f"`{name}`{', 4 groups' if groups is four else ''}, ns"
        yield Row(
            what, kernel(values, groups, 4096, statistic=name), _scipy(*baseline), _SCIPY, "≥ 20"
        )

    from nilearn.mass_univariate import permuted_ols

    nuisance = np.random.default_rng(0).normal(size=(values.shape[1], 3))
    options = {"n_perm": 400, "random_state": 0, "verbose": 0}
    nilearn = min(
        seconds(
            lambda jobs=jobs: permuted_ols(1.0 * first, values.T, nuisance, n_jobs=jobs, **options)
        )
        for jobs in (1, -1, -1)
    )
    ours = kernel(values, first, 4096, covariates=nuisance)
    theirs = nilearn / (400 * len(values)) * 1e9
    yield Row("`t` with three covariates, ns", ours, theirs, "nilearn's `permuted_ols`", "≥ 10")

    from mne.stats import permutation_t_test

    theirs = seconds(lambda: permutation_t_test(values.T, 4096, verbose=False)) / (
        4096 * len(values)
    )
    yield Row(
        "Sign flips, ns", kernel(values, None), theirs * 1e9, "MNE's `permutation_t_test`", "≥ 10"
    )
