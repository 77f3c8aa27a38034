"""Two groups compared on a feature's stored values alone.

Zeros add nothing to a sum, also after ranking. So a resample need only deal labels to the k stored
values, and the first k labels of a whole relabelling are such a deal.
"""

import dataclasses
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpumc.counting.one_sum import OneSum
from gpumc.counting.scorer import Rows
from gpumc.counting.source import FeatureSource, Placed
from gpumc.design.base import Design
from gpumc.design.schemes import Layout, most_listed
from gpumc.design.stored import Stored, StoredValues, noise_of
from gpumc.numerics.arrays import dot, groups_of, inverse, norms
from gpumc.statistics.base import Sums
from gpumc.statistics.observed import Observed, coefficient, reported


class TwoGroups(NamedTuple):
    """One comparison's stored values, and its groups."""

    stored: StoredValues
    first: np.ndarray  # bool (the data's columns,): which are in the first group
    sizes: tuple[int, int]

    @classmethod
    def of(cls, stored: StoredValues, design: Design, columns: int) -> "TwoGroups":
        """Return the comparison, in data with so many columns."""
        first = np.zeros(columns, bool)
        first[design.columns[design.group == 0]] = True
        return cls(stored, first, tuple(np.bincount(design.group).tolist()))

    @property
    def population(self) -> float:
        """The number of relabellings, if they can be listed."""
        samples = sum(self.sizes)
        ways = math.comb(samples, self.sizes[0]) if min(self.sizes) < 9 else math.inf
        return ways if ways <= most_listed(samples) else math.inf


@dataclass
class SparseSource(FeatureSource):
    """Features with at most `width` stored values. A row's `signature` numbers its comparison."""

    scorer: OneSum
    comparisons: tuple[TwoGroups, ...]

    def __post_init__(self) -> None:
        self._sizes = np.array([each.sizes for each in self.comparisons], float)

    @property
    def counts(self) -> np.ndarray:
        """How many stored values each row has."""
        rows = groups_of(self.signature)
        return np.concatenate([self.comparisons[k].stored.counts[self.feature[x]] for k, x in rows])

    def read(self, index: np.ndarray) -> tuple[Stored, np.ndarray]:
        """Return those rows, which must be in order, and which values are in the first group."""
        parts = []
        for number, at in groups_of(self.signature[index]):
            stored, first, _ = self.comparisons[number]
            found = stored.read(self.feature[index[at]], self.width)
            parts.append((*found, first[found.columns]))
        *whole, first = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
        return Stored(*whole), first

    def rows(self, index: np.ndarray) -> Rows:
        assert self.statistic is not None
        (_, scores, _), first = self.read(index)
        noise = np.zeros(index.size) if self.statistic.ranks else noise_of(scores).sum(axis=1)
        centre, length = self._moments(scores, index)
        return self.scorer.rows(scores, first, centre, length, noise, self.statistic.in_units)

    def layouts(self, index: np.ndarray) -> Layout:
        """Return the first positions of a whole relabelling."""
        numbers, place = self.signature[index], np.arange(self.width, dtype=np.int32)
        sizes = self._sizes[numbers].astype(np.int32)
        radix = sizes.sum(axis=1, keepdims=True, dtype=np.int32) - place
        refill = (sizes[:, :1] * (place == 0))[..., None]
        population = np.array([self.comparisons[k].population for k in numbers], float)
        zeros, basis = 0 * radix, np.zeros((index.size, 0, 0))
        return Layout(radix, zeros.astype(int), zeros, zeros, refill, basis, population)

    def _moments(self, values: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first group's mean sum, and the length of the centred row."""
        total, length, sizes = values.sum(axis=1), norms(values), self._sizes[self.signature[index]]
        n = sizes.sum(axis=1)
        return total * (sizes[:, 0] / n), length * np.sqrt(1 - (total * inverse(length)) ** 2 / n)

    def observe(self, index: np.ndarray) -> Observed:
        """Return what those hypotheses' data show."""
        assert self.statistic is not None
        (values, scores, _), first = self.read(index)
        sizes, one = self._sizes[self.signature[index]].T, np.ones(index.size)
        n = sizes.sum(axis=0)
        unit = np.sqrt(n / sizes.prod(axis=0))

        def sums_of(values: np.ndarray) -> tuple[Sums, np.ndarray]:
            centre, length = self._moments(values, index)
            tested = (dot(values, first) - centre) * inverse(length) * unit
            return Sums([tested], 1.0, {}, list(sizes), one, n - 2, unit), length

        with np.errstate(divide="ignore", invalid="ignore"):
            value = reported(self.statistic, *sums_of(scores))[0]
            empty = np.count_nonzero(values, axis=1) == 0
            return Observed(value, *coefficient(*sums_of(values)), empty, one > 0)


def pooled(sources: list[Placed]) -> list[Placed]:
    """Return sources of the same hypotheses, with the sparse ones of each width as one.

    The host then prepares the rows of many comparisons at once.
    """
    alike: dict[Any, list[Any]] = defaultdict(list)
    for number, (source, places) in enumerate(sources):
        kind = (source.scorer, source.width) if isinstance(source, SparseSource) else number
        alike[kind].append((source, places))
    return [
        _as_one(*zip(*group, strict=True)) if group[1:] else group[0] for group in alike.values()
    ]


def _as_one(sources: Any, places: Any) -> Placed:
    source = dataclasses.replace(
        sources[0],
        feature=np.concatenate([each.feature for each in sources]),
        signature=np.repeat(np.arange(len(sources)), [each.size for each in places]),
        comparisons=tuple(each.comparisons[0] for each in sources),
    )
    return source, np.concatenate(places)
