"""Reading some features of the data as float64, whatever holds them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpumc.design.base import Design
from gpumc.design.ranks import mid_ranks
from gpumc.numerics.arrays import ROUNDING, Same, Tensor, largest, namespace, run_totals

# Values often come from a subtraction, which loses digits. Those that agree to this are ties.
AGREEMENT = 2.0**-36


class Features(NamedTuple):
    """Rows of the design's columns. Values and noise may be traced; `present` never is."""

    values: Tensor  # float64 (rows, samples); zero where absent
    present: np.ndarray  # bool (rows, samples)
    noise: Tensor  # float64 (rows, samples): how far a value can be from the number meant
    infinite: Tensor  # bool (rows,)

    @property
    def counts(self) -> np.ndarray:
        """How many values each row has."""
        return np.count_nonzero(self.present, axis=1)

    @property
    def patterns(self) -> np.ndarray:
        """`present`, or only its first row if no value is absent."""
        return self.present[:1] if self.present.all() else self.present

    def ranked(self, design: Design) -> "Features":
        """Return mid-ranks: of the sizes for sign flips, and after the block means are out."""
        values, noise, xp = self.values, 2 * self.noise, namespace(self.values)
        if design.format_1:
            noise = noise.sum(axis=1, keepdims=True) / np.maximum(self.counts, 1)[:, None]
            noise = xp.broadcast_to(noise * design.signed, values.shape)
        elif design.block[-1]:
            values = centred(values, self.present, design.block)
            rounding = 32 * ROUNDING * largest(values, keepdims=True)
            noise = noise + block_means(noise, self.present, design.block) + rounding
        counted = self.present & (xp.abs(values) > 2 * noise) if design.signed else self.present
        sizes = xp.where(counted, abs(values) if design.signed else values, np.nan)
        ranks = mid_ranks(sizes, noise) * counted
        ranks = ranks * xp.sign(values) if design.signed else ranks
        return self._replace(values=ranks, noise=xp.zeros_like(ranks))


def block_means(values: Same, present: np.ndarray, block: np.ndarray) -> Same:
    """Return the mean of each value's block, in a shape that broadcasts against the values."""
    shown = present[:1] if present.all() else present
    means = run_totals(values / np.maximum(run_totals(shown * 1.0, block), 1)[:, block], block)
    # Indexing would lay the rows out by columns, and change the order in which they are summed.
    return namespace(means).take(means, block, axis=1) if block[-1] else means


def centred(values: Same, present: np.ndarray, block: np.ndarray) -> Same:
    """Return the values less their block's mean."""
    for _ in range(2):  # the second pass removes the rounding of a large mean
        values = namespace(values).multiply(values - block_means(values, present, block), present)
    return values


def compact(values: Tensor, present: np.ndarray) -> Tensor:
    """Return each row of `values` with the entries that are present first, in order."""
    xp = namespace(values)
    if present.all():
        return xp.broadcast_to(values, present.shape)
    order = np.argsort(~present, axis=1, kind="stable")
    return xp.take_along_axis(xp.broadcast_to(values, present.shape), order, axis=1)


def read_rows(data: Any, rows: np.ndarray) -> Any:
    """Return those rows of a features-by-samples array, memory map or sparse matrix."""
    consecutive = rows[-1] - rows[0] == rows.size - 1 and (np.diff(rows) == 1).all()
    return data[rows[0] : rows[-1] + 1] if consecutive else data[rows]


def is_sparse(block: Any) -> bool:
    """Tell whether some rows are a sparse matrix."""
    return hasattr(block, "toarray")


def dense(block: Any) -> Tensor:
    """Return rows from `read_rows` as an array."""
    if isinstance(block, jax.Array):
        return block
    return block.toarray() if is_sparse(block) else np.asarray(block)


@np.errstate(over="ignore", invalid="ignore")  # see `out_of_range`
def read_features(data: Any, rows: np.ndarray, design: Design) -> Features:
    """Return those rows of the data. In traced data, any value that is not finite is "infinite"."""
    block = dense(read_rows(data, rows))
    parts = [design.columns] if design.partner is None else [design.columns, design.partner]
    xp = namespace(block)
    infinite: Tensor
    values = xp.take(block, np.concatenate(parts), axis=1)
    if xp is jnp:
        present, infinite = np.ones(values.shape, bool), out_of_range(largest(values.astype(float)))
        infinite |= jnp.isnan(values).any(axis=1)
        values = jnp.where(infinite[:, None], 0, values)
    else:
        values = np.ascontiguousarray(values)
        present, infinite = np.isfinite(values), np.zeros(rows.size, bool)
        if not present.all():
            infinite = np.isinf(values).any(axis=1)
            if design.partner is not None:
                present = np.tile(np.logical_and(*np.split(present, 2, axis=1)), 2)
            elif design.paired:
                present = np.repeat(present[:, ::2] & present[:, 1::2], 2, axis=1)
            values = np.where(present, values, 0)
    values, noise = as_float64(values)
    inexact = noise.any(axis=1, keepdims=True)
    if design.partner is not None:
        values, noise = xp.subtract(*xp.split(values, 2, axis=1)), sum(xp.split(noise, 2, axis=1))
        present = present[:, : design.columns.size]
    if not design.format_1:
        # An offset that is common to a block is no measure of how alike its values are.
        spread = values if design.signed else values - block_means(values, present, design.block)
        spread = 2 * largest(spread * present, keepdims=True)
        noise = xp.maximum(noise, AGREEMENT * inexact * xp.minimum(abs(values), spread))
    return Features(values, present, noise, infinite)


def out_of_range(sizes: Same) -> Same:
    """Tell which sizes are so near the ends of float64 that their sums or squares would be lost."""
    wide = namespace(sizes).asarray(sizes, float)
    return ~(wide < 1e280) | ((wide > 0) & (wide < 1e-280))


def as_float64(values: Same) -> tuple[Same, Same]:
    """Return finite rows of any real type as float64, and each value's rounding."""
    short = values.dtype in (np.float16, np.float32)
    xp = namespace(values)
    values = _as_decimals(values) if short else xp.asarray(values, float)
    sizes = xp.abs(values)
    whole = (values == xp.rint(values)).all(axis=1) & (sizes.max(axis=1) < 2**53)
    return values, sizes * (ROUNDING * ~whole[:, None])


def _as_decimals(values: Same) -> Same:
    """Widen short floats. A row of short decimals gets those, so that 0.1 + 0.2 ties 0.3."""
    xp, wide = namespace(values), values.astype(float)
    step = largest(wide, keepdims=True) * float(np.finfo(values.dtype).eps)
    power = 10.0 ** xp.maximum(-xp.ceil(xp.log10(xp.maximum(step, 1e-22))), 0)
    decimals = xp.rint(wide * power) / power
    short = (decimals.astype(values.dtype) == values).all(axis=1, keepdims=True)
    return xp.where(short, decimals, wide)
