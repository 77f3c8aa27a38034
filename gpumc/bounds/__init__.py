"""Counts to confidence intervals and confidence sequences. Every end errs on the wide side."""

from gpumc.bounds.fixed import agresti_coull, clopper_pearson, spent_between, wilson
from gpumc.bounds.means import empirical_bernstein, hoeffding_radius
from gpumc.bounds.sequences import beta_mixture, lai

__all__ = [
    "agresti_coull",
    "beta_mixture",
    "clopper_pearson",
    "empirical_bernstein",
    "hoeffding_radius",
    "lai",
    "spent_between",
    "wilson",
]
