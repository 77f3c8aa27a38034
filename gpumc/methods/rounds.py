"""One round of any method, as the driver, `solve` and `simulate` all run it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gpumc.bounds import lai
from gpumc.methods.base import Conclusion, Method
from gpumc.numerics.batching import batch_max, when
from gpumc.protocol import BLOCK, HALVES, PLAIN, TILTED, Batch, Counts, Request, State, find

# Where a method has no bounds of its own, each interval alone misses with this probability.
DESCRIPTIVE_ERROR = 0.01


class Order(NamedTuple):
    """The next batch."""

    samples: Array  # int64 (size,)
    kinds: Array | None  # int8 (size,), or None if the method knows only plain resamples
    cut: Array  # bool (): whether the budget allowed less than the method wanted


def order(method: Method, state: State, left: Array, key: Array) -> Order:
    """Return the method's request, within the `left` resamples that the budget still has."""
    problem, planned = state.problem, find(Request, state)
    wanted = jnp.broadcast_to(method.request(state, key), (problem.size,))
    wanted = jnp.where(problem.real, jnp.maximum(wanted, 0), 0).astype(int)
    # Where a wrapper has changed the plan, it gets plain resamples.
    kinds = planned and jnp.where(wanted == planned.samples, planned.kinds, PLAIN)
    # The second test is for a sum that overflows.
    cut = (jnp.sum(wanted) > left) | (jnp.max(wanted) > jnp.iinfo(int).max // wanted.size)

    def fitted() -> Array:
        # Beyond 2⁵⁰ the product's rounding could add a resample.
        size = wanted.astype(float)
        share = jnp.floor(size * jnp.minimum(left, 2**50) / jnp.sum(size)).astype(int)
        if kinds is not None:
            share = jnp.where(kinds == TILTED, share - share % BLOCK, share * (kinds != HALVES))
            # What is too little for the blocks would else go to the others a few at a time.
            share *= (jnp.sum(share) >= left // 4) | jnp.all((kinds == PLAIN) | (wanted == 0))
        return jnp.where(cut, jnp.minimum(share, wanted) * method.takes_part_batches, wanted)

    return Order(when(batch_max(cut), fitted, wanted), kinds, cut)


def take_in(method: Method, state: State, batch: Batch, key: Array) -> State:
    """Return the state after what the sampler has drawn."""
    counts = Counts(jnp.asarray(batch.exceedances), jnp.asarray(batch.samples))
    if batch.kinds is not None:
        (hits, samples, _), plain = counts, batch.kinds == PLAIN
        other = batch._replace(exceedances=hits * ~plain, samples=samples * ~plain)
        counts = Counts(hits * plain, samples * plain, other)
    return method.update(state, counts, key)


def conclude(method: Method, state: State, key: Array) -> Conclusion:
    """Return the method's conclusion, with descriptive intervals if it has none."""
    found = method.conclude(state, key)
    if found.low is not None and found.high is not None:
        return found
    low, high = lai(state.exceedances, state.samples, DESCRIPTIVE_ERROR)
    sampled = state.samples > 0
    return found._replace(low=jnp.where(sampled, low, 0), high=jnp.where(sampled, high, 1))
