"""Westfall and Young's maxT ("Resampling-based multiple testing", algorithm 4.1).

Hypotheses are put in order of their observed statistic, the most extreme first. A resample
exceeds for the j-th if its largest statistic reaches that one's: the largest of all in the single
step, and of the j-th onward in the step-down. Those chances are ideal p-values like any others,
and maxT rejects while they stay at or below alpha.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.errors import InputError
from gpumc.numerics.devices import distribute, on_every_device
from gpumc.numerics.fingerprint import digest
from gpumc.procedures import FixedSequence
from gpumc.protocol import Costs
from gpumc.samplers import kernel
from gpumc.samplers.base import Sampler
from gpumc.samplers.comparison import Rows
from gpumc.samplers.counter import NO_KEY, padded, tile_for
from gpumc.samplers.permutation import FeatureSampler
from gpumc.samplers.schemes import Layout
from gpumc.samplers.tables import Tables, pieces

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


class Plan(NamedTuple):
    """One device's work on one table."""

    size: Any  # of the table's real rows
    wanted: Any  # for each row, of this device's resamples
    maxima: Any  # tiles × lanes: over the rows of later tables
    tiles: Any
    key: Any
    start: Any


def sweep(
    settings: kernel.Settings, table: Rows, layouts: Layout, plan: Plan
) -> tuple[Array, Array]:
    """Go through a table from its last row. Return the rows' exceedances and the new maxima."""
    layout, height = kernel.take(layouts, jnp.int32(0)), settings.rows

    def one_tile(tile: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        done = tile * settings.lanes
        weights = kernel.weights_of(settings, layout, plan.key, plan.start + done)

        def some_rows(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            totals, later = carry
            # Repeating the first row changes no maximum.
            place = plan.size - (turn + 1) * height + jnp.arange(height)
            row = jnp.maximum(place, 0)
            rows = kernel.take(table, row)
            scores = settings.comparison.score(rows, weights, layout)
            wanted = jnp.clip(plan.wanted[row] - done, 0, settings.lanes) * (place >= 0)

            def hits() -> Array:
                onward = lax.scan(
                    lambda top, x: (jnp.maximum(top, x),) * 2, later, scores, reverse=True
                )[1]
                return kernel.count_hits(onward >= rows.floor[:, None], wanted.astype(jnp.int32))

            found = lax.cond(jnp.any(wanted > 0), hits, lambda: jnp.zeros(height, jnp.int32))
            return totals.at[row].add(found), jnp.maximum(later, jnp.max(scores, axis=0))

        totals, later = lax.fori_loop(
            0, -(-plan.size // height), some_rows, (carry[0], carry[1][tile])
        )
        return totals, carry[1].at[tile].set(later)

    return lax.fori_loop(0, plan.tiles, one_tile, (jnp.zeros_like(plan.wanted), plan.maxima))


class MaxTSampler(Sampler):
    """The sampler of maxT, from that of the single hypotheses."""

    replicates = "shared"

    def __init__(self, single: FeatureSampler, procedure: MaxT) -> None:
        if not single.complete:
            raise InputError(
                "maxT relabels all features together, so none may lack a value. Leave those that "
                'do untested with nan_policy="propagate" (--nan-policy), or use the procedure holm.'
            )
        (source,), self._single, self._step_down = single.sources, single, procedure.step_down
        if source.comparison.statistic == "sam":
            raise InputError(
                "maxT is not offered for the SAM statistic. Use t, or the procedure holm."
            )
        self.size = single.size
        floors = np.concatenate(
            [source.rows(part).floor for part in pieces(np.arange(self.size), source.width)]
        )
        order = np.argsort(-floors, kind="stable")
        self._floors, self._comparison = floors[order], source.comparison
        self.subject = dataclasses.replace(single.subject, tested=single.subject.tested[order])
        ordered = dataclasses.replace(source, feature=source.feature[order])
        self._tile = tile_for(source.comparison, self.size, source.width)
        self._tables = Tables(ordered, single.memory, few=1)
        each = 1 + 2 * source.comparison.cost(source.width, source.groups)
        # Every resample is of every feature, however few hypotheses are open.
        self.costs = Costs(
            0.01, single.costs.resample + each * self.size, np.inf, single.costs.population
        )

    def draw(self, key: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return self._count(key, 0, samples)

    def enumerate(self, start: int, samples: np.ndarray) -> np.ndarray:
        return self._count(None, start, samples)

    def smallest_pvalue(self) -> Any:
        return self._single.smallest_pvalue()

    def fingerprint(self) -> str:
        return digest("maxt", self._step_down, self._single.fingerprint())

    def _count(self, key: np.ndarray | None, start: int, samples: np.ndarray) -> np.ndarray:
        devices, lanes = jax.device_count(), self._tile[1]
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
        run = on_every_device(sweep, kernel.Settings(self._comparison, *self._tile, key is None))
        span, totals = tiles * self._tile[1], np.zeros(self.size, np.int64)
        maxima = np.full((jax.device_count(), _TILES, self._tile[1]), -np.inf)
        for table in self._tables.copies():

            def plan(
                device: int, rows: np.ndarray = table.members[0], maxima: np.ndarray = maxima
            ) -> Plan:
                own = np.clip(wanted[rows] - device * span, 0, span) * self._step_down
                size, count, first = np.array([rows.size, tiles, start + device * span], np.int64)
                own = padded(own, self._tables.capacity, np.int64)
                return Plan(size, own, maxima[device], count, NO_KEY if key is None else key, first)

            counts, maxima = jax.device_get(run(table.rows, table.layouts, distribute(plan)))
            totals[table.members[0]] = counts.sum(axis=0)[: table.members[0].size]
        if self._step_down:
            return totals
        for length in np.unique(wanted[wanted > 0]):
            ordered, rows = np.sort(maxima[:, :tiles].ravel()[:length]), wanted == length
            totals[rows] = length - np.searchsorted(ordered, self._floors[rows])
        return totals
