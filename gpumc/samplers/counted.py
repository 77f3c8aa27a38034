"""A sampler whose hypotheses are shared among compiled counters."""

from collections.abc import Sequence

import numpy as np

from gpumc.counting.counter import Counter
from gpumc.protocol import Costs
from gpumc.samplers.base import CountingSampler


class CountedSampler(CountingSampler):
    """`parts` pairs each counter with the hypotheses that it serves, in its order."""

    def __init__(self, parts: Sequence[tuple[np.ndarray, Counter]]) -> None:
        self._parts = parts
        self.size = sum(index.size for index, _ in parts)
        plain, resample, family = np.zeros((3, self.size))
        for index, counter in parts:
            # Hypotheses share their resamples if they have the same counter and layout.
            signature = counter.tables.source.signature
            _, first, kind = np.unique(signature, return_index=True, return_inverse=True)
            plain[index], resample[index] = counter.cost, counter.overhead
            family[index] = index[first[kind]]
        self.costs = Costs(one_if_equal(plain), one_if_equal(resample), family=one_if_equal(family))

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
