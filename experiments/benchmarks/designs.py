"""Statistics of several sums: how soon they settle, and how fast one p-value gets precise."""

import functools
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np

import gpumc
from experiments.benchmarks import study
from experiments.benchmarks.timing import Row, best_seconds, seconds
from gpumc.bounds import beta_mixture
from gpumc.numerics.precision import float64

# What the default amount of work takes with plain resamples alone, in seconds on two cores.
_DEFAULT_WORK = 40.0


def _studies() -> dict[str, dict[str, Any]]:
    leukemia, diagnosis = gpumc.datasets.leukemia()
    abundance, samples = gpumc.datasets.atlas()
    first = samples[samples["time"] == 0]
    atlas = {"data": abundance.loc[first.index], "normalize": "clr"}
    values, groups = study.load()
    found = {
        "Welch on leukemia": {"data": leukemia, "groups": diagnosis, "statistic": "welch"},
        "Welch on prostate": {"data": values.T, "groups": groups, "statistic": "welch"},
        "Correlation with age on atlas": atlas | {"groups": first["age"], "statistic": "pearson"},
        "Atlas with covariates": atlas
        | {"groups": first["bmi_group"], "compare": ("lean", "obese")}
        | {"covariates": first[["age", "sex", "DNA_extraction_method"]]},
    }
    if folder := study.beside("srbct"):
        values, groups = study.labelled(folder)
        found["F on srbct"] = {"data": values.T, "groups": groups}
    return found


def _timed(**arguments: Any) -> tuple[float, gpumc.Result]:
    results = []
    time = seconds(lambda: results.append(gpumc.permutation_test(**arguments)))
    return time, results[0]


def run() -> Iterator[Row]:
    """Run each study at BH 0.1 with three seeds, after one run that compiles."""
    for name, arguments in _studies().items():
        runs = [_timed(**arguments, alpha=0.1, max_time=8, rng=seed) for seed in range(4)][1:]
        undecided = ", ".join(str(result.undecided.sum()) for _, result in runs)
        time = max(time for time, _ in runs)
        yield Row(f"{name} ({undecided} undecided), s", time, _DEFAULT_WORK, "40 s", "≥ 4")

    data, groups = gpumc.datasets.leukemia()
    default, precise = (
        statistics.median(_timed(data=data, groups=groups, rng=s, precision=p)[0] for s in range(3))
        for p in (None, 0.1)
    )
    yield Row("Leukemia with `precision=0.1`, s", precise, default, "without it", "")
    yield _one_pvalue()


def _one_pvalue() -> Row:
    """Bound one Welch p-value near 0.001 to ±1%. Plain resamples are timed on a hundredth."""
    values, groups = study.load()
    rough = _timed(data=values.T, groups=groups, statistic="welch", max_samples=10**8, rng=0)[1]
    row = values[np.argmin(np.abs(rough.pvalue - 0.001))]
    options = {"data": row, "groups": groups, "statistic": "welch"}
    runs = [_timed(**options, precision=0.01, rng=seed) for seed in range(4)][1:]
    pvalue, resamples = runs[0][1].pvalue[0], 10 ** np.arange(7, 10, 0.01)
    sampler = gpumc.PermutationSampler(**options)
    with float64():
        high = np.asarray(beta_mixture(pvalue * resamples, resamples, 0.01, 0.25)[1])
        part = np.array([resamples[np.argmax(high <= 1.01 * pvalue)] / 100], np.int64)
        plain = 100 * best_seconds(functools.partial(sampler.draw, np.zeros(2, np.uint32), part), 1)
    ours = statistics.median(time for time, _ in runs)
    return Row(
        f"One Welch p-value of {pvalue:.2g} to ±1%, s", ours, plain, "the plain kernel", "≥ 20"
    )
