"""A run from its arguments to its outcome, and onward from there."""

import dataclasses
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumc import checks
from gpumc.atomic import PathLike
from gpumc.driver import resolution
from gpumc.driver.checkpoint import Checkpoint, first_version, lacks_blocks
from gpumc.driver.job import DEFAULT_WORK, Job, Limits, method_to_run
from gpumc.driver.loop import Loop, first_position
from gpumc.driver.outcome import nothing_tested, outcome_fields
from gpumc.driver.position import Position
from gpumc.driver.progress import run_progress
from gpumc.driver.seeds import fresh_seed
from gpumc.errors import InputError, ResolutionWarning
from gpumc.methods.base import Method
from gpumc.methods.certify import Certify
from gpumc.methods.problem import budget_for, pose
from gpumc.numerics.precision import float64
from gpumc.procedures import PoundsCheng, Procedure
from gpumc.protocol import NO_LIMIT
from gpumc.samplers.base import Sampler


@dataclass(frozen=True)
class Arguments:
    """A run's arguments, checked."""

    method: Method
    procedure: Procedure
    alpha: float | PoundsCheng
    max_samples: int | None
    max_time: float | None
    seed: int | None
    checkpoint: PathLike | None
    progress: bool
    precision: float | None = None


@dataclass(frozen=True)
class Session:
    """A job and how far it has come."""

    job: Job
    position: Position
    checkpoint: Checkpoint | None

    def resumed(
        self, max_samples: Any, max_time: Any, progress: bool
    ) -> tuple["Session", dict[str, Any]]:
        """Go on, with limits that count from here."""
        job, position = self.job, self.position
        budget, default = position.budget, job.method.default_budget(job.problem.size)
        if job.method.resumable:
            if max_samples is not None:
                budget = position.spent + checks.whole("max_samples", max_samples, most=2**61)
            elif default is None or not position.ordered.any():
                budget = NO_LIMIT if default is None else position.spent + default
        elif max_samples is not None and job.method is job.asked:
            raise InputError(
                f"{job.asked.title} plans its sampling for one budget and cannot be given more. "
                "Run it again with a larger max_samples, or use certify."
            )
        problem = dataclasses.replace(job.problem, budget=np.int64(budget))  # type: ignore[arg-type]
        session = dataclasses.replace(self, job=dataclasses.replace(job, problem=problem))
        max_time = None if max_time is None else checks.above("max_time", max_time)
        return session.run(max_time, position.work + DEFAULT_WORK, progress)

    def run(
        self, max_time: float | None, work: float, progress: bool
    ) -> tuple["Session", dict[str, Any]]:
        """Sample until a limit. `work` is the limit where there is no other."""
        job = self.job
        limited = (
            max_time is not None or job.problem.budget < NO_LIMIT or job.method.promise == "exact"
        )
        with float64():
            notices = _warn(resolution.of_design(job))
            with run_progress(progress) as tell:
                limits = Limits(max_time or np.inf, np.inf if limited else work, tell)
                loop = Loop(job, self.position, limits, self.checkpoint)
                reason, found = loop.run()
        # A design that can reject nothing has had its warning.
        notices += [] if notices else resolution.of_floor(job, found)
        notices += _warn(resolution.of_budget(job, loop.position, found))
        fields = outcome_fields(job, loop.position, reason, found, notices)
        return dataclasses.replace(self, position=loop.position), fields


def start(sampler: Sampler, request: Arguments) -> tuple[Session | None, dict[str, Any]]:
    """Run a sampler. Return the session, and the arguments of `Outcome`."""
    seed = fresh_seed() if request.seed is None else request.seed
    if not sampler.size:
        return None, nothing_tested(
            sampler.subject, request.method, request.procedure, request.alpha, seed
        )
    extras: Any = {"precision": np.float64(request.precision or np.inf)}
    if request.checkpoint is not None and first_version(request.checkpoint) == 1:
        sampler = sampler._of_format_1()
        extras |= {"tilts": False} if lacks_blocks(request.checkpoint) else {}
    asked, size = request.method, sampler.size
    budget = budget_for(asked, size, request.max_samples)
    problem = pose(
        asked, request.procedure, request.alpha, budget, size, sampler.costs, sampler.replicates
    )
    # Of the built-in methods only Certify starts from certain bounds, and a user's may wrap it.
    if isinstance(asked, Certify) or not type(asked).__module__.startswith("gpumc."):
        extras["known"] = sampler._known()
    problem = dataclasses.replace(problem, **extras)
    job = Job(sampler, asked, problem, request.alpha, method_to_run(sampler, asked, budget))
    with float64():
        if isinstance(job.method, Certify):
            sampler._prepare()
        position, checkpoint = first_position(job, seed), None
        if request.checkpoint is not None:
            checkpoint = Checkpoint(request.checkpoint, job)
            position = checkpoint.load(position, request.seed) or position
    return Session(job, position, checkpoint).run(request.max_time, DEFAULT_WORK, request.progress)


def _warn(messages: list[str]) -> list[str]:
    for message in messages:
        warnings.warn(message, ResolutionWarning, stacklevel=6)
    return messages
