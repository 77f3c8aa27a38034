"""What a checkpoint knows its run by, and whether a file is of this run."""

import dataclasses
import enum
import functools
import sys
from typing import Any, NoReturn

import jax
import numpy as np

from gpumc.driver.archive import WAY_OUT, Archive, checking
from gpumc.driver.job import Arguments, Job
from gpumc.errors import InputError
from gpumc.methods.enumeration import Enumeration
from gpumc.numerics.contents import attributes, contents, without_addresses
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.probes import Probes
from gpumc.procedures import check_alpha
from gpumc.samplers.base import Sampler

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class Match(enum.Enum):
    """How a file stands to a run, if it is not another's."""

    SAME = enum.auto()
    # The input is the same, but gpumc has come to make another test of it.
    CORRECTED = enum.auto()
    # Only a function's trace or the rounding may differ, but the file has no means to tell.
    UNSURE = enum.auto()


class Identity:
    """The marks of a run. `job` is None if nothing can be tested."""

    def __init__(self, sampler: Sampler, arguments: Arguments, job: Job | None) -> None:
        self._sampler, self._arguments = sampler, arguments
        method = job.method if job else arguments.method
        planned = job and not (method.resumable or isinstance(method, Enumeration))
        self._fingerprint = {
            "data": sampler.fingerprint(),
            "procedure": arguments.procedure.fingerprint(),
            "alpha": settings_of(arguments.alpha),
            "method": settings_of(method),
            "budget": str(int(job.problem.budget)) if job and planned else "any",
        }
        self._settings = {
            name: [contents(value, code=False), contents(value)]
            for name, value in attributes(method).items()
        }

    @functools.cached_property
    def _input(self) -> str | None:
        return self._sampler._input_digest()

    @functools.cached_property
    def _probes(self) -> dict[str, Probes]:
        """Those of the parts of the fingerprint that can vary with JAX or the processor."""
        size, alpha = self._sampler.size, check_alpha(self._arguments.alpha)
        found = {
            "data": self._sampler._probes(),
            "procedure": self._arguments.procedure._probes(size, alpha),
        }
        return {name: probes for name, probes in found.items() if probes is not None}

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return its part of a file's header, and its entries."""
        header = {
            "fingerprint": self._fingerprint,
            "settings": self._settings,
            "input": self._input,
            "frames": {name: probes.frame for name, probes in self._probes.items()},
            "jax": jax.__version__,
            "python": _PYTHON,
        }
        return header, {f"probes.{name}": x.values for name, x in self._probes.items()}

    def match(self, file: Archive) -> Match:
        """Return how the file stands to this run, or raise `InputError` if it is another's."""
        header, seed = file.header, self._arguments.seed
        with checking(file.path):
            saved = {x: without_addresses(header["fingerprint"][x]) for x in self._fingerprint}
        differing = [name for name, value in self._fingerprint.items() if saved[name] != value]
        if "data" in differing and self._same_by_probes(file, "data"):
            differing.remove("data")
        corrected = "data" in differing and header.get("input") == (self._input or "")
        # A correction can change the number of hypotheses, and whether their resamples are listed.
        excused = ["data", "budget", *["method"] * is_listing(file)] * corrected
        found = Match.CORRECTED if corrected else Match.SAME
        for name in (name for name in differing if name not in excused):
            same = self._same_by_probes(file, name)
            if same is False or (same is None and corrected):
                refuse(file, name, saved[name], self._fingerprint[name])
            found = found if same else Match.UNSURE
        if "settings" in header and "method" not in excused:
            self._check_settings(file)
        if seed is not None and header["seed"] != seed:
            refuse(file, "seed", header["seed"], seed)
        return found

    def _same_by_probes(self, file: Archive, name: str) -> bool | None:
        """Tell whether only a trace or the rounding differs, or None if nothing tells."""
        probes, header = self._probes.get(name), file.header
        if probes is None:
            return False
        if "frames" not in header:
            # The text of a procedure begins with its kind.
            kinds = {x[name].rpartition(" ")[0] for x in (header["fingerprint"], self._fingerprint)}
            return None if len(kinds) == 1 else False
        if header["frames"].get(name) != probes.frame:
            return False
        if probes.agree_with(file.arrays[f"probes.{name}"]):
            return True
        # Another JAX may draw other numbers from the same key. Critical values are not random.
        return None if name == "data" and header["jax"] != jax.__version__ else False

    def _check_settings(self, file: Archive) -> None:
        saved, with_code = file.header["settings"], file.header["python"] == _PYTHON
        for name in sorted({*saved, *self._settings}):
            then, now = (x.get(name, [None, None])[with_code] for x in (saved, self._settings))
            if then != now:
                raise InputError(
                    f"{file.path} belongs to another run: its method differs in {name}. {WAY_OUT}"
                )


def is_listing(file: Archive) -> bool:
    """Tell whether the file's run lists all resamples, in place of the method asked for."""
    with checking(file.path):
        return bool(file.header["fingerprint"]["method"] == settings_of(Enumeration()))


def refuse(file: Archive, name: str, then: Any = None, now: Any = None) -> NoReturn:
    """Raise `InputError` for a file that differs in that part of the fingerprint."""
    change = f"its {name} differs" if then is None else f"its {name} is {then}, not {now}"
    if name == "data":
        change = "its data, labels, statistic or alternative differ"
    raise InputError(f"{file.path} belongs to another run: {change}. {WAY_OUT}")


def settings_of(value: Any) -> Any:
    """Describe what differs from a configuration's defaults, so that new options add nothing."""
    if hasattr(value, "shape") and value.shape:
        return digest(np.asarray(value))[:16]
    if not dataclasses.is_dataclass(value):
        return without_addresses(repr(value))
    changed = {
        each.name: settings_of(given)
        for each in dataclasses.fields(value)
        if np.any((given := getattr(value, each.name)) != each.default)
    }
    return f"{type(value).__name__}({', '.join(f'{k}={v}' for k, v in sorted(changed.items()))})"
