"""A sampler whose hypotheses are shared out among others."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpumc.errors import InputError
from gpumc.numerics.arrays import Tensor, namespace, take
from gpumc.numerics.entry import entry
from gpumc.numerics.precision import require_float64
from gpumc.numerics.seeds import two_words
from gpumc.protocol import PLAIN, Batch, Costs, Request
from gpumc.samplers.base import Sampler


class Joined(Sampler):
    """`parts` pairs each sampler with the places of its hypotheses among all."""

    replicates = "shared"

    def __init__(self, parts: Sequence[tuple[np.ndarray, Sampler]]) -> None:
        self._places = tuple(places for places, _ in parts)
        self._parts = tuple(part for _, part in parts)
        self.size = sum(places.size for places in self._places)
        costs = [
            part.costs._replace(family=places[np.asarray(part.costs.family, int)])
            for places, part in parts
        ]
        fields = [one_if_equal(self._spread(x)) for x in zip(*costs, strict=True)]
        self.costs = Costs(*fields or [1.0])
        self._kinds = tuple(sorted({PLAIN}.union(*(part._offers for part in self._parts))))
        needed = {kind for part in self._parts for kind in part._offers if kind not in part._spare}
        self._spare = tuple(kind for kind in self._kinds if kind not in {PLAIN, *needed})
        self._conditional = any(part._conditional for part in self._parts)
        self._one_distribution = len(parts) == 1 and self._parts[0]._one_distribution
        self.stride = max((part.stride for part in self._parts), default=1)

    def __call__(self, key: Array, samples: Any) -> Array:
        """Return `draw` as a JAX array, with −1 where traced data cannot be tested."""
        require_float64("a count function")
        if jnp.shape(samples) not in ((), (self.size,)):
            raise InputError(f"samples must have shape ({self.size},); got {jnp.shape(samples)}.")
        return _count(self, two_words(key), jnp.asarray(samples))

    def work(self, samples: np.ndarray) -> float:
        return sum(part.work(own) for _, part, own in self._asked(samples))

    def _draw(self, key: Array, request: Request) -> Batch:
        found = Batch(jnp.zeros(self.size, int), request.samples)
        for places, part in zip(self._places, self._parts, strict=True):
            part = part._with(_kinds=tuple(k for k in part._offers if k in self._offers))
            if len(self._parts) == 1:
                return part._draw(key, request)
            samples, kinds = take((request.samples, request.kinds), places)
            batch = part._draw(key, request._replace(samples=samples, kinds=kinds))
            found = found.plus(jnp, batch.placed(jnp, places, self.size))
        return found

    def _on_devices(self, key: np.ndarray, kind: int, samples: np.ndarray, start: int) -> Batch:
        found = Batch(np.zeros(self.size, np.int64), samples)
        for places, part, own in self._asked(samples):
            if kind in part._offers:
                found = found.added(places, part._gather(key, kind, own, start))
        return found

    def _known(self) -> Tensor | None:
        known = [part._known() for part in self._parts]
        if all(each is None for each in known):
            return None
        ends = [[end if each is None else each[end] for each in known] for end in (0, 1)]
        ends = [self._spread(each) for each in ends]
        return namespace(*ends).stack(ends)

    def _prepare(self, kind: int) -> None:
        for part in self._parts[:1]:
            part._prepare(kind)

    def _asked(self, samples: np.ndarray) -> Iterator[tuple[np.ndarray, Sampler, np.ndarray]]:
        for places, part in zip(self._places, self._parts, strict=True):
            if (own := samples[places]).any():
                yield places, part, own

    def _spread(self, values: Sequence[Any]) -> Any:
        """Return one float for each hypothesis, from the parts' own numbers or arrays."""
        xp, own = namespace(*values, *self._places), namespace(*self._places)
        pairs = zip(values, self._places, strict=True)
        joined = xp.concatenate([xp.broadcast_to(x, places.shape) for x, places in pairs])
        return joined.astype(float)[own.argsort(own.concatenate(self._places))]


@entry
@jax.jit
def _count(sampler: Joined, key: Array, samples: Array) -> Array:
    samples = jnp.maximum(jnp.broadcast_to(samples, sampler.size).astype(int), 0)
    found = sampler._draw(key, Request(samples)).exceedances
    return jnp.asarray(
        found if sampler._unusable is None else jnp.where(sampler._unusable, -1, found)
    )


def one_if_equal(values: Any) -> Any:
    """Return the one value that all entries have, if they are known to."""
    equal = isinstance(values, np.ndarray) and values.size and (values == values[0]).all()
    return values[0] if equal else values
