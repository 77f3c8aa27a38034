"""Running any sampler."""

from typing import Any

import numpy as np

from gpumc import checks
from gpumc.api.result import Result
from gpumc.atomic import PathLike
from gpumc.driver import opening
from gpumc.driver.job import Arguments
from gpumc.errors import InputError
from gpumc.legacy.runs import as_it_began
from gpumc.methods.base import Method
from gpumc.methods.certify import Certify
from gpumc.methods.names import resolve_method
from gpumc.methods.problem import resolve_procedure, serving
from gpumc.numerics.precision import float64, is_traced
from gpumc.numerics.seeds import as_seed
from gpumc.numerics.tracing import required_arguments
from gpumc.procedures import PoundsCheng, Procedure, check_alpha
from gpumc.samplers.base import Sampler
from gpumc.samplers.custom import JaxSampler


def run(
    sampler: Any,
    method: str | Method = "certify",
    procedure: str | Procedure = "bh",
    alpha: float | PoundsCheng = 0.05,
    *,
    max_samples: int | None = None,
    max_time: float | None = None,
    rng: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    precision: float | None = None,
) -> Result:
    """Test the hypotheses of a sampler, or of a JAX function of a key (see `JaxSampler`).

    The default method follows Gandy and Hahn, "A framework for Monte Carlo based multiple
    testing". Ctrl-C returns what has been found so far.

    Args:
        sampler: One of gpumc's samplers, or a JAX function of a key.
        method: A method or its name. It decides where to resample and when to stop.
        procedure: A multiple testing procedure or its name, such as "bh" or "holm".
        alpha: The procedure's level, or a `PoundsCheng`.
        max_samples: The resamples allowed over all hypotheses.
        max_time: The seconds allowed. With neither limit, a method without a budget of its own
            stops after a fixed amount of work, about half a minute on two cores.
        rng: A seed, a JAX key or a NumPy generator. Without one, a seed is drawn and reported.
        checkpoint: A file to save to, and to resume from if it exists.
        progress: Whether to show a progress bar.
        precision: Such as 0.1: go on until each discovery's interval is within ±10% of its
            estimate. It needs the method "certify".

    Returns:
        A `Result`, whose arrays have an entry for each hypothesis.

    >>> import gpumc
    >>> run(gpumc.BernoulliSampler([0.001, 0.2, 0.9]), alpha=0.05, rng=0).verdict.tolist()
    ['rejected', 'accepted', 'accepted']
    """
    limits = (max_samples, max_time, rng, checkpoint, progress, precision)
    request = checked_request(method, procedure, alpha, *limits)
    if not isinstance(sampler, Sampler):
        if not callable(sampler) or required_arguments(sampler) != 1:
            raise InputError(
                "sampler must be one of gpumc's samplers, or a JAX function of one key. Wrap known "
                "p-values in BernoulliSampler, a function of (key, i) in JaxSampler, and plain "
                f"Python in PythonSampler. Got {type(sampler).__name__}."
            )
        return carry_out(JaxSampler(sampler), request)
    if is_traced(sampler._unusable):
        raise InputError("this sampler is traced, and run needs the host. Under jit, use solve.")
    if sampler._unusable is not None and np.any(sampler._unusable):
        raise InputError("some of this sampler's hypotheses have data that cannot be tested.")
    return carry_out(sampler._as_it_is_now(), request)


def checked_request(
    method: Any,
    procedure: Any,
    alpha: Any,
    max_samples: Any,
    max_time: Any,
    rng: Any,
    checkpoint: PathLike | None,
    progress: bool,
    precision: Any = None,
) -> Arguments:
    """Check what can be checked without the data."""
    check_alpha(alpha)
    procedure = resolve_procedure(procedure, alpha)
    method = resolve_method(method)
    if precision is not None and not isinstance(method, Certify):
        raise InputError(f"precision needs the method certify, not {method.title}.")
    return Arguments(
        method,
        procedure,
        alpha if isinstance(alpha, PoundsCheng) else check_alpha(alpha),
        None if max_samples is None else checks.whole("max_samples", max_samples),
        None if max_time is None else checks.above("max_time", max_time),
        as_seed(rng),
        checkpoint,
        bool(progress),
        None if precision is None else checks.probability("precision", precision),
    )


def carry_out(sampler: Sampler, request: Arguments) -> Result:
    """Run a checked request."""
    sampler, file = as_it_began(sampler, opening.stored_run(request.checkpoint))
    with float64():
        sampler = serving(sampler, request.procedure)
    started, fields = opening.start(sampler, request, file)
    return Result(**fields, _session=started)
