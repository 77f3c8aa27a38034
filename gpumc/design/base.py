"""The design of a study: which samples are used, and what may be exchanged with what."""

import dataclasses
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Design:
    """The data's columns that are used, in order of stratum and then of group.

    Arrays have an entry for each of those columns.
    """

    columns: np.ndarray
    stratum: np.ndarray  # labels move only within one
    group: np.ndarray
    names: tuple[str, ...]  # of the groups; none for one sample or a correlation
    description: str
    partner: np.ndarray | None = None  # the columns to subtract, where pairs become differences
    predictor: np.ndarray | None = None  # the numbers to correlate with
    nuisance: np.ndarray | None = None  # float64 (covariate columns, samples)
    paired: bool = False
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # A run that began in a checkpoint of format 1 keeps the test that it began with. There, blocks
    # restricted the permutations but did not enter the model, and fewer near-ties were ties.
    format_1: bool = False

    @property
    def groups(self) -> int:
        """How many groups there are among the columns."""
        return int(self.group.max()) + 1

    @property
    def signed(self) -> bool:
        """Whether the null hypothesis is symmetry about zero, so that the model has no mean."""
        return self.predictor is None and self.groups == 1

    @property
    def shuffled(self) -> bool:
        """Whether the model tells apart the samples of a group, so that whole samples must move."""
        return self.predictor is not None or self.nuisance is not None

    @property
    def block(self) -> np.ndarray:
        """The samples that share a mean in the model."""
        return 0 * self.stratum if self.format_1 else self.stratum

    def cells(self, present: np.ndarray) -> np.ndarray:
        """Count the values that each row has, by stratum and group."""
        code = self.stratum * self.groups + self.group
        starts = np.flatnonzero(np.diff(code, prepend=-1))
        counts = np.zeros((len(present), (self.stratum[-1] + 1) * self.groups), np.int64)
        counts[:, code[starts]] = np.add.reduceat(present, starts, axis=1, dtype=np.int64)
        return counts.reshape(len(present), -1, self.groups)

    def differences(self) -> "Design":
        """Return a paired design as one sample of differences."""
        zeros = np.zeros(self.columns.size // 2, np.int64)
        first, second = self.columns[::2], self.columns[1::2]
        return dataclasses.replace(self, columns=first, partner=second, stratum=zeros, group=zeros)
