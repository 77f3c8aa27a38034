"""Running the plain kernel over tables and devices."""

import numpy as np

from gpumc.counting import kernel
from gpumc.counting.scorer import Scorer
from gpumc.counting.tables import RowSource, Table, Tables
from gpumc.numerics.devices import device_count, in_turns, on_accelerator
from gpumc.numerics.shapes import capacity, padded

NO_KEY = np.zeros(2, np.uint32)


def tile_for(scorer: Scorer, size: int, width: int) -> tuple[int, int]:
    """Return a tile's rows and resamples: for a CPU's cache, or enough to fill a GPU."""
    rows, lanes = scorer.tile
    most = 2**20
    if on_accelerator():
        rows, lanes, most = 16 * rows, 16 * lanes, 2**25
    elif width > 400:
        lanes //= 2  # long rows round more, and one sum in doubt has its row's tile counted again
    while lanes > 16 and lanes * width > most:
        lanes //= 2
    while rows > 8 and (rows * width > most or rows >= 2 * size):
        rows //= 2
    return rows, lanes


def resample_cost(source: RowSource, scorer: Scorer) -> float:
    """Return the nominal nanoseconds that a resample costs, however few rows want it."""
    rows = min(scorer.tile[0], 2 * kernel.FEW_ROWS)
    return scorer.scheme.cost(source.width, source.groups) + rows * scorer.cost(source.width)


class Counter:
    """Counts exceedances for the hypotheses of one source."""

    def __init__(self, source: RowSource, scorer: Scorer, memory: int) -> None:
        self.scorer, self._signature = scorer, source.signature
        self.tile = tile_for(scorer, capacity(source.signature.size, 256), source.width)
        self.tables = Tables(source, memory, few=self.tile[0])
        self.cost = scorer.cost(source.width)
        self.overhead = resample_cost(source, scorer)
        self._kinds = int(source.signature.max()) + 1

    def work(self, samples: np.ndarray) -> float:
        """Return the nominal nanoseconds of counting."""
        longest = np.zeros(self._kinds, samples.dtype)
        if self._kinds > 1:
            np.maximum.at(longest, self._signature, samples)
        resamples = longest.sum() if self._kinds > 1 else samples.max()
        return float(self.cost * samples.sum() + self.overhead * resamples)

    def count(self, key: np.ndarray | None, start: int, samples: np.ndarray) -> np.ndarray:
        """Return the exceedances among random resamples, or without a key among listed ones."""
        totals = np.zeros(samples.size, np.int64)
        if samples.any():
            for table in self.tables.covering(np.flatnonzero(samples)):
                self._add(totals, table, key, start, samples)
        return totals

    def _add(
        self,
        totals: np.ndarray,
        table: Table,
        key: np.ndarray | None,
        start: int,
        samples: np.ndarray,
    ) -> None:
        slots = [_slots(table, device, samples) for device in range(device_count())]
        length, kinds = self.tables.capacity + self.tile[0], self.tables.layouts
        tiles, stacks = -(-int(samples.max()) // self.tile[1]), slots[0].size // (4 * self.tile[0])
        # A lone device's turns share out the resamples, or the rows if there are more of those.
        by_rows = not table.copied and (len(slots) > 1 or (tiles < 4 and stacks > tiles))

        def rows_of(turn: int, turns: int) -> np.ndarray:
            if len(slots) > 1:
                return slots[turn]
            return slots[0][turn::turns] if by_rows else slots[0]

        def share(device: int, turn: int, turns: int) -> tuple[kernel.Tasks]:
            rows = rows_of(turn, turns)
            layout = table.layout[device][rows]
            edges = np.flatnonzero(np.diff(layout, prepend=-1, append=-1))
            place = (0, 1) if by_rows else (turn, turns)
            tasks, *numbers = np.array([max(edges.size - 1, 0), start, *place], np.int64)
            plan = kernel.Tasks(
                padded(rows, length, np.int32),
                padded(samples[table.members[device][rows]], length, np.int64),
                padded(edges, kinds + 1, np.int32),
                padded(layout[edges[:-1]], kinds, np.int32),
                tasks,
                NO_KEY if key is None else key,
                *numbers,
            )
            return (plan,)

        settings = kernel.Tiling(self.scorer, *self.tile, key is None, on_accelerator())
        resident, pieces = (table.rows, table.layouts), stacks if by_rows else tiles
        counts = in_turns(kernel.count, settings, resident, share, pieces)
        for turn, found in enumerate(counts):
            rows = rows_of(turn, len(counts))
            totals[table.members[turn % len(slots)][rows]] += found[: rows.size]


def _slots(table: Table, device: int, samples: np.ndarray) -> np.ndarray:
    """Return the device's rows that want samples, by layout, the most wanted first."""
    wanted = samples[table.members[device]]
    rows = np.flatnonzero(wanted)
    return rows[np.lexsort((-wanted[rows], table.layout[device][rows]))]
