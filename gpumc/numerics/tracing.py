"""What can be learnt of a user's JAX function by tracing it."""

import inspect
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from gpumc.errors import InputError
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.precision import float64

# Nominal nanoseconds for each number that an operation makes. Others take half of one.
_DEAR = {"sort": 150.0, "random_bits": 10.0, "random_gamma": 1000.0, "cumsum": 8.0, "erf_inv": 5.0}


def required_arguments(function: Callable[..., Any]) -> int:
    """Return how many positional arguments a function must be given."""
    if not callable(function):
        raise InputError(f"the sampler needs a function; got {function!r}.")
    parameters = inspect.signature(function).parameters.values()
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def signature(function: Callable[..., Any], *arguments: Any, what: str) -> Any:
    """Return the jaxpr of a function with one array for its result."""
    try:
        with float64():
            traced = jax.make_jaxpr(function)(*arguments)
    except (TypeError, ValueError, IndexError, jax.errors.JAXTypeError) as error:
        cause = str(error).strip().splitlines()[0]
        raise InputError(
            f"JAX cannot trace {what}: {cause}\nWrite it with jax.numpy and jax.random, and no "
            "Python branch on the values. For plain Python, use gpumc.PythonSampler."
        ) from error
    if len(traced.out_avals) != 1:
        raise InputError(f"{what} must return one array, not {len(traced.out_avals)}.")
    return traced


def _equations(jaxpr: Any, times: int = 1) -> Iterator[tuple[Any, int]]:
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        yield equation, times
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                yield from _equations(inner, times * equation.params.get("length", 1))


def operations(traced: Any) -> float:
    """Return the nominal nanoseconds of one call, from the sizes of what it computes."""
    total = 0.0
    for equation, times in _equations(traced):
        variables = (*equation.invars, *equation.outvars)
        size = max((math.prod(getattr(v.aval, "shape", ())) for v in variables), default=0)
        total += times * size * _DEAR.get(equation.primitive.name, 0.5)
    return total


def behaviour(traced: Any, format_1: bool = False) -> str:
    """Return a digest of the function's operations, their wiring, and the numbers that it holds.

    Checkpoints of format 1 knew neither the wiring nor the operations' parameters.
    """
    parts: list[Any] = [] if format_1 else _wiring(traced)
    constants = list(traced.consts)
    for equation, _ in _equations(traced):
        parts.append(equation.primitive.name)
        constants += [v.val for v in equation.invars if hasattr(v, "val")]
        for inner in equation.params.values():
            constants += getattr(inner, "consts", [])
    for constant in constants:
        is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
        parts.append(np.asarray(jax.random.key_data(constant) if is_key else constant, float))
    return digest(*parts)


def _wiring(traced: Any) -> list[Any]:
    """Return what each operation takes, with variables numbered as they appear, and how."""
    jaxpr = getattr(traced, "jaxpr", traced)
    number = {variable: at for at, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}
    parts: list[Any] = [[str(variable.aval) for variable in number]]

    def named(variables: Any) -> list[Any]:
        return ["literal" if hasattr(v, "val") else number[v] for v in variables]

    for equation in jaxpr.eqns:
        parts.append(named(equation.invars))
        number |= {variable: len(number) + at for at, variable in enumerate(equation.outvars)}
        # Names and places in the source say nothing of what is computed.
        settings = {k: v for k, v in equation.params.items() if k != "name" and "sharding" not in k}
        for value in jax.tree.leaves(settings):
            if hasattr(value, "eqns"):
                parts += _wiring(value)
            elif isinstance(value, np.dtype) or not callable(value):
                parts.append(re.sub(r" at \S+", "", str(value)))
    return [*parts, named(jaxpr.outvars)]
