"""Features of the data as the rows that a kernel needs."""

import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from gpumc.counting.scorer import FeatureScorer, Rows
from gpumc.design.base import Design
from gpumc.design.features import Features, compact, read_features
from gpumc.design.schemes import Layout
from gpumc.numerics.arrays import Tensor, namespace
from gpumc.statistics.base import Statistic


@dataclass
class FeatureSource:
    """The hypothesis with index i is the row `feature[i]` of the data."""

    data: Any
    design: Design
    statistic: Statistic | None  # None for a user's function
    scorer: FeatureScorer
    feature: np.ndarray
    signature: np.ndarray
    width: int  # of the rows that the kernel gets, which may be padded
    gaps: bool = field(default=True, kw_only=True)  # whether any value may be absent

    @property
    def groups(self) -> int:
        """The number of groups."""
        return self.design.groups

    def features(self, index: np.ndarray) -> Features:
        """Return those hypotheses' data."""
        if isinstance(self.data, jax.Array):
            return self._traced_features
        return read_features(self.data, self.feature[index], self.design)

    @functools.cached_property
    def _traced_features(self) -> Features:
        """Traced data are read whole, and only once."""
        return read_features(self.data, self.feature, self.design)

    def prepare(self, index: np.ndarray) -> tuple[Rows, np.ndarray]:
        """Return rows in the design's own columns, and which values they have."""
        features = self.features(index)
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.scorer.prepare(features, self.design, self.statistic), features.present

    def rows(self, index: np.ndarray) -> Rows:
        """Return rows with the values that they have first."""
        rows, present = self.prepare(index)
        masks = {"values": present, "float32": present, "basis": present[:, None]}
        parts = {name: getattr(rows, name) for name in masks}
        return rows._replace(
            **{k: self._widened(compact(x, masks[k])) for k, x in parts.items() if x is not None}
        )

    def layouts(self, index: np.ndarray) -> Layout:
        """Return those hypotheses' layouts."""
        design, everyone = self.design, np.ones((index.size, self.design.columns.size), bool)
        present = self.features(index).present if self.gaps else everyone
        stratum, group = (
            self._widened(compact(namespace(present, x).where(present, x, -1), present), -1)
            for x in (design.stratum, design.group)
        )
        basis = self.scorer.basis(present, design)
        if self.scorer.scheme.by_position:
            basis = self._widened(compact(basis, present[:, None]))
        elif self.statistic is None:
            basis = basis[:, :0, :0]
        return self.scorer.scheme.layout(stratum, group, design.groups, basis)

    def _widened(self, values: Tensor, fill: int = 0) -> Any:
        spare = [(0, 0)] * (values.ndim - 1) + [(0, self.width - values.shape[-1])]
        return namespace(values).pad(values, spare, constant_values=fill)


Placed = tuple[FeatureSource, np.ndarray]  # a source, and the places of its hypotheses among all
