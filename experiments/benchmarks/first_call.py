"""What a first call costs: for a table of a new shape, and in a new process."""

import statistics
import tempfile
from collections.abc import Iterator

from experiments.benchmarks import child
from experiments.benchmarks.timing import Row

_CALLS = """
import time
began = time.perf_counter()
from gpumc import permutation_test
print(time.perf_counter() - began)
import numpy as np
from gpumc.numerics.compiling import compiled
for samples, features in [(42, 200), (44, 230), (44, 230)]:
    groups = np.arange(samples) % 2
    data = np.random.default_rng(0).normal(size=(samples, features))
    data[:, :20] += 1.5 * groups[:, None]
    before, began = len(compiled()), time.perf_counter()
    permutation_test(data, groups, rng=0)
    print(time.perf_counter() - began, len(compiled()) - before)
"""


def run() -> Iterator[Row]:
    """Make three calls in a process with nothing stored, and in three that find what it stored."""
    with tempfile.TemporaryDirectory() as store:
        cold, *warm = (child.wait(child.start(_CALLS, GPUMC_CACHE=store)).lines for _ in range(4))
    (other, programs), (again, _) = (line.split() for line in cold[2:])
    what = f"44 × 230 after 42 × 200 ({programs} programs compiled), s"
    yield Row(what, float(other), float(again), "a repeat", "≥ 0.33")
    imports, first = (statistics.median(float(x[at].split()[0]) for x in warm) for at in range(2))
    against = "`from gpumc import permutation_test`"
    yield Row("The first call in a process, 42 × 200, s", first, imports, against, "≥ 1")
    yield Row("The same with nothing stored, s", float(cold[1].split()[0]), imports, against, "")
