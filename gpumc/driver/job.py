"""What is to be run: the arguments, and the job that they make with a sampler."""

import dataclasses
import functools
import time
from dataclasses import dataclass, field

import numpy as np

from gpumc.atomic import PathLike
from gpumc.methods.base import Method
from gpumc.methods.enumeration import Enumeration
from gpumc.methods.own import as_it_is_now
from gpumc.methods.problem import budget_for, problem_of, with_capacity
from gpumc.procedures import PoundsCheng, Procedure
from gpumc.protocol import Problem
from gpumc.samplers.base import Sampler

# Nominal nanoseconds: about half a minute on two cores.
DEFAULT_WORK = 3e10
_LISTING_WORK = 2e8
_FEW_RESAMPLES = 1024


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
    began: float = field(default_factory=time.monotonic)  # `max_time` counts from here


@dataclass(frozen=True)
class Job:
    """A sampler, the method that was asked for, and the problem that it is given."""

    sampler: Sampler
    asked: Method
    problem: Problem
    alpha: float | PoundsCheng
    method: Method  # the one that runs
    compiled: Method  # the same, as the compiled functions take it

    @classmethod
    def of(cls, sampler: Sampler, arguments: Arguments, listing: bool | None = None) -> "Job":
        """Return the job. Call it with 64-bit JAX switched on.

        `listing` says whether a run that has begun lists all resamples. It goes on as it began.
        """
        asked, alpha = arguments.method, arguments.alpha
        budget = budget_for(asked, sampler.size, arguments.max_samples)
        problem = problem_of(sampler, asked, arguments.procedure, alpha, budget)
        problem = dataclasses.replace(problem, precision=np.float64(arguments.precision or np.inf))
        if listing is None:
            listing = _is_worth_listing(sampler, asked, budget)
        if listing and np.isfinite(sampler.costs.population).all():
            return cls(sampler, asked, problem, alpha, Enumeration(), Enumeration())
        compiled = as_it_is_now(asked, with_capacity(problem, asked))
        return cls(sampler, asked, problem, alpha, asked, compiled)

    @functools.cached_property
    def padded(self) -> Problem:
        """The problem as the method sees it."""
        return with_capacity(self.problem, self.method)


def _is_worth_listing(sampler: Sampler, asked: Method, budget: int) -> bool:
    """Tell whether the budget covers all resamples, and they are few or the method plans for it."""
    population = np.broadcast_to(sampler.costs.population, sampler.size)
    if not population.sum() <= budget:
        return False
    quick = population.max() <= _FEW_RESAMPLES or sampler.work(population) <= _LISTING_WORK
    return bool(quick or asked.default_budget(sampler.size) is not None)
