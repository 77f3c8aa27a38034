"""MCFDR: Sandve, Ferkingstad and Nygård, "Sequential Monte Carlo multiple testing"."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpumc.methods.besag_clifford import BesagClifford, estimate
from gpumc.numerics.batching import batch_max, fold_once, when
from gpumc.numerics.discrete import hypergeometric
from gpumc.protocol import Counts, Problem, State


class Walk(NamedTuple):
    """A place within a batch."""

    place: Array
    hits: Array  # up to it, each hypothesis's h-th aside
    stride: Array
    stop: Array


@dataclass(frozen=True)
class MCFDR(BesagClifford):
    """Besag-Clifford, stopped altogether once all still being resampled are rejected. No guarantee.

    The rule that stops it uses the level of the verdicts. For the paper's q-values, which estimate
    the share of true nulls, give `alpha=PoundsCheng(0.1)`.

    >>> MCFDR(h=20, limit=50_000).name
    'mcfdr'
    """

    name = "mcfdr"
    pads = True

    @property
    def title(self) -> str:
        return "MCFDR"

    def init(self, problem: Problem) -> State:
        return super().init(problem)._replace(memory=jnp.array(False))

    def request(self, state: State, key: Array) -> Array:
        return jnp.where(state.memory, 0, super().request(state, key))

    def update(self, state: State, counts: Counts, key: Array) -> State:
        """Find the first resample of the batch after which the rule holds, and cut the batch there.

        The walk leaps over stretches where the rule would fail even if they had no exceedance.
        """
        batch = self._cut(state, counts, fold_once(key, 0))
        ends = (state.exceedances < self.h) & (state.exceedances + batch.exceedances >= self.h)
        # The h-th exceedance has its place. The others lie at random before it.
        trials, hits, length = (
            batch.samples - ends,
            batch.exceedances - ends,
            jnp.max(batch.samples),
        )

        def upto(place: Array, hits: Array) -> Counts:
            return Counts(
                hits + (ends & (batch.samples <= place)), jnp.minimum(batch.samples, place)
            )

        def holds(place: Array, hits: Array, target: Array) -> Array:
            """Tell whether the rule could hold between `place` and `target`; exact if they meet."""
            seen = state.exceedances + upto(place, hits).exceedances
            pvalues = estimate(seen, state.samples + upto(target, hits).samples, self.h)
            ended = (state.exceedances >= self.h) | (ends & (batch.samples <= target))
            return jnp.all(state.problem.reject(pvalues) | ended | ~state.problem.real)

        def step(walk: Walk) -> Walk:
            target = jnp.minimum(walk.place + walk.stride, length)
            near = holds(walk.place, walk.hits, target)
            moves = ~near | (target == walk.place + 1)
            ahead = jnp.maximum(trials - walk.place, 0)
            first = jnp.minimum(target - walk.place, ahead)
            left = jnp.where(moves, hits - walk.hits, 0)
            gained = walk.hits + hypergeometric(fold_once(key, 1, walk.place), ahead, left, first)
            stride = jnp.where(near, jnp.maximum((target - walk.place) // 2, 1), 2 * walk.stride)
            stop = near & moves
            stop &= when(batch_max(stop), lambda: holds(target, gained, target), stop)
            return Walk(jnp.where(moves, target, walk.place), gained, stride, stop)

        start = Walk(jnp.zeros((), int), jnp.zeros_like(hits), length, state.memory)
        end = lax.while_loop(lambda walk: (walk.place < length) & ~walk.stop, step, start)
        return state.add(upto(end.place, end.hits))._replace(memory=end.stop)
