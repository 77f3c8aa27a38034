"""A whole run as one pure JAX function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc import checks
from gpumc.counting.pure import PermutationCounts
from gpumc.errors import InputError
from gpumc.methods import rounds
from gpumc.methods.base import Method
from gpumc.methods.names import resolve_method
from gpumc.methods.problem import pose
from gpumc.numerics.batching import batch_max, fold_once, when
from gpumc.numerics.bits import fold
from gpumc.numerics.precision import is_traced, require_concrete, require_float64
from gpumc.numerics.seeds import two_words
from gpumc.procedures import PoundsCheng, Procedure
from gpumc.protocol import EXACT, HALVES, Batch, Costs, Problem, Request, State, find, with_problem

Count = Callable[[Array, Array], Array]

# Nothing can interrupt a compiled loop, so a method that goes on until decided gets a budget.
_DEFAULT_RESAMPLES = 10**5


class Solution(NamedTuple):
    """What `solve` returns: a JAX tree of arrays of shape (size,), named as in `Result`."""

    rejected: Array  # bool
    accepted: Array  # bool
    undecided: Array  # bool
    pvalue: Array  # float64
    pvalue_low: Array  # float64
    pvalue_high: Array  # float64
    samples: Array  # int64


def solve(
    count: Count,
    size: int,
    method: str | Method = "certify",
    procedure: str | Procedure = "bh",
    alpha: float | Array | PoundsCheng = 0.05,
    *,
    max_samples: int | Array | None = None,
    key: Array,
    replicates: str | None = None,
) -> Solution:
    """Run a method to its end, as a pure function that works under `jit`, `vmap` and `scan`.

    It needs 64-bit JAX. The guarantee is that of `run`; see Gandy and Hahn, "A framework for
    Monte Carlo based multiple testing".

    Args:
        count: A JAX function `(key, samples) -> exceedances`. Both arrays are whole numbers of
            shape (size,): how many fresh resamples to draw for each hypothesis, and how many of
            them were as extreme as the data. `permutation_counts` makes one.
        size: The number of hypotheses, a Python int.
        method: A method or its name.
        procedure: A procedure or its name.
        alpha: The level. It may be traced.
        max_samples: The resamples allowed over all hypotheses. It may be traced. By default it is
            the method's own budget, or 100,000 a hypothesis where the method has none.
        key: A JAX key.
        replicates: "shared" if equal requests get the same resamples, or "independent" if
            hypotheses share none. MERIT needs to know, and `permutation_counts` says so itself.

    Returns:
        A named tuple of arrays of shape (size,): the booleans `rejected`, `accepted` and
        `undecided`, the floats `pvalue`, `pvalue_low` and `pvalue_high`, and `samples`.
        If a count is impossible (negative, NaN or above the request), the run stops, every
        hypothesis is undecided, and the offender's `pvalue` is NaN.

    >>> import jax
    >>> jax.config.update("jax_enable_x64", True)
    >>> def count(key, samples):
    ...     return jax.random.binomial(key, samples, jax.numpy.array([0.001, 0.5]))
    >>> solve(count, 2, alpha=0.05, key=jax.random.key(0)).rejected.tolist()
    [True, False]
    >>> jax.config.update("jax_enable_x64", False)
    """
    require_float64("solve")
    require_concrete("solve", size=size, method=method, procedure=procedure)
    size, method = checks.whole("size", size), resolve_method(method)
    if not callable(count):
        raise InputError(f"count must be a JAX function of (key, samples); got {count!r:.80}.")
    if getattr(count, "size", size) != size:
        raise InputError(f"size is {size}, but count has {count.size} hypotheses.")  # type: ignore[attr-defined]
    for name, value in (("alpha", alpha), ("max_samples", max_samples)):
        if is_traced(value) and jnp.ndim(value):  # type: ignore[arg-type]
            raise InputError(f"{name} must be one number. For several, use jax.vmap over solve.")
    if max_samples is None:
        max_samples = method.default_budget(size) or _DEFAULT_RESAMPLES * size
    elif not is_traced(max_samples):
        max_samples = checks.whole("max_samples", max_samples)
    if replicates is not None:
        checks.one_of("replicates", replicates, ("shared", "independent"))
    replicates = replicates or getattr(count, "replicates", None)
    ours = isinstance(count, PermutationCounts)
    costs = _with_listing(count.costs) if isinstance(count, PermutationCounts) else Costs(1000.0)
    problem = pose(method, procedure, alpha, max_samples, size, costs, replicates)
    # A function that is a tree of arrays is an argument, and is compiled once for all its values.
    tree = (
        count if ours or isinstance(count, jax.tree_util.Partial) else jax.tree_util.Partial(count)
    )
    return _solution(method, problem, tree, two_words(key))


def _with_listing(costs: Costs) -> Costs:
    """Return the costs with one way to list for each hypothesis, as each must be compiled."""
    return costs._replace(population=np.where(np.isfinite(costs.halves), np.inf, costs.population))


def _solve(method: Method, problem: Problem, count: Count, key: Array) -> Solution:
    state, faulty = run_rounds(method, problem, count, key)
    found = rounds.conclude(method, state, fold(key, 0, 3))
    sound = ~jnp.any(faulty) & (problem.alpha > 0) & (problem.alpha < 1)
    rejected, accepted = found.rejected & sound, found.accepted & sound
    assert found.low is not None and found.high is not None
    pvalue, low, high = (
        jnp.where(faulty, jnp.nan, x) for x in (found.pvalue, found.low, found.high)
    )
    return Solution(rejected, accepted, ~(rejected | accepted), pvalue, low, high, state.samples)


_solution = jax.jit(_solve, static_argnums=0)


def run_rounds(
    method: Method, problem: Problem, count: Count, key: Array, check: bool = True
) -> tuple[State, Array]:
    """Return the method's last state, and the hypotheses whose counts were impossible.

    Without `check`, the counts are taken on trust.
    """
    Carry = tuple[Any, rounds.Order, Array, Array, Array]

    def one_round(carry: Carry) -> Carry:
        state, order, left, turn, faulty = carry
        keys = fold_once(key, turn + jnp.array([1, 0, 0]), jnp.arange(3))

        def drawn() -> tuple[State, Array]:
            hits, pvalue = _draw(count, keys[1], order)
            possible = (hits >= 0) & (hits <= order.samples) & (hits == jnp.floor(hits))
            faulty = ~possible & check
            hits = jnp.where(faulty, 0, hits).astype(int)
            batch = Batch(hits, order.samples, kinds=order.kinds, pvalue=pvalue)
            after = rounds.take_in(method, with_problem(state, problem), batch, keys[2])
            return with_problem(after, None), faulty

        # The first turn only makes the first request, which is then compiled once and not twice.
        state, faulty = when(batch_max(turn >= 0), drawn, (state, faulty))
        left = left - jnp.sum(order.samples)
        order = rounds.order(method, with_problem(state, problem), left, keys[0])
        return state, order, left, turn + 1, faulty

    def going(carry: Carry) -> Array:
        _, order, _, turn, faulty = carry
        return (turn < 0) | (jnp.any(order.samples > 0) & ~jnp.any(faulty & check))

    state, zero = method.init(problem), jnp.zeros((), int)
    planned, none = find(Request, state), jnp.zeros(problem.size, int)
    nothing = rounds.Order(none, planned and planned.kinds, zero > 0)
    # The problem stays out of the loop, where `vmap` would copy it for every run.
    start = (with_problem(state, None), nothing, problem.budget + zero, zero - 1, none > 0)
    state, _, _, _, faulty = lax.while_loop(going, one_round, start)
    return with_problem(state, problem), faulty


def _draw(count: Any, key: Array, order: rounds.Order) -> tuple[Array, Array | None]:
    """Return the exceedances, and the p-values from listing by halves."""
    if order.kinds is not None and isinstance(count, PermutationCounts):
        listed, halved = (order.samples * (order.kinds == kind) for kind in (EXACT, HALVES))
        hits, costs = count(key, order.samples - listed - halved), count.costs
        if np.isfinite(_with_listing(costs).population).any():
            hits = jnp.where(listed > 0, count.enumerate(listed), hits)
        return hits, count.by_halves(halved > 0) if np.isfinite(costs.halves).any() else None
    hits = jnp.asarray(count(key, order.samples))
    if hits.shape != order.samples.shape:
        raise InputError(
            f"count must return one number for each hypothesis, of shape {order.samples.shape}, "
            f"but it returns shape {hits.shape}."
        )
    return hits, None
