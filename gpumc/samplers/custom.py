"""Samplers made from a user's function."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc import checks
from gpumc.errors import InputError
from gpumc.numerics.batching import batch_max, each_study
from gpumc.numerics.bits import fold, key_shape
from gpumc.numerics.entry import mesh_axes, varying
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.precision import float64
from gpumc.numerics.probes import Probes, compared
from gpumc.numerics.tracing import Traced, required_arguments, trace, trace_array
from gpumc.protocol import Batch, Costs, Request
from gpumc.samplers.base import NO_KEY, Sampler, checked_counts
from gpumc.samplers.bernoulli import COSTS

_PROBE_KEYS = 8


class JaxSampler(Sampler):
    """A sampler from a pure JAX function that makes one resample.

    `function(key)` returns a boolean for every hypothesis: whether the resample is at least as
    extreme as the data. Where hypotheses can be resampled one by one, write `function(key, i)` for
    one boolean and give their number as `size`: then only the open ones cost anything.

    The function may close over data of its own. In `solve` and `sequential` those may be traced.

    >>> import jax
    >>> observed = jax.numpy.array([0.5, 4.0])
    >>> JaxSampler(lambda key: jax.random.normal(key, (2,)) >= observed).size
    2
    """

    replicates = "shared"
    _host = (*Sampler._host, "_given")

    def __init__(self, function: Callable[..., Any], size: int | None = None) -> None:
        self._given, self._single = (function, size), required_arguments(function) == 2
        if self._single and size is None:
            raise InputError("a function of (key, i) needs size, the number of hypotheses.")
        arguments = (key_shape(), 0) if self._single else (key_shape(),)
        self._function = trace_array(function, *arguments, what="the sampler's function")
        shape, dtype = self._function.result.shape, self._function.result.dtype
        self.size = checks.whole("size", int(np.prod(shape)) if size is None else size)
        expected = () if self._single else (self.size,)
        if dtype.kind != "b" or (shape != expected and (shape, expected) != ((), (1,))):
            raise InputError(
                f"the sampler's function must return booleans of shape {expected}, such as "
                f"statistic >= observed, but it returns {dtype} of shape {shape}."
            )
        cost = max(self._function.cost, 1.0)
        self.costs = Costs(plain=cost) if self._single else Costs(plain=1.0, resample=cost)
        self.stride = int(np.clip(2 ** np.floor(np.log2(2**20 / cost)), 1, 1024))

    def fingerprint(self) -> str:
        return digest("jax", self.size, self._function.fingerprint())

    def _probes(self) -> Probes:
        most = 16 if self._single else max(self.size, 1024)

        def probe(*arguments: Any) -> list[Array]:
            numbers = compared(self._function, *arguments)
            every = [] if numbers is None else [self._function(*arguments), *numbers]
            return [x.ravel()[:: -(-x.size // most)].astype(float) for x in every if x.size]

        def of_key(key: Array) -> list[Array]:
            if self._single:
                return lax.map(lambda i: probe(key, i), jnp.arange(self.size))  # type: ignore[no-any-return]
            return probe(key)

        with float64():
            index = jnp.arange(_PROBE_KEYS)
            found = jax.jit(lambda: lax.map(of_key, fold(NO_KEY, index, index)))()
        tables = (np.reshape(x, (_PROBE_KEYS, -1)).T for x in jax.device_get(found))
        return Probes.of(digest("jax", self.size), tables, self._function.rounding)

    def _as_it_is_now(self) -> Self:
        if "_given" not in vars(self):  # it has come out of a compiled function
            return self
        with float64(self._function.operations.float64):
            now = JaxSampler(*self._given)
        return self._with(_function=now._function, size=now.size, stride=now.stride)

    def _draw(self, key: Array, request: Request) -> Batch:
        # Under `vmap` one loop would give every study as many resamples as the hardest needs.
        count = each_study(lambda gpu, *given: self._count(*given))
        return Batch(count(self._function, key, jnp.asarray(request.samples)), request.samples)

    def _count(self, function: Traced, key: Array, samples: Array) -> Array:
        lanes = self.stride

        def count(exceeds: Callable[[Array], Array], wanted: Array) -> Array:
            def add(turn: Array, total: Array) -> Array:
                index = turn * lanes + jnp.arange(lanes)
                hits = jax.vmap(exceeds)(fold(key, index, index >> 32)).reshape(lanes, -1)
                return total + jnp.sum(hits & (index[:, None] < wanted[None]), axis=0)

            turns = batch_max(-(-jnp.max(wanted) // lanes))
            return lax.fori_loop(0, turns, add, jnp.zeros_like(wanted))

        def one(i: Array) -> Array:
            return count(lambda key: function(key, i), samples[i, None])[0]

        return lax.map(one, jnp.arange(self.size)) if self._single else count(function, samples)


class CountFunction(Sampler):
    """A sampler from a JAX function `(key, samples) -> exceedances`."""

    costs, _trusted = COSTS, False

    def __init__(self, count: Callable[..., Any], size: int) -> None:
        self.size, self.replicates = size, getattr(count, "replicates", None)
        samples = jax.ShapeDtypeStruct((size,), np.int64)
        self._function = trace(
            lambda *x: jnp.asarray(count(*varying(x, mesh_axes()))), key_shape(), samples
        )
        if self._function.result.shape != (size,):
            raise InputError(
                f"count must return one number for each hypothesis, of shape {(size,)}, but it "
                f"returns shape {self._function.result.shape}."
            )

    def _draw(self, key: Array, request: Request) -> Batch:
        typed = jax.random.wrap_key_data(key, impl="threefry2x32")
        return Batch(self._function(typed, request.samples), request.samples)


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
