"""Methods that give every hypothesis the same number of resamples."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from gpumc import checks
from gpumc.bounds import wilson
from gpumc.errors import InputError
from gpumc.methods.base import Conclusion, Method
from gpumc.protocol import Problem, State


@dataclass(frozen=True)
class Naive(Method):
    """Share the budget equally and apply the procedure to (S + 1)/(k + 1). No guarantee.

    The budget is 1000 resamples a hypothesis unless `max_samples` says otherwise.

    >>> Naive().promise
    'none'
    """

    name = "naive"
    pads = True
    resumable = True

    @property
    def title(self) -> str:
        return "the naive method"

    def request(self, state: State, key: Array) -> Array:
        return state.problem.budget // state.problem.m - state.samples


@dataclass(frozen=True)
class GandyHahn(Naive):
    """Gandy and Hahn's test with a fixed number of resamples, by default 100,000 a hypothesis.

    It applies the procedure to one-sided Wilson limits. Asymptotically, the chance of any wrong
    rejection is at most `type1`, and of any wrong acceptance at most `type2`. See Li, Hu and
    Satten, "MERIT: controlling Monte-Carlo error rate in large-scale Monte-Carlo hypothesis
    testing", section 2.

    >>> GandyHahn(type1=0.05, type2=0).promise
    'asymptotic'
    """

    name = "gandy-hahn"
    promise = "asymptotic"
    pads = True
    resumable = False

    type1: float = 0.1
    type2: float = 0.1

    def __post_init__(self) -> None:
        self._set(
            type1=checks.probability("type1", self.type1, zero=True),
            type2=checks.probability("type2", self.type2, zero=True),
        )

    @property
    def title(self) -> str:
        return "Gandy-Hahn"

    def default_budget(self, size: int) -> int:
        return 100_000 * size

    def check(self, problem: Problem) -> None:
        if problem.estimated:
            raise InputError(f"{self.title} needs a fixed alpha, not an estimated one.")

    def conclude(self, state: State, key: Array) -> Conclusion:
        problem = state.problem
        tails = (jnp.minimum(rate / problem.m, 0.5) for rate in (self.type2, self.type1))
        low, high = wilson(state.exceedances, state.samples, *tails)
        low = jnp.where(state.samples > 0, low, 0)
        return Conclusion(state.estimate, problem.reject(high), ~problem.reject(low), low, high)
