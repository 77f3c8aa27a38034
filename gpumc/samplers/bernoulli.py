"""A sampler with known p-values, for studies of the methods."""

from typing import Any

import numpy as np

from gpumc import checks
from gpumc.numerics.compiling import jit
from gpumc.numerics.discrete import binomial
from gpumc.numerics.fingerprint import digest
from gpumc.protocol import Costs
from gpumc.samplers.base import Sampler, Subject

# Methods plan as if samples were dear, as they are in the studies that this sampler stands for.
COSTS = Costs(plain=1000.0)
_draw = jit(binomial)


class BernoulliSampler(Sampler):
    """Each resample of hypothesis i exceeds with the known probability `pvalues[i]`, independently.

    A batch is one binomial draw, so its size costs nothing.

    >>> BernoulliSampler([0.001, 0.2, 0.9]).size
    3
    """

    replicates = "independent"
    costs = COSTS

    def __init__(self, pvalues: Any) -> None:
        self.pvalues = checks.pvalues(pvalues)
        self.size = self.pvalues.size
        self.subject = Subject.blank(self.size)

    def draw(self, key: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return np.asarray(_draw(key, samples, self.pvalues))

    def fingerprint(self) -> str:
        return digest("bernoulli", self.pvalues)

    def work(self, samples: np.ndarray) -> float:
        return 0.0
