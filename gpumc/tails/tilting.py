"""Importance sampling of the tails of one sum, for the open rows of a table."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.counting.table import Table, Work
from gpumc.design.base import Design
from gpumc.numerics.arrays import take
from gpumc.numerics.batching import batch_max, positions, when
from gpumc.numerics.bits import fold
from gpumc.protocol import BLOCK, TILTED, Batch
from gpumc.tails.shortcut import Shortcut
from gpumc.tails.tilt import Grid, tilt_of
from gpumc.tails.tilted_bundles import LANES, SLOTS, Prepared, prepared, tile_of_bundles


@dataclass(frozen=True)
class Tilting(Shortcut):
    """Tilted bundles of a sum over the first group, or over signs."""

    kind = TILTED

    grid: Grid

    @classmethod
    def of(cls, design: Design, width: int, sparse: bool) -> "Tilting":
        """Return the tilting of rows of that width. A sparse row leaves out some zeros."""

        # Spare slots and parts let nearby designs share a compiled program.
        def slots_for(values: int) -> int:
            return next(size for size in (2, 4, 8, 16, 24, SLOTS) if size >= values)

        def parts_for(parts: int) -> int:
            return parts + -parts % (8 if parts > 8 else 2)

        if design.signed:
            return cls(Grid(2, parts_for(width), 0, "signs"))
        lengths = np.bincount(design.stratum)
        most = longest = int(lengths.max())
        if isinstance(design.group, np.ndarray):
            most = int(np.bincount(design.stratum, design.group == 0).max())
        most = width if sparse else max(32, 1 << (most - 1).bit_length())
        if lengths.size == 1:
            parts = parts_for(-(-width // SLOTS))
            return cls(
                Grid(slots_for(-(-width // parts)), parts, most, "zeros" if sparse else "one")
            )
        slots = slots_for(-(-longest // -(-longest // SLOTS)))
        parts = parts_for(int(np.sum(-(-lengths // slots))))
        return cls(Grid(slots, parts, most * (longest > slots), "strata"))

    def costs(self, table: Any) -> dict[str, Any]:
        slots, parts, most, _ = self.grid
        return {"tilted": (10 + parts * (0.45 * slots + 2.5)) * (1 + (most > 0) * parts / 50)}

    @property
    def bytes(self) -> int:
        """The least memory that it needs."""
        return self._table_bytes + self._bundles * self._bundle_bytes

    @property
    def _bundles(self) -> int:
        """The bundles in a tile."""
        return int(np.clip(2 ** np.floor(np.log2(2**9 / self.grid.parts)), 8, 128))

    @property
    def _table_bytes(self) -> int:
        slots, parts, most, _ = self.grid
        return 32 * parts * (most + 1 + slots * (slots + 2) + 512 * -(-slots // 8))

    @property
    def _bundle_bytes(self) -> int:
        return 16 * (self.grid.parts * (self.grid.slots + 2 * LANES) + LANES**2)

    def draw(self, table: Table, work: Work) -> Batch:
        wanted = work.wanted // BLOCK
        found = (jnp.zeros((wanted.size, 2), int), jnp.zeros((wanted.size, 2)))
        sums, scales = (self._together if work.gpu else self._in_turn)(table, work, wanted, found)
        return Batch(sums[:, 0], work.wanted, sums[:, 1], scales[:, 0], scales[:, 1])

    def _prepared(self, table: Table, work: Work, row: Array) -> Prepared:
        # With a key of its own, a hypothesis's draws do not depend on the others.
        own = fold(work.key, take(table.number, row))
        return prepared(self.grid, tilt_of(self.grid, *table.hypothesis(row)), own, bool(work.gpu))

    def _in_turn(self, table: Table, work: Work, wanted: Array, found: Any) -> Any:
        rows, size = positions(wanted > 0, wanted.size), self._bundles

        def one_row(at: Array, found: Any) -> Any:
            row, first = rows[at], (work.turn + at) % work.turns
            steps = -((first + wanted[row] // -size) // work.turns)

            def drawn() -> Any:
                own = self._prepared(table, work, row)

                def one_tile(step: Array, sums: Array) -> Array:
                    numbers = (first + step * work.turns) * size + jnp.arange(size)
                    return sums + tile_of_bundles(self.grid, own, numbers, wanted[row], False)

                sums = lax.fori_loop(0, steps, one_tile, jnp.zeros(2, int))
                return found[0].at[row].set(sums), found[1].at[row].set(own.scale)

            return when(steps > 0, drawn, found)

        return lax.fori_loop(0, jnp.sum(wanted > 0), one_row, found)

    def _together(self, table: Table, work: Work, wanted: Array, found: Any) -> Any:
        """Do the same with many rows and tiles in each step, since a GPU waits at every one."""
        # Each tile has a copy of its row's tables, which take about the room of 64 bundles.
        room, size = table.memory / (4 * work.gpu), max(self._bundles, 64)
        batch = int(np.clip(room / (2 * self._table_bytes), 1, min(wanted.size, 256)))
        each = size * self._bundle_bytes + self._table_bytes
        together, rows = (
            int(np.clip(room / each, 1, 512)),
            positions(wanted > 0, wanted.size + batch),
        )

        def some_rows(step: Array, found: Any) -> Any:
            row = lax.dynamic_slice(rows, (step * batch,), (batch,))
            real = jnp.where(row < wanted.size, row, row[0] % wanted.size)
            own = jax.vmap(functools.partial(self._prepared, table, work))(real)
            bundles = wanted.at[row].get(mode="fill", fill_value=0)
            tiles = -(bundles // -size)
            ends = jnp.cumsum(tiles)

            def one_tile(tile: Array) -> tuple[Array, Array]:
                at = jnp.minimum(jnp.sum(ends <= tile), batch - 1)
                numbers = (tile - ends[at] + tiles[at]) * size + jnp.arange(size)
                return row[at], tile_of_bundles(
                    self.grid, take(own, at), numbers, bundles[at], True
                )

            def some_tiles(step: Array, sums: Array) -> Array:
                first = (work.turn + step * work.turns) * together
                at, more = jax.vmap(one_tile)(first + jnp.arange(together))
                return sums.at[at].add(more, mode="drop")

            steps = batch_max(-((work.turn + ends[-1] // -together) // work.turns))
            sums = lax.fori_loop(0, steps, some_tiles, found[0])
            return sums, found[1].at[row].set(own.scale, mode="drop")

        return lax.fori_loop(0, batch_max(-(jnp.sum(wanted > 0) // -batch)), some_rows, found)
