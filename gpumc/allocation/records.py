"""What the solvers take and return."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

# float64 holds every whole number up to 9e15, and the binomial tails are accurate to here.
MAX_BUDGET = 1e15

# NumPy values after a plain call, and tracers inside a JAX transformation.
Values = np.ndarray | Array


class Hypotheses(NamedTuple):
    """Three float64 arrays of one shape."""

    p: Array  # (m,) in the solvers
    threshold: Array
    pseudocount: Array  # 0 or 1

    @property
    def below(self) -> Array:
        """Whether the true p-value rejects."""
        return self.p <= self.threshold

    def at(self, index: Any) -> "Hypotheses":
        """Index all three arrays alike."""
        return jax.tree.map(lambda values: values[index], self)


class Plan(NamedTuple):
    """A way to spend a budget. A field that the solver does not fill is None.

    The fields are NumPy values, or tracers inside a JAX transformation.

    Attributes:
        samples: One number per hypothesis: float64 from `kkt` and `minimize`, else int64.
        risk: The total risk that the solver minimised, at `samples`.
        multiplier: The Lagrange multiplier: the risk that one more sample is worth.
        converged: Whether `kkt` or `minimize` met the conditions for an optimum.
        lower_bound: From `optimal`: no allocation of this budget has a smaller exact risk.
        least_budget: From `smallest_budget`: no smaller budget can reach the target.
        seed: From `anneal`, unless it was given a key: the seed that repeats the run.
    """

    samples: Values  # float64 or int64, (m,)
    risk: Values  # float64, ()
    multiplier: Values | None = None  # float64, ()
    converged: Values | None = None  # bool, ()
    lower_bound: Values | None = None  # float64, ()
    least_budget: np.int64 | None = None
    seed: int | None = None

    @property
    def budget(self) -> Values:
        """The total number of samples."""
        return self.samples.sum(axis=-1)
