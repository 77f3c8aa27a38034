"""Samplers made from a user's function."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc import checks
from gpumc.errors import InputError
from gpumc.numerics.bits import fold
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.tracing import behaviour, operations, required_arguments, signature
from gpumc.protocol import Costs
from gpumc.samplers.base import Sampler, Subject


class JaxSampler(Sampler):
    """A sampler from a pure JAX function that makes one resample.

    `function(key)` returns a boolean for every hypothesis: whether the resample is at least as
    extreme as the data. Where hypotheses can be resampled one by one, write `function(key, i)` for
    one boolean and give their number as `size`: then only the open ones cost anything.

    >>> import jax
    >>> observed = jax.numpy.array([0.5, 4.0])
    >>> JaxSampler(lambda key: jax.random.normal(key, (2,)) >= observed).size
    2
    """

    replicates = "shared"
    _format_1 = False

    def __init__(self, function: Callable[..., Any], size: int | None = None) -> None:
        self._single = required_arguments(function) == 2
        if self._single and size is None:
            raise InputError("a function of (key, i) needs size, the number of hypotheses.")
        arguments = (jax.random.key(0), 0) if self._single else (jax.random.key(0),)
        with jax.default_matmul_precision("highest"):
            traced = signature(function, *arguments, what="the sampler's function")
        shape, dtype = traced.out_avals[0].shape, traced.out_avals[0].dtype
        self.size = checks.whole("size", int(np.prod(shape)) if size is None else size)
        expected = () if self._single else (self.size,)
        if dtype.kind != "b" or (shape != expected and (shape, expected) != ((), (1,))):
            raise InputError(
                f"the sampler's function must return booleans of shape {expected}, such as "
                f"statistic >= observed, but it returns {dtype} of shape {shape}."
            )
        self._traced, self.subject = traced, Subject.blank(self.size)
        cost = max(operations(traced), 1.0)
        self.costs = Costs(plain=cost) if self._single else Costs(plain=1.0, resample=cost)
        self._lanes = int(np.clip(2 ** np.floor(np.log2(2**20 / cost)), 1, 1024))
        self.stride = self._lanes
        self._count = jax.jit(functools.partial(_count, function, self._single, self._lanes))

    def draw(self, key: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return np.asarray(self._count(key, samples))

    def fingerprint(self) -> str:
        return digest("jax", self.size, behaviour(self._traced, self._format_1))

    def _of_format_1(self) -> "JaxSampler":
        earlier = copy.copy(self)
        earlier._format_1 = True
        return earlier


def _count(
    function: Callable[..., Any], single: bool, lanes: int, key: Array, samples: Array
) -> Array:
    def count(exceeds: Callable[[Array], Array], wanted: Array) -> Array:
        def add(turn: Array, total: Array) -> Array:
            index = turn * lanes + jnp.arange(lanes)
            hits = jax.vmap(exceeds)(fold(key, index, index >> 32)).reshape(lanes, -1)
            return total + jnp.sum(hits & (index[:, None] < wanted), axis=0)

        return lax.fori_loop(0, -(-jnp.max(wanted) // lanes), add, jnp.zeros_like(wanted))

    with jax.default_matmul_precision("highest"):
        if not single:
            return count(function, samples)
        return lax.map(
            lambda i: count(lambda key: function(key, i), samples[i, None])[0],
            jnp.arange(samples.size),
        )


class PythonSampler(Sampler):
    """A sampler from a plain Python function, such as a slow simulator or an outside program.

    `function(indices, samples, rng)` gets the hypotheses to resample, how many each needs,
    and a seeded NumPy generator. It returns the exceedances, one count for each index.

    `seconds` is roughly the time of one resample. It sets the size of a call and the default amount
    of work. `replicates` is "shared" if equal requests in one call get the same resamples, or
    "independent" if hypotheses share none; MERIT needs to know. A checkpoint tells samplers apart
    by `name`.

    >>> p = np.array([0.001, 0.3])
    >>> PythonSampler(lambda indices, samples, rng: rng.binomial(samples, p[indices]), 2).size
    2
    """

    stride = 1

    def __init__(
        self,
        function: Callable[[np.ndarray, np.ndarray, np.random.Generator], Any],
        size: int,
        *,
        seconds: float = 1e-6,
        replicates: str | None = None,
        name: str | None = None,
    ) -> None:
        if required_arguments(function) > 3:
            raise InputError("the sampler's function must take (indices, samples, rng).")
        self._function, self.size = function, checks.whole("size", size)
        self._name = name or getattr(function, "__qualname__", type(function).__name__)
        self.subject = Subject.blank(self.size)
        self.costs = Costs(plain=1e9 * checks.above("seconds", seconds))
        if replicates is not None:
            self.replicates = checks.one_of("replicates", replicates, ("shared", "independent"))

    def draw(self, key: np.ndarray, samples: np.ndarray) -> np.ndarray:
        indices = np.flatnonzero(samples)
        answer = self._function(indices.copy(), samples[indices], np.random.default_rng(key))
        counts = np.zeros_like(samples)
        counts[indices] = checked_counts(answer, samples[indices], indices)
        return counts

    def fingerprint(self) -> str:
        return digest("python", self.size, self._name)


def checked_counts(
    answer: Any, samples: np.ndarray, indices: np.ndarray | None = None
) -> np.ndarray:
    """Return a sampler's answer as int64, or raise `InputError` if it cannot be right."""
    counts = np.asarray(answer, object if isinstance(answer, str) else None)
    if counts.shape != samples.shape or counts.dtype.kind not in "biuf":
        raise InputError(
            f"the sampler must return {samples.size} counts, one for each hypothesis asked for, "
            f"but it returned {type(answer).__name__}: {counts.dtype} of shape {counts.shape}."
        )
    wrong = ~((counts >= 0) & (counts <= samples))
    if counts.dtype.kind == "f":
        wrong |= counts != np.floor(counts)
    if wrong.any():
        at = int(np.argmax(wrong))
        raise InputError(
            f"the sampler returned {counts[at]} exceedances in {samples[at]} resamples for "
            f"hypothesis {at if indices is None else indices[at]}. A count must be a whole number "
            "from 0 to the resamples asked for."
        )
    return counts.astype(np.int64, copy=False)
