"""Guo and Peddada, "Adaptive choice of the number of bootstrap samples in large scale multiple
testing", with the settings of Hahn's thesis, 4.3.2."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gpumc import checks
from gpumc.bounds import clopper_pearson
from gpumc.methods.base import Method
from gpumc.numerics.batching import map_distinct
from gpumc.protocol import Counts, Problem, State


class Memory(NamedTuple):
    spent_by: Array  # the samples to have spent by the end of each round
    low: Array
    high: Array
    active: Array


@dataclass(frozen=True)
class GuoPeddada(Method):
    """Stop resampling a hypothesis once Clopper-Pearson intervals settle it. No guarantee.

    The budget goes in `rounds` geometrically growing parts, of which the first is `batch` resamples
    a hypothesis. Each is shared equally among the hypotheses still open. Every interval misses
    with probability `error`, uncorrected for their number.

    >>> GuoPeddada(rounds=10, batch=10, error=0.01).name
    'guo-peddada'
    """

    name = "guo-peddada"
    pads = True

    rounds: int = 10
    batch: int = 10
    error: float = 0.01

    def __post_init__(self) -> None:
        self._set(
            rounds=checks.whole("rounds", self.rounds, most=1000),
            batch=checks.whole("batch", self.batch),
            error=checks.probability("error", self.error),
        )

    @property
    def title(self) -> str:
        return "Guo-Peddada"

    def init(self, problem: Problem) -> State:
        powers, total = jnp.arange(self.rounds), problem.budget / (self.batch * problem.m)

        def halve(turn: Array, log_growth: Array) -> Array:
            larger = log_growth + 32 * 0.5**turn
            return jnp.where(jnp.sum(jnp.exp(powers * larger)) <= total, larger, log_growth)

        parts = jnp.cumsum(jnp.exp(powers * lax.fori_loop(0, 56, halve, jnp.zeros(()))))
        spent_by = jnp.round(problem.budget * (parts / parts[-1])).astype(int)
        unit = jnp.ones(problem.size)
        return super().init(problem)._replace(memory=Memory(spent_by, 0 * unit, unit, problem.real))

    def request(self, state: State, key: Array) -> Array:
        spent_by, _, _, active = state.memory
        each = (spent_by[state.round] - jnp.sum(state.samples)) // jnp.maximum(jnp.sum(active), 1)
        return jnp.where(active & (state.round < self.rounds), jnp.maximum(each, 1), 0)

    def update(self, state: State, counts: Counts, key: Array) -> State:
        state, (spent_by, low, high, active) = state.add(counts), state.memory
        low, high = map_distinct(
            active & (state.samples > 0),
            lambda hits, samples: clopper_pearson(hits, samples, self.error / 2),
            (state.exceedances, state.samples),
            (low, high),
        )
        surely, maybe = jax.vmap(state.problem.reject)(jnp.stack([high, low]))
        return state._replace(memory=Memory(spent_by, low, high, active & maybe & ~surely))
