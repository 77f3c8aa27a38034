"""What is to be run, and within which limits."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumc.driver.steps import settings_of
from gpumc.methods.base import Method
from gpumc.methods.enumeration import Enumeration
from gpumc.methods.problem import with_capacity
from gpumc.procedures import PoundsCheng
from gpumc.protocol import Problem
from gpumc.samplers.base import Sampler

# Nominal nanoseconds: about half a minute on two cores.
DEFAULT_WORK = 3e10
_LISTING_WORK = 2e8
_FEW_RESAMPLES = 1024


class Progress(NamedTuple):
    """What a progress bar is told."""

    spent: int
    undecided: int | None
    fraction: float  # of the nearest limit


@dataclass(frozen=True)
class Limits:
    """When to stop, besides the budget, and whom to tell on the way."""

    seconds: float = np.inf
    work: float = np.inf  # nominal nanoseconds since the run's very start
    progress: Callable[[Progress], None] | None = None


@dataclass(frozen=True)
class Job:
    """A sampler, the method that was asked for, and the problem that it is given."""

    sampler: Sampler
    asked: Method
    problem: Problem
    alpha: float | PoundsCheng
    method: Method  # the one that runs

    @functools.cached_property
    def padded(self) -> Problem:
        """The problem as the method sees it."""
        return with_capacity(self.problem, self.method)

    def fingerprint(self) -> dict[str, str]:
        """Return what a checkpoint must agree with."""
        planned = "any" if self.method.resumable else str(int(self.problem.budget))
        precision = self.problem.precision
        return ({"precision": f"{precision:g}"} if np.isfinite(precision) else {}) | {
            "data": self.sampler.fingerprint(),
            "procedure": self.problem.procedure.fingerprint(),
            "alpha": settings_of(self.alpha),
            "method": settings_of(self.method),
            "budget": "any" if isinstance(self.method, Enumeration) else planned,
        }


def method_to_run(sampler: Sampler, asked: Method, budget: int) -> Method:
    """Return the method asked for, or enumeration where the budget covers it and it is quick."""
    population = np.broadcast_to(sampler.costs.population, sampler.size)
    if not population.sum() <= budget:
        return asked
    quick = population.max() <= _FEW_RESAMPLES or sampler.work(population) <= _LISTING_WORK
    planned = asked.default_budget(sampler.size) is not None
    return Enumeration() if quick or planned else asked
