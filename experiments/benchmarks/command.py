"""Whole commands, from start-up to the written table."""

import statistics
import tempfile
from collections.abc import Iterator

from scipy import stats

from experiments.benchmarks import child, study
from experiments.benchmarks.kernels import bare_matmul, mean_difference
from experiments.benchmarks.timing import Row, seconds

_MAIN = "from gpumc.cli import main; main()"
_MERIT = """
import sys, time, gpumc
from experiments.benchmarks import study
with study.chosen(study.Path(sys.argv[1])):
    values, first = study.load()
options = {"alpha": 0.1, "method": "merit", "max_samples": 10**6 * len(values)}
for seed in range(3):
    began = time.perf_counter()
    gpumc.permutation_test(values, first, axis=1, rng=seed, **options)
    print(time.perf_counter() - began)
"""


def run() -> Iterator[Row]:
    """Time `gpumc test` for seeds 1 to 5, and MERIT with a million replicates."""
    folder, (values, first) = study.folder(), study.load()
    with tempfile.TemporaryDirectory() as scratch:
        arguments = ["test", folder / "expression.csv", "--samples", folder / "samples.csv"]
        arguments += [
            "--group",
            "group",
            "--alpha",
            0.1,
            "--max-time",
            120,
            "--out",
            f"{scratch}/out.csv",
        ]

        def timed(*words: object, seed: int, store: str = scratch) -> child.Ran:
            return child.wait(child.start(_MAIN, *words, "--seed", seed, GPUMC_CACHE=store))

        cold = timed(*arguments, seed=1)
        runs = [timed(*arguments, seed=seed) for seed in range(1, 6)]
        demos = [timed("demo", "--out", f"{scratch}/out.csv", seed=seed) for seed in (1, 1, 2, 3)][
            1:
        ]
    groups = (values[:, first], values[:, ~first])
    baseline = seconds(
        lambda: (
            stats.permutation_test(
                groups, mean_difference, vectorized=True, batch=50, axis=1, rng=0
            ).pvalue
        )
    )
    verdicts = " or ".join(sorted({ran.lines[1].strip() for ran in runs}))
    scipy = "SciPy, 9,999 permutations"
    median = statistics.median(ran.seconds for ran in runs)
    yield Row(f"`gpumc test`, median of 5 seeds ({verdicts}), s", median, baseline, scipy, "≥ 6.7")
    yield Row("The same with nothing stored, s", cold.seconds, baseline, scipy, "≥ 2.9")
    yield Row("Their peak memory, GB", max(ran.gigabytes for ran in runs), 1, "the limit", "≥ 1")
    tally = " or ".join(sorted({ran.lines[1].strip() for ran in demos}))
    slowest = max(ran.seconds for ran in demos)
    yield Row(
        f"`gpumc demo`, slowest of 3 seeds ({tally}), s", slowest, median, "`gpumc test`", "≥ 0.67"
    )

    merit = child.wait(child.start(_MERIT, folder))
    matmuls, times = bare_matmul(values) * 1e-3 * len(values), [float(x) for x in merit.lines]
    yield Row(
        "MERIT, a million replicates, s", min(times[1:]), matmuls, "its bare matmuls", "≥ 0.5"
    )
    yield Row("Its first call, which compiles, s", times[0], matmuls, "its bare matmuls", "")
    yield Row("Its peak memory, GB", merit.gigabytes, 2, "the limit", "≥ 1")
