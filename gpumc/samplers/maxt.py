"""Westfall and Young's maxT ("Resampling-based multiple testing", algorithm 4.1).

Hypotheses are put in order of their observed statistic, the most extreme first. A resample
exceeds for the j-th if its largest statistic reaches that one's: the largest of all in the single
step, and of the j-th onward in the step-down. Those chances are ideal p-values like any others,
and maxT rejects while they stay at or below alpha.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gpumc.counting.counter import NO_KEY, tile_for
from gpumc.counting.kernel import Tiling
from gpumc.counting.maxt import Sweep, sweep
from gpumc.counting.tables import Tables
from gpumc.errors import InputError
from gpumc.numerics.arrays import pieces
from gpumc.numerics.devices import device_count, distribute, on_every_device
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.shapes import capacity, padded
from gpumc.procedures import FixedSequence
from gpumc.protocol import Costs
from gpumc.samplers.base import CountingSampler
from gpumc.samplers.permutation import FeatureSampler

# The tiles of resamples that one device takes in one call.
_TILES = 32


@dataclass(frozen=True)
class MaxT(FixedSequence):
    """The step-down form."""

    name = "maxt"
    title = "Westfall-Young step-down maxT"
    step_down = True


@dataclass(frozen=True)
class SingleStepMaxT(MaxT):
    """The single-step form."""

    name = "maxt-single-step"
    title = "Westfall-Young single-step maxT"
    step_down = False


MAX_T = {procedure.name: procedure for procedure in (MaxT(), SingleStepMaxT())}


class MaxTSampler(CountingSampler):
    """The sampler of maxT, from that of the single hypotheses."""

    def __init__(self, single: FeatureSampler, procedure: MaxT) -> None:
        if not single.complete:
            raise InputError(
                "maxT relabels all features together, so none may lack a value. Leave those that "
                'do untested with nan_policy="propagate" (--nan-policy), or use the procedure holm.'
            )
        if len(single.tests) > 1:
            raise InputError(
                "maxT needs one relabelling for all hypotheses, and each comparison has its own. "
                "Compare two groups, or use the procedure holm."
            )
        source, self._single, self._procedure = single.tests[0].whole, single, procedure
        self._step_down = procedure.step_down
        if source.statistic and not source.statistic.maxt:
            raise InputError(
                f"maxT is not offered for the {source.statistic.title}. Use t, or holm."
            )
        self.size = single.size
        floors = np.concatenate(
            [source.rows(part).floor for part in pieces(np.arange(self.size), source.width)]
        )
        order = np.argsort(-floors, kind="stable")
        self._floors, self._scorer = floors[order], source.scorer
        self.subject = dataclasses.replace(single.subject, tested=single.subject.tested[order])
        ordered = dataclasses.replace(source, feature=source.feature[order])
        self._tile = tile_for(source.scorer, capacity(self.size, 256), source.width)
        self._tables = Tables(ordered, single.memory, few=1)
        each = 2 + 2.5 * source.scorer.cost(source.width)
        # Every resample is of every feature, however few hypotheses are open.
        rows = max(self.size, source.scorer.tile[0] // 2)
        resample = source.scorer.scheme.cost(source.width, source.groups) + each * rows
        self.costs = Costs(0.01, resample, np.inf, single.costs.population)

    def _of_format_1(self) -> "MaxTSampler":
        return MaxTSampler(self._single._of_format_1(), self._procedure)

    def smallest_pvalue(self) -> Any:
        return self._single.smallest_pvalue()

    def fingerprint(self) -> str:
        return digest("maxt", self._step_down, self._single.fingerprint())

    def _count(self, key: np.ndarray | None, start: int, samples: np.ndarray) -> np.ndarray:
        devices, lanes = device_count(), self._tile[1]
        totals, most = np.zeros(self.size, np.int64), int(samples.max())
        for done in range(0, most, devices * _TILES * lanes):
            tiles = min(-(-(most - done) // (devices * lanes)), _TILES)
            wanted = np.clip(samples - done, 0, devices * tiles * lanes)
            totals += self._some(key, start + done, wanted, tiles)
        return totals

    def _some(
        self, key: np.ndarray | None, start: int, wanted: np.ndarray, tiles: int
    ) -> np.ndarray:
        """Count among `tiles` tiles of resamples on each device."""
        run = on_every_device(sweep, Tiling(self._scorer, *self._tile, key is None))
        span, totals = tiles * self._tile[1], np.zeros(self.size, np.int64)
        maxima = np.full((device_count(), _TILES, self._tile[1]), -np.inf)
        for table in self._tables.copies():

            def plan(
                device: int, rows: np.ndarray = table.members[0], maxima: np.ndarray = maxima
            ) -> Sweep:
                own = np.clip(wanted[rows] - device * span, 0, span) * self._step_down
                size, count, first = np.array([rows.size, tiles, start + device * span], np.int64)
                own = padded(own, self._tables.capacity, np.int64)
                return Sweep(
                    size, own, maxima[device], count, NO_KEY if key is None else key, first
                )

            counts, maxima = jax.device_get(run(table.rows, table.layouts, distribute(plan)))
            totals[table.members[0]] = counts.sum(axis=0)[: table.members[0].size]
        if self._step_down:
            return totals
        for length in np.unique(wanted[wanted > 0]):
            ordered, rows = np.sort(maxima[:, :tiles].ravel()[:length]), wanted == length
            totals[rows] = length - np.searchsorted(ordered, self._floors[rows])
        return totals
