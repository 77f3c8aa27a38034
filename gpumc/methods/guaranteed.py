"""A guarantee for any method's resampling: Hahn's thesis, 3.2 and 3.5."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gpumc.bounds import lai
from gpumc.errors import InputError
from gpumc.methods.base import Method, pads
from gpumc.methods.names import resolve_method
from gpumc.methods.verdicts import Bounds, Certified, intersect, no_bounds
from gpumc.numerics.batching import map_distinct
from gpumc.protocol import Counts, Problem, State


class Memory(NamedTuple):
    bounds: Bounds
    inner: State


@dataclass(frozen=True)
class Guaranteed(Certified):
    """Let `method` choose the resamples, and give the verdicts that Lai's sequences can prove.

    With probability at least 1 − `epsilon`, every decided verdict is the ideal one. `stop` ends
    the run early, and `force` gives the undecided the inner method's verdict.

    >>> Guaranteed("quick", epsilon=0.01).promise
    'finite-sample'
    """

    name = "guaranteed"

    method: Method | str
    epsilon: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(method=resolve_method(self.method))
        if isinstance(self.method, Certified):
            raise InputError(f"{self._inner.title} has the guarantee already: use it as it is.")

    @property
    def _inner(self) -> Method:
        return resolve_method(self.method)

    @property
    def title(self) -> str:
        return f"{self._inner.title} with Lai's confidence sequences"

    @property
    def resumable(self) -> bool:  # type: ignore[override]
        return self._inner.resumable

    @property
    def pads(self) -> bool:  # type: ignore[override]
        """Whether arrays may be padded: as for the inner method."""
        return pads(self._inner)

    @property
    def takes_part_batches(self) -> bool:
        return self._inner.takes_part_batches

    def default_budget(self, size: int) -> int | None:
        return self._inner.default_budget(size)

    def check(self, problem: Problem) -> None:
        self._inner.check(problem)

    def init(self, problem: Problem) -> State:
        memory = Memory(no_bounds(problem), self._inner.init(problem))
        return super().init(problem)._replace(memory=memory)

    def request(self, state: State, key: Array) -> Array:
        return jnp.where(self._finished(state), 0, self._inner.request(state.memory.inner, key))

    def update(self, state: State, counts: Counts, key: Array) -> State:
        state, (bounds, inner) = state.add(counts), state.memory
        fresh = map_distinct(
            counts.samples > 0,
            lambda hits, samples: lai(hits, samples, self._share(state.problem)),
            (state.exceedances, state.samples),
            (bounds.low, bounds.high),
        )
        low, high = intersect(bounds.low, bounds.high, *fresh)
        bounds = self._judge(state.problem, bounds._replace(low=low, high=high), counts)
        return state._replace(memory=Memory(bounds, self._inner.update(inner, counts, key)))

    def _guess(self, state: State, pvalue: Array, key: Array) -> Array:
        return self._inner.conclude(state.memory.inner, key).rejected

    def _footprint(self, size: int) -> int:
        return super()._footprint(size) + self._inner._footprint(size)
