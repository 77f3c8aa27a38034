"""The main jobs on a GPU: estimated from XLA's kernels, and timed if the machine has one."""

import pickle
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click
import numpy as np

from experiments.benchmarks import child, study
from experiments.benchmarks.gpu import hardware
from experiments.benchmarks.gpu.estimate import Estimate, Measured
from experiments.benchmarks.gpu.jobs import JOBS
from experiments.benchmarks.timing import Row
from gpumc.numerics.devices import on_accelerator

_MEASURE = "from experiments.benchmarks.gpu.measure import main; main()"
_NO_PLUGIN = """The estimates need JAX's CUDA plugin, but no GPU. With V for JAX's version:
    pip install jax-cuda12-plugin==V jax-cuda12-pjrt==V nvidia-cuda-nvcc-cu12"""


def run() -> Iterator[Row]:
    """Time each job on the CPU, and on a GPU if there is one. Then estimate it, which is slower."""
    cpu, times, counts = {}, [], []
    for name, job in JOBS.items():
        cpu[name] = _measured(name, "--timed", JAX_PLATFORMS="cpu")
        if on_accelerator():
            gpu = _measured(name, "--timed")
            verdicts = agreement(cpu[name].verdicts, gpu.verdicts).lower()
            what = f"{job.title}, timed on this GPU (verdicts: {verdicts}), s"
            yield Row(what, gpu.seconds, cpu[name].seconds, "this CPU", job.target)

    for (name, job), form in zip(JOBS.items(), _gpu_forms(), strict=True):
        if t4 := form.estimates.get("T4"):
            yield from _targets(name, t4, form.resamples, cpu[name].seconds)
        for kind, found in form.estimates.items():
            totals = (found.traffic / 1e9, found.float32 / 1e9, found.float64 / 1e9)
            sizes = (found.launches, found.waits, *totals, found.buffers / 1e6, found.seconds)
            counts.append([job.title, kind, *map(_figure, sizes)])
        times.append(
            [job.title, _figure(cpu[name].seconds), agreement(cpu[name].verdicts, form.verdicts)]
        )

    _table("Job | CPU, s | Verdicts of its GPU form, run on the CPU", times)
    if hardware.can_compile():
        work = "GB moved | float32, 10⁹ | float64, 10⁹"
        _table(f"Job | GPU | Launches | Waits | {work} | Buffers, MB | Estimated s", counts)
    else:
        click.echo(f"\n{_NO_PLUGIN}")


def agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Say how two runs' verdicts differ. They are 1 if rejected, −1 if accepted, and else 0."""
    if np.array_equal(ours, theirs):
        return "The same"
    opposed, one_open = np.sum(ours * theirs < 0), np.sum((ours == 0) != (theirs == 0))
    return f"Of {ours.size:,}: {opposed} opposed, {one_open} decided by one run alone"


def _targets(name: str, t4: Estimate, resamples: int, seconds: float) -> Iterator[Row]:
    job, limit = JOBS[name], ("the limit", "≥ 1")
    if name == "plain":
        yield Row(
            "Bytes that the hot loop writes on a T4, over the matmul's", t4.hot_writes, 1.5, *limit
        )
        yield Row("Statistics computed, over those wanted", t4.products / resamples, 3, *limit)
    if name == "tilting":
        yield Row(f"{job.title}: waits for a T4", t4.waits, 300, *limit)
    if job.budget:
        buffers = (t4.buffers / 1e6, job.budget / 1e6)
        yield Row(f"{job.title}: buffers on a T4, MB", *buffers, "`max_memory`", "≥ 1")
    if job.target:
        yield Row(
            f"{job.title}, estimated for a T4, s", t4.seconds, seconds, "this CPU", job.target
        )


def _gpu_forms() -> Iterator[Measured]:
    """Yield each job's counts. Nothing is timed, so two are made at once, in about 4 GB each."""
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(partial(_measured, JAX_PLATFORMS="cpu"), JOBS)


def _measured(*arguments: str, **variables: str) -> Measured:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "figures"
        words = (*arguments, "--study", study.folder(), "--out", out)
        child.wait(child.start(_MEASURE, *words, **variables))
        return pickle.loads(out.read_bytes())


def _figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


def _table(head: str, rows: list[list[str]]) -> None:
    click.echo(f"\n| {head} |\n|" + "---|" * len(rows[0]))
    for row in rows:
        click.echo(f"| {' | '.join(row)} |")
