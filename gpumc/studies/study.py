"""The record of a simulation study."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpumc.methods.base import Method

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    "misclassified",
    "false_rejections",
    "false_acceptances",
    "undecided",
    "forced",
    "rejected",
    "ideal_rejections",
    "samples",
)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `simulate` found: one count for each replicate, against the ideal verdicts.

    `false_rejections` are hypotheses that the ideal p-values accept, `false_acceptances` ones
    that they reject, and `misclassified` is their sum. `forced` verdicts are counted with the
    decided ones. `samples` is the total that a replicate used. With `details=True`, `verdict`,
    `pvalue` and `allocation` (resamples) have a row for each replicate.
    """

    method: Method
    seed: int
    false_rejections: np.ndarray
    false_acceptances: np.ndarray
    undecided: np.ndarray
    forced: np.ndarray
    rejected: np.ndarray
    ideal_rejections: np.ndarray
    samples: np.ndarray
    verdict: np.ndarray | None = None
    pvalue: np.ndarray | None = None
    allocation: np.ndarray | None = None

    @property
    def misclassified(self) -> np.ndarray:
        """The decided verdicts that differ from the ideal ones."""
        return self.false_rejections + self.false_acceptances

    @property
    def promise(self) -> str:
        """What the method promises, as `Result.promise` says it."""
        return self.method.promise

    def to_frame(self) -> "pd.DataFrame":
        """Return the counts, with a row for each replicate."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in _COLUMNS}).rename_axis(
            "replicate"
        )

    def summary(self) -> "pd.DataFrame":
        """Return each count's mean and standard error, and the share of runs with any error."""
        frame = self.to_frame().assign(any_misclassified=self.misclassified > 0).astype(float)
        return frame.agg(["mean", "sem"]).T.rename(columns={"sem": "standard_error"})

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.4g}".format)
        return f"{len(self.samples)} replicates of {self.method.title}; seed {self.seed}\n{table}"
