"""Beginning a run: afresh, from its checkpoint, or with a stored result that can go no further."""

from typing import Any

import jax
import numpy as np

from gpumc.atomic import PathLike, check_writable
from gpumc.driver import consistency, steps
from gpumc.driver.archive import VERSION, Archive, checking, read_archive
from gpumc.driver.checkpoint import Checkpoint
from gpumc.driver.identity import Identity, Match, is_listing, refuse
from gpumc.driver.job import DEFAULT_WORK, Arguments, Job
from gpumc.driver.outcome import nothing_tested
from gpumc.driver.position import Position
from gpumc.driver.session import Session
from gpumc.driver.stored_result import stored_fields
from gpumc.errors import InputError
from gpumc.methods import rounds
from gpumc.numerics.precision import float64
from gpumc.numerics.seeds import fresh_seed
from gpumc.samplers.base import Sampler

_CORRECTED = (
    "The checkpoint is of this input, but gpumc's test of it has been corrected since; see the "
    "changelog. This is the result that was stored, and the run draws no more. For today's test, "
    "start afresh with another checkpoint."
)
_UNSURE = (
    "The checkpoint cannot tell whether it is of this very test, because a function of yours is "
    "traced differently, as under another version of JAX, or the normalised data are rounded "
    "differently, as on another processor. What it holds is consistent with this test, so this is "
    "its result, but the run draws no more. If you have changed the function or the data, or to go "
    "further, start afresh with another checkpoint."
)


def stored_run(path: PathLike | None) -> Archive | None:
    """Return what the checkpoint holds, if there is one, and check that it can be written."""
    if path is not None and jax.process_index() == 0:
        check_writable(path)
    return None if path is None else read_archive(path)


def start(
    sampler: Sampler, arguments: Arguments, file: Archive | None
) -> tuple[Session | None, dict[str, Any]]:
    """Run a sampler. Return the session, if it can go on, and the arguments of `Outcome`."""
    seed = fresh_seed() if arguments.seed is None else arguments.seed
    with float64():
        job = (
            Job.of(sampler, arguments, is_listing(file) if file else None) if sampler.size else None
        )
        match, checkpoint = Match.SAME, None
        if arguments.checkpoint is not None:
            identity = Identity(sampler, arguments, job)
            if file:
                match = identity.match(file)
            if file and match is Match.CORRECTED:
                return None, _warned(_stored(file, arguments), _CORRECTED)
            if job:
                began = file.began if file else VERSION
                checkpoint = Checkpoint(arguments.checkpoint, job, identity, began)
        if job is None:
            given = (arguments.method, arguments.procedure, arguments.alpha)
            return None, nothing_tested(sampler.description, *given, seed)
        position = first_position(job, seed)
        if file and checkpoint:
            if match is Match.UNSURE:
                fields = _if_consistent(file, job, checkpoint, position, arguments)
                return None, _warned(fields, _UNSURE)
            position = checkpoint.load(file, position)
    session = Session(job, position, checkpoint, arguments.began)
    return session, session.run(arguments.max_time, DEFAULT_WORK, arguments.progress)


def first_position(job: Job, seed: int) -> Position:
    """Return the position before any request."""
    state = jax.device_get(steps.begin(job.compiled, job.padded))
    drawn = rounds.no_draws(np, job.problem, job.compiled._plan(state) is not None)
    return Position(
        seed, int(job.problem.budget), state, np.zeros(job.problem.size, np.int64), drawn
    )


def _if_consistent(
    file: Archive, job: Job, checkpoint: Checkpoint, fresh: Position, arguments: Arguments
) -> dict[str, Any]:
    """Return the file's result, or raise `InputError` if today's test contradicts it."""
    try:
        position = checkpoint.load(file, fresh)
    except InputError:  # the checksums were right, so the shapes are those of other data
        refuse(file, "data")
    saved = file.header["fingerprint"]
    if saved["procedure"] != arguments.procedure.fingerprint() and not (
        "probes.procedure" in file.arrays or consistency.verdicts_agree(job, position)
    ):
        refuse(file, "procedure")
    found, fields = Session(job, position, None, arguments.began).as_it_stands()
    if saved["data"] != job.sampler.fingerprint() and not (
        consistency.resamples_agree(job, position, found)
    ):
        refuse(file, "data")
    return _stored(file, arguments) if "result" in file.arrays else fields


def _stored(file: Archive, arguments: Arguments) -> dict[str, Any]:
    with checking(file.path):
        fields = stored_fields(file.arrays)
    return fields | {"method": arguments.method, "procedure": arguments.procedure}


def _warned(fields: dict[str, Any], warning: str) -> dict[str, Any]:
    return fields | {"warnings": (*fields["warnings"], warning)}
