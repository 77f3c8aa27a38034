"""What every sampler offers."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpumc.errors import InputError
from gpumc.numerics.arrays import Tensor
from gpumc.numerics.devices import device_count, distribute, in_turns, on_every_device
from gpumc.numerics.entry import entry
from gpumc.numerics.precision import float64, is_traced
from gpumc.numerics.probes import Probes
from gpumc.numerics.seeds import two_words
from gpumc.numerics.trees import Tree
from gpumc.protocol import EXACT, HALVES, PLAIN, SPLIT, TILTED, Batch, Costs, Request
from gpumc.samplers.description import Description

Subject = Description  # where a result that 0.2.0 has pickled looks for it
NO_KEY = np.zeros(2, np.uint32)
# The field of `Costs` that is finite where a kind of work is offered.
_COST_OF = {TILTED: "tilted", EXACT: "population", HALVES: "halves", SPLIT: "split"}
# A thread is worth starting for this many nominal nanoseconds.
_TURN = 3e5


class Sampler(Tree):
    """Draws resamples for chosen hypotheses and counts exceedances. It is a JAX tree.

    A subclass writes `_draw` and `fingerprint`, and sets `size` and `costs`. Counts depend on the
    key and the request alone, never on memory, devices or earlier calls.
    """

    size: int
    costs: Costs
    # "shared": equal requests get the same resamples. "independent": every hypothesis has its
    # own. None: neither is known.
    replicates: str | None = None
    # The fewest resamples that are worth a call.
    stride: int = 1024

    _host: ClassVar[tuple[str, ...]] = ("description", "_resident", "_files")
    # As in `Problem`.
    _conditional = _one_distribution = False
    # Whether `_draw` heeds `request.share`, and whether it mostly gathers and scatters.
    _shares = _lookups = False
    # Whether its counts are sure to be possible.
    _trusted = True
    # The kinds of work that it offers, where `costs` may be traced and cannot tell.
    _kinds: tuple[int, ...] | None = None
    # Those that are not worth compiling into one program with the others.
    _spare: tuple[int, ...] = ()
    # Which hypotheses have traced data that cannot be tested.
    _unusable: Tensor | None = None
    # Where each hypothesis belongs in what `solve` returns, if they have been put in order.
    _order: Tensor | None = None
    # The `GivenFiles` that it was made of, if any.
    _files: Any = None

    @functools.cached_property
    def description(self) -> Description:
        """What is tested, in the user's terms."""
        return Description.blank(self.size)

    @property
    def subject(self) -> Description:
        """The `description`, under the name that release 0.2.0 gave it."""
        return self.description

    @subject.setter
    def subject(self, description: Description) -> None:
        self.description = description

    def draw(self, key: Any, samples: Any) -> Any:
        """Return the exceedances among `samples[i]` fresh resamples for each hypothesis i.

        It is a pure function. The engine gives it a `Request` for any kinds of work in place of
        `samples`, and gets a `Batch`.
        """
        if isinstance(samples, Request):
            return _draw(self, two_words(key), samples)
        return self._of_kind(PLAIN, key, samples).exceedances

    def draw_tilted(self, key: Any, samples: Any) -> Batch:
        """Return a batch of bundles. `samples` are multiples of BLOCK. Needs `costs.tilted`."""
        return self._of_kind(TILTED, key, samples)

    def enumerate(self, start: int, samples: Any) -> Any:
        """Count among the listed resamples from `start` on. Needs `costs.population`."""
        return self._of_kind(EXACT, NO_KEY, samples, start).exceedances

    def work(self, samples: np.ndarray) -> float:
        """Return the nominal nanoseconds that drawing or enumerating `samples` takes."""
        shared = np.max(self.costs.resample * samples, initial=0)
        return float(np.sum(samples * self.costs.plain) + shared)

    def smallest_pvalue(self) -> Any:
        """Return a number, or one per hypothesis, that no ideal p-value is below."""
        return 1 / np.asarray(self.costs.population, float)

    def fingerprint(self) -> str:
        """Return a text that differs whenever the ideal p-values might."""
        raise NotImplementedError

    def _probes(self) -> Probes | None:
        """Return numbers to know it by, if its fingerprint can vary with JAX or the processor."""
        return None

    def _input_digest(self) -> str | None:
        """Return a digest of the input as it was given, which no correction of the test changes."""
        return None if self._files is None else self._files.digest()

    def _draw(self, key: Array, request: Request) -> Batch:
        """Do the work of those kinds that are offered. `key` is two 32-bit words."""
        raise NotImplementedError

    def _known(self) -> Tensor | None:
        """Return certain lower and upper bounds on the ideal p-values, as two rows, or None."""
        return None

    def _as_it_is_now(self) -> Self:
        """Return the sampler, with any function of a user's as that is at this moment."""
        return self

    def _under_maxt(self, step_down: bool) -> "Sampler":
        """Return the sampler of maxT's p-values, with the most extreme hypothesis first."""
        raise InputError(
            "maxT needs the statistics of a study's features, and this sampler gives only counts. "
            "Use the procedure holm."
        )

    @property
    def _offers(self) -> tuple[int, ...]:
        if self._kinds is not None or is_traced(self.costs):
            return self._kinds or (PLAIN,)
        finite = (k for k, name in _COST_OF.items() if np.isfinite(getattr(self.costs, name)).any())
        return PLAIN, *finite

    def _without(self, kinds: tuple[int, ...]) -> Self:
        """Return the sampler that does not offer those kinds of work."""
        if not set(kinds) & set(self._offers):
            return self
        costs = self.costs._replace(**{_COST_OF[kind]: np.inf for kind in kinds})
        return self._with(costs=costs, _kinds=tuple(k for k in self._offers if k not in kinds))

    def _with(self, **changes: Any) -> Self:
        copy = super()._with(**changes)
        vars(copy).pop("_resident", None)
        return copy

    def _of_kind(self, kind: int, key: Any, samples: Any, start: Any = 0) -> Batch:
        if np.shape(samples) not in ((), (self.size,)):
            raise InputError(f"samples must have shape ({self.size},); got {np.shape(samples)}.")
        if is_traced(key, samples, start) or is_traced(jnp.zeros((), bool), self._unusable):
            samples = jnp.maximum(jnp.broadcast_to(samples, self.size).astype(int), 0)
            kinds = None if kind == PLAIN else jnp.full(self.size, kind, jnp.int8)
            return _draw(self, two_words(key), Request(samples, kinds, jnp.asarray(start, int)))
        samples = np.maximum(np.broadcast_to(samples, self.size).astype(np.int64), 0)
        with float64():
            return self._on_devices(np.asarray(two_words(key)), kind, samples, start)

    # What follows needs a host.

    @property
    def _in_python(self) -> bool:
        """Whether it draws in plain Python, as a subclass with a `draw` of its own does."""
        names = ("draw", "draw_tilted", "enumerate")
        return any(getattr(type(self), name) is not getattr(Sampler, name) for name in names)

    def _gather(self, key: np.ndarray, kind: int, samples: np.ndarray, start: int = 0) -> Batch:
        """Do one kind of work, through a subclass's own methods if they are in plain Python."""
        if not self._in_python or kind not in (PLAIN, TILTED, EXACT):
            return self._on_devices(key, kind, samples, start)
        if kind == TILTED:
            return self.draw_tilted(key, samples)
        hits = self.enumerate(start, samples) if kind == EXACT else self.draw(key, samples)
        return Batch(checked_counts(hits, samples), samples)

    def _on_devices(self, key: np.ndarray, kind: int, samples: np.ndarray, start: int) -> Batch:
        """Do it on all devices, and return NumPy's arrays."""
        work = self.work(samples) if self._shares else 0
        program = Program(_draw_kind, kind, self._lookups, self._shares)
        return program.run(self._resident, key, samples, start, work)

    @functools.cached_property
    def _resident(self) -> Any:
        return distribute(lambda device: self)

    def _floor(self) -> Any:
        """Return about the p-value of an infinitely strong effect, where ties keep that up."""
        return 0.0

    def _prepare(self, kind: int) -> None:
        """Start to load or compile in the background what that kind of work will need."""

    def _approximate(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those p-values by a formula, or NaN, and a number for the formula of each."""
        return np.full(index.size, np.nan), np.zeros(index.size, int)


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


@entry
def _draw(sampler: Sampler, key: Array, request: Request) -> Batch:
    return sampler._draw(key, request)


class Program(NamedTuple):
    """One kind of work as the driver compiles it: `draw(program, sampler, key, request)`."""

    draw: Callable[..., Batch]
    kind: int
    lookups: bool  # see numerics/compiling.py
    shares: bool = True
    shortcut: Any = None

    def run(self, resident: Any, key: Any, samples: np.ndarray, start: int, work: float) -> Batch:
        """Share out the work of so many nominal nanoseconds, and add up what comes back."""

        def share(device: int, turn: int, turns: int) -> tuple[Any, ...]:
            return key, samples, np.array([start, turn, turns], np.int64)

        found = in_turns(_one_share, self, (resident,), share, int(min(work / _TURN, 64)))
        count = len(found.exceedances) if self.shares else 1
        shares = [jax.tree.map(lambda x, at=at: x[at], found) for at in range(count)]
        return functools.reduce(lambda a, b: a.plus(np, b), shares)._replace(samples=samples)

    def prepare(self, resident: Any, size: int) -> None:
        """Start to load or compile it. `resident` may hold only shapes."""
        if device_count() == 1:
            given = (NO_KEY, np.zeros(size, np.int64), np.zeros(3, np.int64))
            on_every_device(_one_share, self).prepare(resident, *given)


def _one_share(program: Program, resident: Any, key: Array, samples: Array, place: Array) -> Batch:
    kinds = None if program.kind == PLAIN else jnp.full(samples.size, program.kind, jnp.int8)
    batch: Any = program.draw(program, resident, key, Request(samples, kinds, place[0], place[1:]))
    return batch._replace(samples=None, kinds=None)


def _draw_kind(program: Program, sampler: Sampler, key: Array, request: Request) -> Batch:
    return sampler._with(_kinds=(program.kind,))._draw(key, request)
