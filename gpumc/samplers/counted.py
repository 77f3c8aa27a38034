"""A sampler whose hypotheses are shared among compiled counters."""

from collections.abc import Sequence

import numpy as np

from gpumc.protocol import Costs
from gpumc.samplers.base import Sampler
from gpumc.samplers.counter import Counter


class CountedSampler(Sampler):
    """`parts` pairs each counter with the hypotheses that it serves, in its order."""

    replicates = "shared"

    def __init__(self, parts: Sequence[tuple[np.ndarray, Counter]]) -> None:
        self._parts = parts
        self.size = sum(index.size for index, _ in parts)
        plain = np.zeros(self.size)
        for index, counter in parts:
            signature = counter.tables.source.signature
            plain[index] = counter.cost + counter.overhead / np.bincount(signature)[signature]
        overhead = np.mean([counter.overhead for _, counter in parts]) if parts else 0.0
        self.costs = Costs(one_if_equal(plain), overhead)

    def draw(self, key: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return self._count(key, 0, samples)

    def enumerate(self, start: int, samples: np.ndarray) -> np.ndarray:
        return self._count(None, start, samples)

    def work(self, samples: np.ndarray) -> float:
        return sum(counter.work(samples[index]) for index, counter in self._parts)

    def _count(self, key: np.ndarray | None, start: int, samples: np.ndarray) -> np.ndarray:
        counts = np.zeros(self.size, np.int64)
        for index, counter in self._parts:
            counts[index] = counter.count(key, start, samples[index])
        return counts


def one_if_equal(values: np.ndarray) -> np.ndarray:
    """Return the one value that all entries have, if they do."""
    return values[0] if values.size and (values == values[0]).all() else values
