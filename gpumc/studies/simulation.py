"""Many runs at once, in chunks that bound memory and are shared among the devices."""

from typing import Any

import jax
import numpy as np

from gpumc import checks
from gpumc.errors import InputError
from gpumc.methods.base import Method
from gpumc.methods.names import resolve_method
from gpumc.methods.own import as_it_is_now
from gpumc.methods.problem import budget_for, pose
from gpumc.methods.rounds import BAD_REQUEST
from gpumc.numerics.devices import in_turns, on_accelerator, worker_count
from gpumc.numerics.fingerprint import key_for
from gpumc.numerics.precision import float64
from gpumc.numerics.seeds import as_seed, fresh_seed
from gpumc.procedures import PoundsCheng, Procedure
from gpumc.progress import progress_bar
from gpumc.samplers.bernoulli import COSTS
from gpumc.studies.replicate import Setup, some_replicates
from gpumc.studies.stand_ins import stand_in
from gpumc.studies.study import Study

# On a CPU a chunk that outgrows the caches is slower for each replicate.
_CPU_BYTES = 2**25
# From this many hypotheses on, one replicate fills a CPU's vectors, and `vmap` only adds copies.
_CPU_SINGLY = 256


def simulate(
    pvalues: Any,
    method: str | Method = "certify",
    procedure: str | Procedure = "bh",
    alpha: float | PoundsCheng = 0.05,
    *,
    max_samples: int | None = None,
    replicates: int | None = None,
    rng: Any = None,
    details: bool = False,
    max_memory: int | str | None = None,
    progress: bool = False,
    correlation: float = 0.0,
) -> Study:
    """Run a method many times against known p-values, and count its wrong verdicts.

    `pvalues` is one vector, or a row for each replicate. `replicates` is by default 1000, or the
    number of rows. `max_samples` is the budget of one replicate. `details` keeps every
    hypothesis's verdict, estimate and resamples. A replicate depends on the seed and its number
    alone, not on `max_memory` or the devices. `correlation` is that of `BernoulliSampler`.

    >>> study = simulate([0.001, 0.04, 0.5], "certify", alpha=0.05, replicates=20, rng=0)
    >>> int(study.undecided.sum())
    0
    """
    truth, method = checks.pvalues(pvalues, (1, 2)), resolve_method(method)
    size, rows = truth.shape[-1], len(truth) if truth.ndim == 2 else None
    count = checks.whole(
        "replicates", (rows or 1000) if replicates is None else replicates, most=2**31
    )
    if rows not in (None, count):
        raise InputError(f"pvalues has {rows} rows, one a replicate, but replicates is {count}.")
    budget = budget_for(method, size, max_samples)
    correlation = checks.probability("correlation", correlation, zero=True)
    sharing = "shared" if correlation else "independent"
    problem = pose(method, procedure, alpha, budget, size, COSTS, sharing)
    seed = as_seed(rng)
    seed = fresh_seed() if seed is None else seed

    # The shortcuts draw each hypothesis on its own.
    simulated = method if correlation else stand_in(method, size, budget)
    workers, memory = worker_count(), checks.memory(max_memory)
    room = memory * jax.process_count() // workers
    room = room if on_accelerator() else min(room, _CPU_BYTES)
    waves = -(-count // (workers * max(room // simulated._footprint(size), 1)))
    chunk = -(-count // (workers * waves))
    singly = size >= _CPU_SINGLY and not on_accelerator()
    setup = Setup(bool(details), singly, correlation)
    key = key_for(seed, "study")

    parts, first = [], 0
    if simulated is method:
        with float64():
            simulated = as_it_is_now(method, problem)

    def share(device: int, turn: int, turns: int) -> tuple[Any, ...]:
        index = np.minimum(first + turn * chunk + np.arange(chunk), count - 1)
        return simulated, problem, truth[index] if rows else truth, key, index

    with float64(), progress_bar(progress, total=count, unit=" runs") as bar:
        while first < count:
            parts.append(in_turns(some_replicates, setup, (), share, -(-(count - first) // chunk)))
            done = min(chunk * len(parts[-1]["samples"]), count - first)
            bar.update(done)
            first += done
    columns = {
        name: np.concatenate([np.concatenate(part[name]) for part in parts])[:count]
        for name in parts[0]
    }
    if not columns.pop("sound").all():
        raise InputError(BAD_REQUEST)
    if details:
        columns["verdict"] = np.array(["undecided", "rejected", "accepted"])[columns["verdict"]]
    return Study(method=method, seed=seed, **columns)
