"""One chain of simulated annealing (Hahn, Allocation, Algorithms 1 and 2).

The hypotheses are laid out in a square, and each row keeps its number of donors and its largest
gain. So a step reads a few rows, not all m hypotheses.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gpumc.allocation.exact_risk import exact
from gpumc.allocation.records import Hypotheses

# The columns of a cell. GAIN is the fall in risk from one more sample, GAIN + 1 from a jump.
SAMPLES, RISK, GAIN, BELOW = 0, 1, 2, 4


class Chain(NamedTuple):
    """An allocation, with what the next proposal needs."""

    cells: Array  # (rows, width, column)
    donors: Array  # (rows, size of move): how many can give that much
    gains: Array  # (rows, size of move): the largest gain


class Moves(NamedTuple):
    """What a phase of the annealing may do."""

    sizes: Array  # 1 and the jump
    below: Array  # whether the donors are those at or below the threshold


def _cells(k: Array, moves: Moves, h: Hypotheses) -> Array:
    here, short, long = exact(jnp.stack([k, *(k + size for size in moves.sizes)]), h)
    return jnp.stack([k, here, here - short, here - long, h.below.astype(float)], axis=-1)


def _can_give(cells: Array, size: Array, moves: Moves) -> Array:
    return (cells[..., SAMPLES] >= size) & (cells[..., BELOW] == moves.below)


def _summarise(rows: Array, moves: Moves) -> tuple[Array, Array]:
    donors = _can_give(rows[:, :, None], moves.sizes, moves).sum(axis=1, dtype=jnp.int32)
    return donors, rows[..., GAIN : GAIN + 2].max(axis=1)


def begin(k: Array, moves: Moves, h: Hypotheses) -> Chain:
    """Return the chain that stands at k. Cells that fill up the square neither give nor gain."""
    width = math.isqrt(k.size)
    cells = jnp.pad(_cells(k, moves, h), ((0, -k.size % width), (0, 0)), constant_values=-2)
    rows = cells.reshape(-1, width, cells.shape[-1])
    return Chain(rows, *_summarise(rows, moves))


def column(chain: Chain, which: int, h: Hypotheses) -> Array:
    """Return one value for each hypothesis."""
    return chain.cells[..., which].ravel()[: h.p.size]


def _locate(counts: Array, rank: Array) -> tuple[Array, Array]:
    """Return the group that holds the item of this rank, and the item's rank in that group."""
    passed = jnp.cumsum(counts, dtype=jnp.int32) <= rank
    return jnp.minimum(passed.sum(), counts.size - 1), rank - jnp.sum(counts * passed)


def _best(chain: Chain, long: Array, row: Array, place: Array) -> Array:
    """Return who gains most, the donor at (row, place) aside."""
    rows, width, _ = chain.cells.shape

    def gains_in(other: Array) -> Array:
        is_donor = (other == row) & (jnp.arange(width) == place)
        return jnp.where(is_donor, -2, chain.cells[other, :, GAIN + long])

    top = jnp.argmax(jnp.where(jnp.arange(rows) == row, gains_in(row).max(), chain.gains[:, long]))
    return top * width + jnp.argmax(gains_in(top))


def step(
    chain: Chain, chances: Array, temperature: Array, moves: Moves, h: Hypotheses, best: bool
) -> Chain:
    """Propose to move resamples from a random donor to a recipient; accept or decline.

    `chances` holds four uniform numbers.
    """
    width = chain.cells.shape[1]
    long = (chances[0] < 0.5).astype(int)
    size, donors = moves.sizes[long], chain.donors[:, long]
    row, rank = _locate(donors, (chances[1] * donors.sum()).astype(jnp.int32))
    place, _ = _locate(_can_give(chain.cells[row], size, moves), rank)
    recipient = _best(chain, long, row, place) if best else (chances[2] * h.p.size).astype(int)
    pair = jnp.minimum(jnp.stack([row * width + place, recipient]), h.p.size - 1)
    rows, places = jnp.divmod(pair, width)

    old = chain.cells[rows, places]
    new = _cells(jnp.maximum(old[:, SAMPLES] + size * jnp.array([-1, 1]), 0), moves, h.at(pair))
    # The donor competes for its own samples too, and is the best where any other raises the risk.
    tolerated = 0 if best else -temperature * jnp.log(chances[3])
    rise = jnp.sum(new[:, RISK] - old[:, RISK])
    accept = donors.any() & (pair[0] != pair[1]) & (rise <= tolerated)
    cells = chain.cells.at[rows, places].set(jnp.where(accept, new, old))
    donors, gains = _summarise(cells[rows], moves)
    return Chain(cells, chain.donors.at[rows].set(donors), chain.gains.at[rows].set(gains))
