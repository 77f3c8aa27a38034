"""A p-value as a weighted sum of two upper tails of a stratified subset's sum."""

from typing import NamedTuple

import numpy as np

from gpumc.counting.scorer import Rows
from gpumc.design.base import Design


class Tails(NamedTuple):
    """Two rows for each hypothesis."""

    values: np.ndarray  # of size at most 1; centred and sorted in each stratum, absent ones last
    present: np.ndarray
    quota: np.ndarray  # for each stratum
    gate: np.ndarray
    weight: np.ndarray


class Strata:
    """The places that a subset is chosen from. A sign is a choice of one from (x, −x)."""

    def __init__(self, design: Design) -> None:
        self._signs = design.groups == 1
        self.stratum, self.first = design.stratum, design.group == 0
        if self._signs:
            self.stratum, side = np.divmod(np.arange(2 * design.stratum.size), 2)
            self.first = side == 0
        self.lengths = np.bincount(self.stratum)
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.rank = np.arange(self.stratum.size) - self.starts[self.stratum]

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Sum each row over each stratum."""
        return np.add.reduceat(values, self.starts, axis=1, dtype=float)

    def tails(self, rows: Rows, present: np.ndarray) -> Tails:
        """Return the tails of rows that `OneSum` has prepared."""
        values, upper, lower = np.asarray(rows.values), rows.terms.upper, rows.terms.lower
        if self._signs:
            values = np.stack([values, -values], axis=2).reshape(len(values), -1)
            present = np.repeat(present, 2, axis=1)
        sizes, quota = self.totals(present), self.totals(present & self.first)
        # Centre each stratum, and drop those in which nothing can move.
        means, free = self.totals(values) / np.maximum(sizes, 1), (quota > 0) & (quota < sizes)
        shift, present = (means * quota).sum(axis=1), present & free[:, self.stratum]
        values = (values - means[:, self.stratum]) * present
        top = np.maximum(np.abs(values).max(axis=1, keepdims=True), 1e-6)

        gate = (np.stack([upper - shift, shift - lower], axis=1) / top).ravel()
        values = np.stack([values / top, -values / top], axis=1).reshape(gate.size, -1)
        present, sizes, quota = (np.repeat(x, 2, axis=0) for x in (present, sizes, quota * free))
        strata = np.broadcast_to(self.stratum, values.shape)
        order = np.lexsort((np.where(present, values, np.inf), strata))
        values, present = (np.take_along_axis(x, order, axis=1) for x in (values, present))

        # If the tails meet, the p-value is 1: each becomes everything, at half weight.
        everything = np.repeat(lower >= upper, 2)
        gate[everything] = -values.shape[1]
        # A tail that no subset reaches gives way to a second copy of the other, at half weight.
        largest = (values * (self.rank >= (sizes - quota)[:, self.stratum])).sum(axis=1)
        empty, row = gate > largest + values.shape[1] * 2.0**-50, np.arange(gate.size)
        empty &= ~empty[row ^ 1]
        source, halved = np.where(empty, row ^ 1, row), empty | empty[row ^ 1] | everything
        return Tails(values[source], present[source], quota, gate[source], np.where(halved, 0.5, 1))
