"""The main jobs. Each loads its input, and returns the work that is to be measured."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy import sparse

import gpumc
from experiments.benchmarks import cells, power, study
from gpumc.numerics.compiling import jit
from gpumc.numerics.precision import float64

Work = Callable[[], Any]  # whose result has `rejected`, `undecided` and `samples`


class Job(NamedTuple):
    """A job, and what is asked of it."""

    title: str
    load: Callable[[], Work]
    target: str = ""  # for the CPU's time over a T4's
    budget: float | None = None  # its `max_memory`


def _two_groups(**options: Any) -> Callable[[], Work]:
    def load() -> Work:
        values, first = study.load()
        given = {name: x(values) if callable(x) else x for name, x in options.items()}
        return lambda: gpumc.permutation_test(values, first, axis=1, alpha=0.1, rng=1, **given)

    return load


def _cells() -> Work:
    with tempfile.TemporaryDirectory() as scratch:
        folder = study.beside("pbmc") or cells.simulated(Path(scratch))
        counts, types = sparse.load_npz(folder / "counts.npz"), pd.read_csv(folder / "cells.csv")
    options = {"axis": 1, "statistic": "wilcoxon", "normalize": "cp10k", "compare": "rest"}
    return lambda: gpumc.permutation_test(counts, [*types["subpop"]], rng=1, **options)


def _studies() -> Work:
    studies = jit(jax.vmap(power.one_study))

    def work() -> Any:
        with float64():
            return jax.device_get(studies(jax.random.split(jax.random.key(0), power.STUDIES)))

    return work


def _features() -> Work:
    values = np.random.default_rng(0).standard_normal((10**6, 100), np.float32)
    return lambda: gpumc.permutation_test(values, np.arange(100) % 2, axis=1, method="naive", rng=1)


def _sites(values: np.ndarray) -> list[str]:
    return [f"site {sample % 20}" for sample in range(values.shape[1])]


# The first takes longest to estimate, by far.
JOBS = {
    "cells": Job("Five cell types against the rest", _cells, target="≥ 10"),
    "plain": Job("MMCTest", _two_groups(method="mmctest", max_samples=2 * 10**7)),
    "tilting": Job("Certify, with tilting", _two_groups(max_memory="200MB"), budget=200e6),
    "sums": Job(
        "A covariate of 20 levels",
        _two_groups(covariates=_sites, max_memory="200MB", max_samples=3 * 10**7),
        budget=200e6,
    ),
    "thompson": Job("QuickMMCTest", _two_groups(method="quick")),
    "merit": Job("MERIT", _two_groups(method="merit", max_samples=lambda x: 10**5 * len(x))),
    "studies": Job("200 studies under `vmap`", _studies, target="≥ 10"),
    "features": Job("A million features", _features, target="≥ 10"),
}
