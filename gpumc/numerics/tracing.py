"""A user's function as it is at one moment: its operations, and the numbers that it holds.

JAX remembers a function by its identity, and so misses that a global or an attribute has changed.
Here it is traced afresh at every call of ours. Two traces with the same operations are the same
program, whatever their numbers, so an unchanged function is still compiled only once.
"""

import inspect
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from gpumc.errors import InputError
from gpumc.numerics.entry import axes_of, varying
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.precision import float64, is_float64, usual_promotion
from gpumc.numerics.trees import Tree, static

# Nominal nanoseconds for each number that an operation makes. Others take half of one.
_DEAR = {"sort": 150.0, "random_bits": 10.0, "random_gamma": 1000.0, "cumsum": 8.0, "erf_inv": 5.0}


@dataclass(frozen=True)
class Operations:
    """A jaxpr, which is equal to any other that computes the same from its constants."""

    jaxpr: Any = field(compare=False)
    wiring: Hashable
    results: Any  # their tree
    float64: bool  # whether it was written for 64-bit JAX


@dataclass(frozen=True, eq=False)
class Traced(Tree):
    """A function of arguments that have the shapes and types with which it was traced."""

    constants: tuple[Any, ...]
    operations: Operations = static()

    def __call__(self, *arguments: Any) -> Any:
        given, held = self.inputs(*arguments), len(self.constants)
        with float64(self.operations.float64):
            results = jax.core.eval_jaxpr(self.operations.jaxpr, given[:held], *given[held:])
        return self.operations.results.unflatten(varying(results))

    def inputs(self, *arguments: Any) -> list[Any]:
        """Return the constants and then the arguments, as its operations take them."""
        # JAX 0.12 counts the constants among the `invars`.
        variables = [*self.operations.jaxpr.constvars, *self.operations.jaxpr.invars]
        leaves = [
            x if getattr(x, "dtype", None) == v.aval.dtype else jax.numpy.asarray(x, v.aval.dtype)
            for x, v in zip(
                jax.tree.leaves(arguments), variables[len(self.constants) :], strict=True
            )
        ]
        pairs = zip([*self.constants, *leaves], variables, strict=True)
        return [varying(x, axes_of(v.aval)) for x, v in pairs]

    @property
    def result(self) -> Any:
        """The shapes and types of what it returns."""
        shapes = (v.aval for v in self.operations.jaxpr.outvars)
        return self.operations.results.unflatten(
            jax.ShapeDtypeStruct(x.shape, x.dtype) for x in shapes
        )

    @property
    def cost(self) -> float:
        """The nominal nanoseconds of one call, from the sizes of what it computes."""
        total = 0.0
        for equation, times in equations(self.operations.jaxpr):
            variables = (*equation.invars, *equation.outvars)
            size = max((math.prod(getattr(v.aval, "shape", ())) for v in variables), default=0)
            total += times * size * _DEAR.get(equation.primitive.name, 0.5)
        return total

    @property
    def rounding(self) -> float:
        """The relative rounding of the shortest float that it computes."""
        made = (v.aval for each, _ in equations(self.operations.jaxpr) for v in each.outvars)
        floats = (x.dtype for x in made if jax.dtypes.issubdtype(x.dtype, np.floating))
        return max((float(jax.dtypes.finfo(x).eps) for x in floats), default=2.0**-52) / 2

    def fingerprint(self) -> str:
        """Return a digest that is the same in every process with this version of JAX."""
        return digest(self.operations.wiring, *map(as_numbers, self.constants))


def required_arguments(function: Callable[..., Any]) -> int:
    """Return how many positional arguments a function must be given."""
    if not callable(function):
        raise InputError(f"the sampler needs a function; got {function!r}.")
    parameters = inspect.signature(function).parameters.values()
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def trace(function: Callable[..., Any], *examples: Any) -> Traced:
    """Return the function as it is now, in the precision that JAX is set to."""
    with usual_promotion():
        closed, shapes = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*examples)
    jaxpr, numbers = _without_floats(closed.jaxpr)
    operations = Operations(jaxpr, _wiring(jaxpr), jax.tree.structure(shapes), is_float64())
    held = (x if isinstance(x, jax.Array) else np.array(x) for x in closed.consts)
    return Traced((*held, *numbers), operations)


