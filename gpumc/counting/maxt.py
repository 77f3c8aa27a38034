"""The maxT kernel: running maxima of the scores, from the last row to the first."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpumc.counting import kernel
from gpumc.counting.scorer import Rows
from gpumc.design.schemes import Layout
from gpumc.numerics.arrays import Tensor, take


class Sweep(NamedTuple):
    """One device's work on one table."""

    size: Tensor  # int64 (): of the table's real rows
    wanted: Tensor  # int64 (rows,): of this device's resamples
    maxima: Tensor  # float64 (tiles, lanes): over the rows of later tables
    tiles: Tensor  # int64 ()
    key: Tensor  # uint32 (2,)
    start: Tensor  # int64 (): the number of the first resample


def sweep(tiling: kernel.Tiling, table: Rows, layouts: Layout, plan: Sweep) -> tuple[Array, Array]:
    """Go through a table from its last row. Return the rows' exceedances and the new maxima."""
    layout, height = take(layouts, jnp.int32(0)), tiling.rows

    def one_tile(tile: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        done = tile * tiling.lanes
        resamples = kernel.resamples_of(tiling, layout, plan.key, plan.start + done)
        weights = tiling.scorer.weights(resamples, layout, float)

        def some_rows(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            totals, later = carry
            # Repeating the first row changes no maximum.
            place = plan.size - (turn + 1) * height + jnp.arange(height)
            row = jnp.maximum(place, 0)
            rows = take(table, row)
            scores = tiling.scorer.score(rows, weights)
            wanted = jnp.clip(plan.wanted[row] - done, 0, tiling.lanes) * (place >= 0)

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
