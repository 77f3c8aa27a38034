"""Known p-values -> the best way to spend a budget of samples.

These allocations know the true p-values. They are yardsticks for the methods that do not.
"""

from gpumc.allocation.annealing import anneal
from gpumc.allocation.gradient_descent import minimize
from gpumc.allocation.greedy import greedy
from gpumc.allocation.integer_optimum import optimal
from gpumc.allocation.kkt import kkt
from gpumc.allocation.measures import distance, normal_risk, risk, threshold
from gpumc.allocation.records import Plan
from gpumc.allocation.smallest_budget import smallest_budget

__all__ = [
    "Plan",
    "anneal",
    "distance",
    "greedy",
    "kkt",
    "minimize",
    "normal_risk",
    "optimal",
    "risk",
    "smallest_budget",
    "threshold",
]