def trace_array(function: Callable[..., Any], *examples: Any, what: str) -> Traced:
    """Trace a function with one array for its result, or raise `InputError`."""
    try:
        with jax.default_matmul_precision("highest"):
            traced = trace(function, *examples)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError, jax.errors.JAXTypeError) as error:
        cause = str(error).strip().splitlines()[0]
        raise InputError(
            f"JAX cannot trace {what}: {cause}\nWrite it with jax.numpy and jax.random, and no "
            "Python branch on the values. For plain Python, use gpumc.PythonSampler."
        ) from error
    count = len(traced.operations.jaxpr.outvars)
    if count != 1:
        raise InputError(f"{what} must return one array, not {count}.")
    alone = Operations(**vars(traced.operations) | {"results": jax.tree.structure(0)})
    return Traced(traced.constants, alone)


def trace_on_data(function: Callable[..., Any], *shapes: tuple[int, ...], what: str) -> Traced:
    """Trace a function of our numbers. It gets float64, unless only float32 will do for it."""

    def attempt(wide: bool) -> Traced:
        with float64(wide):
            examples = (jax.ShapeDtypeStruct(x, np.float64 if wide else np.float32) for x in shapes)
            return trace_array(function, *examples, what=what)

    try:
        return attempt(True)
    except InputError as error:
        try:
            return attempt(False)
        except InputError:
            raise error from error.__cause__


def equations(jaxpr: Any, times: int = 1) -> Iterator[tuple[Any, int]]:
    """Yield every operation, those inside others too, with how often it runs."""
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        yield equation, times
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                yield from equations(inner, times * equation.params.get("length", 1))


def as_numbers(constant: Any) -> np.ndarray:
    """Return a function's constant, which may be a key or complex, as float64."""
    is_key = jax.dtypes.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
    values = np.asarray(jax.random.key_data(constant) if is_key else constant)
    return np.asarray([values.real, values.imag] if np.iscomplexobj(values) else values, float)


def _without_floats(jaxpr: Any) -> tuple[Any, list[np.ndarray]]:
    """Turn the floats that are written into the outermost operations into constants."""

    def is_float(x: Any) -> bool:
        return hasattr(x, "val") and jax.dtypes.issubdtype(x.aval.dtype, np.floating)

    found = [x for each in jaxpr.eqns for x in each.invars if is_float(x)]
    kinds = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in found]
    variables = jax.make_jaxpr(lambda *x: None)(*kinds).jaxpr.invars
    fresh = iter(variables)
    changed = [
        each.replace(invars=[next(fresh) if is_float(x) else x for x in each.invars])
        for each in jaxpr.eqns
    ]
    numbers = [np.asarray(x.val, x.aval.dtype) for x in found]
    return jaxpr.replace(constvars=[*jaxpr.constvars, *variables], eqns=changed), numbers


def _wiring(closed: Any) -> Hashable:
    """Return each operation with its settings and inputs. Variables are numbered as they appear."""
    jaxpr = getattr(closed, "jaxpr", closed)
    number = {variable: at for at, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}
    parts: list[Hashable] = [tuple(str(variable.aval) for variable in number)]
    parts += [digest(as_numbers(x)) for x in getattr(closed, "consts", ())]

    def named(variables: Any) -> Hashable:
        return tuple(
            (str(v.aval), np.asarray(v.val).tobytes()) if hasattr(v, "val") else number[v]
            for v in variables
        )

    for equation in jaxpr.eqns:
        name, settings = equation.primitive.name, dict(equation.params)
        # These are new objects in every trace, and add nothing to the operations beside them: a
        # rule for derivatives or for `vmap`, and the Python function of a reduction.
        if name == "reduce":
            settings.pop("computation", None)
        if name.startswith("custom_"):
            settings = {k: v for k, v in settings.items() if hasattr(v, "eqns")} or settings
        parts.append((name, named(equation.invars), _setting(sorted(settings.items()))))
        number |= {variable: len(number) + at for at, variable in enumerate(equation.outvars)}
    return (*parts, named(jaxpr.outvars))


def _setting(value: Any) -> Hashable:
    if hasattr(value, "eqns"):
        return _wiring(value)
    if type(value) in (tuple, list):
        return tuple(map(_setting, value))
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    # A callback is known by itself. The text of any other setting says all about it.
    return value if callable(value) and isinstance(value, Hashable) else repr(value)
