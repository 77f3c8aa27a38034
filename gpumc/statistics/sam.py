"""SAM's moderated t statistic."""

from dataclasses import dataclass

import numpy as np

from gpumc.design.base import Design
from gpumc.statistics.location import StudentT


@dataclass(frozen=True)
class SAM(StudentT):
    """The effect over its standard error plus s₀. It orders a feature's permutations as t does."""

    name, title = "sam", "SAM statistic"
    covariates = bootstrap = maxt = False

    def pooled(self, value: np.ndarray, effect: np.ndarray, error: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(value == 0, 0, effect / (error + sam_constant(effect, error)))

    def title_for(self, design: Design) -> str:
        return self.title


def sam_constant(differences: np.ndarray, errors: np.ndarray) -> float:
    """Return SAM's s₀: the percentile of the standard errors that evens out the statistic's spread.

    As in Tusher, Tibshirani and Chu, "Significance analysis of microarrays applied to the ionizing
    radiation response", features are binned by their error, and s₀ minimises the coefficient of
    variation of the bins' median absolute deviations. Under 20 features it is the 5th percentile.
    """
    order = np.argsort(errors)[np.count_nonzero(errors == 0) :]
    if order.size < 20:
        return float(np.quantile(errors, 0.05))
    bins = np.array_split(order, min(100, order.size // 10))

    def unevenness(constant: float) -> float:
        ratios = (differences[rows] / (errors[rows] + constant) for rows in bins)
        spreads = np.array([np.median(np.abs(d - np.median(d))) for d in ratios])
        return float(spreads.std() / spreads.mean()) if spreads.any() else np.inf

    return float(min(np.quantile(errors[order], np.linspace(0, 1, 21)), key=unevenness))
