"""The exact p-value of one sum, by listing each half of the samples on its own.

A subset's sum is a sum over the left half plus one over the right. So 2ⁿ subsets are counted from
two sorted lists of about 2^(n/2) sums. See Horowitz and Sahni, "Computing partitions with
applications to the knapsack problem".

A subset is one whole number: its sum in fixed point, and above that how many values it has taken
from the current stratum, beyond the fewest that can still meet the quota.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.counting.scorer import Rows
from gpumc.counting.table import Table, Work
from gpumc.design.schemes import Layout, most_listed
from gpumc.numerics.arrays import take
from gpumc.protocol import HALVES, Batch
from gpumc.tails import sorted_sums
from gpumc.tails.shortcut import Shortcut, each_row
from gpumc.tails.sorted_sums import END, Value
from gpumc.tails.zeros import log_patterns

# Longer lists, of which three take 200 MB, are not offered.
LONGEST = 2**23
MOST_STORED = 36
# A row's sums are below 2²⁴. Rounding to this scale stays within the tolerance of its gates.
_SCALE, _TAKEN = 2.0**29, 2**55
_MOST_TAKEN = 63


def lengths(sizes: np.ndarray, quotas: np.ndarray | None) -> tuple[float, float]:
    """Return the lengths of both lists, for strata of those sizes. Signs have no quotas."""
    cut = int(sizes.sum()) // 2
    if quotas is None:
        return 2.0 ** min(cut, 64), 2.0 ** min(int(sizes.sum()) - cut, 64)
    if np.minimum(quotas, sizes - quotas).sum() > 52:
        return np.inf, np.inf
    left = np.clip(cut - (np.cumsum(sizes) - sizes), 0, sizes)

    def ways(places: int, size: int, quota: int) -> int:
        taken = range(max(quota - size + places, 0), min(quota, places) + 1)
        return sum(math.comb(places, each) for each in taken)

    found = [
        math.prod(map(ways, places.tolist(), sizes.tolist(), quotas.tolist()))
        for places in (left, sizes - left)
    ]
    return float(min(found[0], 2**64)), float(min(found[1], 2**64))


@dataclass(frozen=True)
class Halves(Shortcut):
    """Lists of at most `longest` sums. `form` is "signs", "strata", or "zeros" for sparse rows."""

    kind = HALVES

    form: str
    longest: int

    def costs(self, table: Any) -> dict[str, Any]:
        return {}

    def draw(self, table: Table, work: Work) -> Batch:
        open_ = work.wanted > 0

        def listed(longest: int, open_: Array) -> Array:
            batch = (
                int(np.clip(table.memory / (200 * longest * work.gpu), 1, 256)) if work.gpu else 1
            )
            pvalue = functools.partial(self._pvalue, table, longest, bool(work.gpu))
            return each_row(pvalue, open_, work, min(batch, open_.size))

        if self.form != "zeros":
            return Batch(0 * work.wanted, work.wanted, pvalue=listed(self.longest, open_))
        # A row pays for all the room in its lists, so there are a few sizes.
        stored = jnp.count_nonzero(table.rows.values, axis=1)
        steps = [0, 16, 26, MOST_STORED]
        found = (
            listed(2 ** (most // 2), open_ & (stored <= most) & (stored > fewer))
            for fewer, most in zip(steps, steps[1:], strict=False)
        )
        return Batch(0 * work.wanted, work.wanted, pvalue=functools.reduce(jnp.fmax, found))

    def _items(self, row: Rows, layout: Layout) -> tuple[Array, Array]:
        """Return both halves' values in the order of adding, and how many turns that takes.

        The left half is added from the first value on, and the right from the last back. A value is
        three numbers: what taking it adds to a subset, how much the fewest that must have been
        taken rises with it, and how many more than those may have been taken.
        """
        real, width = layout.group >= 0, row.values.size
        total = jnp.count_nonzero(row.values) if self.form == "zeros" else jnp.sum(real)
        count, turns = (total + np.arange(2)[:, None]) // 2, (total + 3) // 4
        # What a half lacks comes first, while its list is short, and can never be taken.
        step = np.arange(2 * ((width + 3) // 4))[None] - (2 * turns - count)
        place = jnp.clip(jnp.where(np.arange(2)[:, None], total - 1 - step, step), 0, width - 1)
        weight = jnp.rint(take(row.values, place) * _SCALE).astype(int)
        weight += _TAKEN * (self.form != "signs")
        drop, span = 0 * place, 0 * place + _MOST_TAKEN
        if self.form == "strata":
            base, members = take(layout.base, place), jnp.stack([real, layout.group == 0], axis=1)
            totals = take(jax.ops.segment_sum(members.astype(int), layout.base, width), base)
            size, quota = totals[..., 0], totals[..., 1]
            added = jnp.where(np.arange(2)[:, None], size - place + base, place - base + 1)
            fewest = jnp.maximum(quota - size + added, 0)
            drop, span = jnp.sign(fewest), jnp.minimum(quota, added) - fewest
        nothing = np.array([END - END // 4, 0, 0])[None, None]
        return jnp.where(step[..., None] < 0, nothing, jnp.stack([weight, drop, span], 2)), turns

    def _pvalue(self, table: Table, longest: int, gpu: bool, at: Array) -> Array:
        row, layout = table.hypothesis(at)
        (items, turns), gates = self._items(row, layout), (row.terms.lower, row.terms.upper)
        if self.form == "signs":  # a sum with signs is twice a subset's, less the total
            gates = tuple((gate + jnp.sum(row.values)) / 2 for gate in gates)
        lower, upper = (jnp.clip(gate * _SCALE, -_TAKEN / 2, _TAKEN / 2) for gate in gates)
        # The subsets that do not exceed lie between the first two edges. Where there may be too
        # many for `Layout.population`, two more edges count them all.
        ends = [-_TAKEN / 2, _TAKEN / 2] * (longest**2 > most_listed(table.width))
        edges = jnp.stack(
            [jnp.floor(lower).astype(int) + 1, jnp.ceil(upper).astype(int), *map(int, ends)]
        )
        sums = lax.map(functools.partial(_listed, longest, gpu, turns), items)
        pairs = functools.partial(sorted_sums.pairs_from, gpu, sums[0], sums[1], sums.argmax(1))

        def exceeding(taken: Any, subsets: Any) -> tuple[Array, Array]:
            """Return how many of the subsets that take so many exceed, and how many there are."""
            reach = lax.map(pairs, edges + taken * _TAKEN)
            subsets = (reach[2] - reach[3]).astype(float) if ends else subsets
            return subsets - jnp.maximum(reach[0] - reach[1], 0), subsets

        if self.form != "zeros":
            taken = items[1, 2 * turns - 1, 2] if self.form == "strata" else 0
            return jnp.divide(*exceeding(taken, layout.population))
        stored = jnp.count_nonzero(row.values)
        chances = jnp.exp(log_patterns(layout, stored[None], MOST_STORED)[0])

        def add(taken: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            hits, subsets = exceeding(taken, carry[1])
            return carry[0] + chances[taken] * hits, subsets * (stored - taken) / (taken + 1)

        return jnp.minimum(lax.fori_loop(0, stored + 1, add, (jnp.zeros(()), jnp.ones(())))[0], 1)


def _listed(longest: int, gpu: bool, turns: Array, items: Array) -> Array:
    """Return one half's subsets in order, and then END."""
    weight, drop, span = items.T
    values = Value(
        weight, drop * _TAKEN - _TAKEN // 2, (drop + span) * _TAKEN + _TAKEN // 2, drop * _TAKEN
    )
    return (sorted_sums.by_sorting if gpu else sorted_sums.by_merging)(longest, turns, values)
