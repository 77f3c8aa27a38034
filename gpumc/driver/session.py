"""A run on the host: the clock, the keyboard, progress and checkpoints around the rounds."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gpumc import checks
from gpumc.driver import estimates, resolution, steps
from gpumc.driver.checkpoint import Checkpoint
from gpumc.driver.interrupts import Interrupts
from gpumc.driver.job import DEFAULT_WORK, Job
from gpumc.driver.outcome import outcome_fields
from gpumc.driver.position import Position, draw_slice, next_slice
from gpumc.errors import InputError, ResolutionWarning
from gpumc.methods import rounds
from gpumc.numerics.devices import from_every_process
from gpumc.numerics.fingerprint import key_for
from gpumc.numerics.precision import float64
from gpumc.numerics.shapes import padded
from gpumc.progress import Progress, run_progress
from gpumc.protocol import NO_LIMIT, PLAIN, SPLIT, TILTED, Batch, with_problem

_REASONS = ("interrupted", "max_time", "work", "max_samples")
# Nominal nanoseconds that the discoveries' own p-values get, even when the run's work is spent.
_ESTIMATE_WORK = 3e9
# The share of `max_time` that may be kept for them.
_ESTIMATE_SHARE = 0.15


class Session:
    """Takes a copy of a position onward, once. Its limits count from the time `began`."""

    def __init__(
        self, job: Job, start: Position, checkpoint: Checkpoint | None, began: float
    ) -> None:
        self.job, self._checkpoint, self._began, self._before = (
            job,
            checkpoint,
            began,
            start.seconds,
        )
        self.position = dataclasses.replace(
            start, budget=int(job.problem.budget), history=list(start.history)
        )
        self._seconds, self._work, self._cut = np.inf, np.inf, False
        self._undecided: int | None = None
        self._vague = 0
        self._of_design: list[str] = []
        self._tell: Callable[[Progress], None] | None = None

    def resumed(
        self, max_samples: Any, max_time: Any, progress: bool
    ) -> tuple["Session", dict[str, Any]]:
        """Go on, with limits that count from here."""
        job, position = self.job, self.position
        budget, default = position.budget, job.method.default_budget(job.problem.size)
        if job.method.resumable:
            if max_samples is not None:
                budget = position.spent + checks.whole("max_samples", max_samples, most=2**61)
            elif default is None or not position.ordered.any():
                budget = NO_LIMIT if default is None else position.spent + default
        elif max_samples is not None and job.method is job.asked:
            raise InputError(
                f"{job.asked.title} plans its sampling for one budget and cannot be given more. "
                "Run it again with a larger max_samples, or use certify."
            )
        problem = dataclasses.replace(job.problem, budget=np.int64(budget))  # type: ignore[arg-type]
        max_time = None if max_time is None else checks.above("max_time", max_time)
        job = dataclasses.replace(job, problem=problem)
        session = Session(job, position, self._checkpoint, time.monotonic())
        return session, session.run(max_time, position.work + DEFAULT_WORK, progress)

    def run(self, max_time: float | None, work: float, progress: bool) -> dict[str, Any]:
        """Sample until a limit, which is `work` if there is no other. Return `Outcome`'s fields."""
        job, position = self.job, self.position
        limited = (
            max_time is not None or position.budget < NO_LIMIT or job.method.promise == "exact"
        )
        self._seconds, self._work = max_time or np.inf, np.inf if limited else work
        marks = from_every_process(key_for(position.seed, position.round, position.spent))
        if (marks != marks[0]).any():
            raise InputError(
                "the processes do not start from the same place. Give all of them the same seed, "
                "and a checkpoint file that all of them can read."
            )
        with float64():
            self._of_design = _warn(resolution.of_design(job))
            with run_progress(progress) as self._tell, Interrupts() as interrupts:
                reason = self._sample(interrupts)
                found, fields = self._conclude(reason, interrupts)
        _warn(resolution.of_budget(job, position, found))
        return fields

    def as_it_stands(self) -> tuple[steps.Findings, dict[str, Any]]:
        """Return the findings and `Outcome`'s fields with no further resample."""
        self.position.state = with_problem(self.position.state, self.job.padded)
        found = self._findings(self._with_part_batch())
        return found, self._fields("interrupted", found)

    def _sample(self, interrupts: Interrupts) -> str:
        """Draw slices until something says stop, and return what did."""
        position, job = self.position, self.job
        position.state = _copy(with_problem(position.state, job.padded))
        unknown, reason = np.zeros(job.padded.size), None
        steps.finisher(job.compiled).prepare(job.compiled, position.state, unknown, key_for(0))
        if position.drawn.kinds is not None and job.method.promise != "exact":
            job.sampler._prepare(TILTED)
        if job.method.promise != "exact":
            job.sampler._prepare(PLAIN)
        if not position.drawn.samples.any():
            self._next_round()
        # Set-up may use up a short limit, and a run should still show something: resamples, or
        # else the verdicts of bounds that were known beforehand.
        shown = not position.spent and self._undecided not in (None, job.problem.size)
        while position.ordered.any():
            kind, samples, work = next_slice(position, job.sampler)
            count = int(samples.sum())
            flags = [
                interrupts.seen,
                self._elapsed() >= self._seconds - self._reserve() and shown,
                position.work >= self._work,
                position.spent + count > position.budget,
            ]
            if (agreed := from_every_process(np.array(flags)).any(axis=0)).any():
                reason = _REASONS[int(np.argmax(agreed))]
                break
            drawn = None
            with interrupts.abandoning():
                self._report()
                drawn = draw_slice(position, job.sampler, kind, samples)
            if drawn is None:
                continue
            position.drawn, shown = drawn, True
            position.spent, position.work = position.spent + count, position.work + work
            if np.array_equal(drawn.samples, position.ordered):
                position.round += 1
                position.work += 5e5 + 50.0 * job.sampler.size
                self._next_round()
            if self._checkpoint and self._checkpoint.is_due():
                began = time.monotonic()
                self._save(self.as_it_stands()[1], began)
        position.state = jax.device_get(position.state)
        return reason or ("max_samples" if self._cut else "finished")

    def _next_round(self) -> None:
        """Give the method what has been drawn, if anything, and take its next request."""
        position, job, size = self.position, self.job, self.job.problem.size
        left = np.int64(max(position.budget - position.spent, 0))
        key = key_for(position.seed, "method", position.round)
        position.state, *news = steps.advance(
            job.compiled, position.state, self._drawn(), left, key
        )
        request, remarks, open_ = jax.device_get(news)
        if remarks.bad:
            raise InputError(rounds.BAD_REQUEST)
        position.ordered, self._cut = request.samples[:size], bool(remarks.cut)
        position.drawn = rounds.no_draws(np, job.problem, request.kinds is not None)
        if request.kinds is not None:
            position.drawn = position.drawn._replace(kinds=request.kinds[:size])
        if open_ is not None:
            self._undecided, self._vague = open_.tolist()
            if not position.history or position.history[-1][0] < position.spent:
                position.history.append(
                    (position.spent, open_[0].item(), self._before + self._elapsed())
                )

    def _conclude(
        self, reason: str, interrupts: Interrupts
    ) -> tuple[steps.Findings, dict[str, Any]]:
        """Return the findings and `Outcome`'s fields, and save them."""
        position, job, state = self.position, self.job, self._with_part_batch()
        found = self._findings(state)
        fields = self._fields(reason, found)
        self._save(fields, time.monotonic())
        if position.drawn.kinds is None:
            return found, fields

        def stop(work: float) -> bool:
            self._report()
            late = interrupts.seen or self._elapsed() + work * 1e-9 >= self._seconds
            return bool(from_every_process(np.array(late)).any())

        work = max(_ESTIMATE_WORK, np.nan_to_num(self._work - position.work, posinf=0))
        if np.isfinite(self._seconds) or np.isfinite(job.problem.precision):
            work = np.inf
        own = estimates.estimate(job.sampler, found, key_for(position.seed, "own"), work, stop)
        if not np.isnan(own.pvalue).all():
            sources = np.where(own.source, own.source, _sources(found))
            found = self._findings(state, own.pvalue)
            fields = self._fields(reason, found, sources)
            self._save(fields, time.monotonic())
        return found, fields

    def _with_part_batch(self) -> Any:
        """Return the state with what has been drawn of the next round, if the method takes that."""
        position, job = self.position, self.job
        if not (job.method.takes_part_batches and position.drawn.samples.any()):
            return position.state
        key, state = key_for(position.seed, "method", position.round + 1), _copy(position.state)
        return steps.advance(job.compiled, state, self._drawn(), np.int64(0), key)[0]

    def _findings(self, state: Any, own: np.ndarray | None = None) -> steps.Findings:
        """Return the findings without their padding. `own` are estimates beside the method's."""
        job, key = self.job, key_for(self.position.seed, "method", self.position.round)
        own = np.zeros(0) if own is None else own
        own = np.pad(own, (0, job.padded.size - own.size), constant_values=np.nan)
        found = jax.device_get(steps.finisher(job.compiled)(job.compiled, state, own, key))
        return jax.tree.map(lambda x: x[: job.problem.size] if x.ndim else x, found)

    def _fields(
        self, reason: str, found: steps.Findings, sources: np.ndarray | None = None
    ) -> dict[str, Any]:
        job, position = self.job, self.position
        position.seconds = self._before + self._elapsed()
        # A design that can reject nothing has had its warning.
        notices = self._of_design or resolution.of_floor(job, found)
        notices = [*notices, *resolution.of_budget(job, position, found)]
        words = estimates.SOURCES[_sources(found) if sources is None else sources]
        return outcome_fields(job, position, reason, found, words, notices)

    def _reserve(self) -> float:
        """Return the seconds that are kept for the discoveries' own p-values."""
        if not (self._vague and {TILTED, SPLIT} & set(self.job.sampler._offers)):
            return 0.0
        return min(_ESTIMATE_SHARE * self._seconds, 0.3 + 0.01 * self._vague)

    def _drawn(self) -> Batch:
        return jax.tree.map(lambda x: padded(x, self.job.padded.size), self.position.drawn)

    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _save(self, fields: dict[str, Any], began: float) -> None:
        if self._checkpoint:
            self._checkpoint.save(self.position, fields, began)

    def _report(self) -> None:
        position = self.position
        if self._tell:
            shares = (position.spent / position.budget, position.work / self._work)
            fraction = min(max(*shares, self._elapsed() / self._seconds), 1)
            self._tell(Progress(position.spent, self._undecided, fraction))


def _sources(found: steps.Findings) -> np.ndarray:
    """Return where each of the method's p-values comes from."""
    known: Any = found.conclusion
    source = np.where(found.tilted, estimates.BY_TILTING, estimates.RESAMPLES)
    return np.where(known.low == known.high, estimates.EXACTLY, source)


def _copy(state: object) -> object:
    """Return a state whose arrays a step may overwrite."""
    return jax.device_put(jax.tree.map(np.array, state))


def _warn(messages: list[str]) -> list[str]:
    for message in messages:
        warnings.warn(message, ResolutionWarning, stacklevel=6)
    return messages
