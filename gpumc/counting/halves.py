"""The exact p-value of one sum, by listing each half of the samples on its own.

A subset's sum is a sum over the left half plus one over the right. So 2ⁿ subsets are counted by
sorting two lists of about 2^(n/2) sums. See Horowitz and Sahni, "Computing partitions with
applications to the knapsack problem".
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from gpumc.counting.scorer import product
from gpumc.design.base import Design
from gpumc.numerics.arrays import Tensor
from gpumc.numerics.elementary import total

# Lists longer than this, 130 MB in all, are not offered.
MOST_SUMS = 2**24
_TILE = 128


class Stratum(NamedTuple):
    """Some places of a row, of which a subset takes from `least` to `most`."""

    places: np.ndarray
    least: int
    most: int


class Split(NamedTuple):
    """Whole strata on the left and on the right, and one that has places on both sides."""

    left: list[Stratum]
    right: list[Stratum]
    middle: Stratum
    cut: int  # how many of its places are on the left
    sums: float  # in both lists


def strata_of(design: Design, present: np.ndarray) -> list[Stratum]:
    """Return the strata of a row. With signs, each value is one, and is in the subset or not."""
    places = np.flatnonzero(present)
    if design.signed:
        return [Stratum(place, 0, 1) for place in places[:, None]]
    parts = np.split(places, np.flatnonzero(np.diff(design.stratum[places])) + 1)
    return [Stratum(part, *[int(np.sum(design.group[part] == 0))] * 2) for part in parts]


def _sizes(stratum: Stratum, places: int) -> range:
    """Return how many a subset can take of the stratum's first so many places."""
    others = stratum.places.size - places
    return range(max(stratum.least - others, 0), min(stratum.most, places) + 1)


def _ways(stratum: Stratum, places: int) -> int:
    return sum(math.comb(places, taken) for taken in _sizes(stratum, places))


def split(strata: list[Stratum]) -> Split | None:
    """Return the split with the shortest lists, or None if even those are too long."""
    if sum(min(each.most, each.places.size - each.least) for each in strata) > 52:
        return None
    ways = [_ways(each, each.places.size) for each in strata]
    options = []
    for at, middle in enumerate(strata):
        before, after, size = math.prod(ways[:at]), math.prod(ways[at + 1 :]), middle.places.size
        for cut in range(size + 1) if size <= 64 else (size // 2,):
            options.append(
                (before * _ways(middle, cut) + after * _ways(middle, size - cut), at, cut)
            )
    sums, at, cut = min(options)
    return (
        Split(strata[:at], strata[at + 1 :], strata[at], cut, sums) if sums <= MOST_SUMS else None
    )


def _by_size(start: np.ndarray, values: np.ndarray, sizes: range) -> dict[int, np.ndarray]:
    """Return, for each size, every subset sum of the values added to every starting sum."""
    lists, none = {0: start}, start[:0]
    for left, value in zip(range(len(values) - 1, -1, -1), values, strict=True):
        wanted = range(max(sizes.start - left, 0), min(sizes.stop, len(values) - left + 1))
        lists = {
            size: np.concatenate([lists.get(size, none), lists.get(size - 1, none) + value])
            for size in wanted
        }
    return lists


def _lists(values: np.ndarray, how: Split) -> list[dict[int, np.ndarray]]:
    """Return each half's sums, by how many places of the middle stratum they take."""
    found = []
    for strata, places in zip(how[:2], np.split(how.middle.places, [how.cut]), strict=True):
        sums = np.zeros((1, *values.shape[1:]))
        for each in strata:
            parts = _by_size(sums, values[each.places], _sizes(each, each.places.size))
            sums = np.concatenate(list(parts.values()))
        found.append(_by_size(sums, values[places], _sizes(how.middle, places.size)))
    return found


def _pairs(
    left: dict[int, np.ndarray], right: dict[int, np.ndarray], middle: Stratum
) -> Iterator[tuple[int, int]]:
    return ((a, b) for a in left for b in right if middle.least <= a + b <= middle.most)


def pvalue(
    values: np.ndarray, upper: float, lower: float, how: Split, chances: np.ndarray | None = None
) -> float:
    """Return the share of subsets whose sum is at least `upper` or at most `lower`.

    With `chances`, a subset takes each number of the middle stratum's places with that chance.
    """
    if lower >= upper:
        return 1.0
    left, right = _lists(values, how)
    for sums in (*left.values(), *right.values()):
        sums.sort()
    hits, subsets = np.zeros((2, how.middle.most + 1), np.int64)
    for a, b in _pairs(left, right, how.middle):
        ours, theirs = left[a][::-1], right[b]
        hits[a + b] += (theirs.size - theirs.searchsorted(upper - ours)).sum()
        hits[a + b] += theirs.searchsorted(lower - ours, "right").sum() if lower > -np.inf else 0
        subsets[a + b] += ours.size * theirs.size
    if chances is None:
        return float(hits.sum() / subsets.sum())
    return float(np.sum(chances[: hits.size] * hits / np.maximum(subsets, 1)))


def memberships(width: int, how: Split) -> tuple[np.ndarray, np.ndarray]:
    """Return the subsets of each half: pairs of tiles that join × subsets × places. NaN pads."""
    left, right = _lists(np.eye(width), how)
    pairs = list(_pairs(left, right, how.middle))
    step = min(max(len(subsets) for subsets in (*left.values(), *right.values())), _TILE)

    def tiles(subsets: np.ndarray) -> np.ndarray:
        whole = np.pad(subsets, ((0, -len(subsets) % step), (0, 0)), constant_values=np.nan)
        return whole.reshape(-1, step, width)

    joined = [two for a, b in pairs for two in itertools.product(tiles(left[a]), tiles(right[b]))]
    return np.array([a for a, _ in joined]), np.array([b for _, b in joined])


def pvalue_of_short_lists(
    values: Tensor, upper: Tensor, lower: Tensor, halves: tuple[Tensor, Tensor]
) -> Array:
    """Return the same share in JAX, from `memberships`. Comparing all pairs beats its sort."""
    left, right = (product(half, jnp.asarray(values)) for half in halves)
    sums = left[:, :, None] + right[:, None, :]
    hits = total(((sums >= upper) | (sums <= lower)).astype(jnp.int32), 2)
    subsets = jnp.sum(jnp.sum(~jnp.isnan(left), axis=1) * jnp.sum(~jnp.isnan(right), axis=1))
    return jnp.sum(hits) / subsets


def as_subsets(rows: tuple[Tensor, Tensor, Tensor], signed: bool) -> tuple[Tensor, Tensor, Tensor]:
    """Return values and gates for subset sums. A sum with signs is twice one, less the total."""
    values, upper, lower = rows
    if not signed:
        return rows
    return values, (upper + values.sum(axis=-1)) / 2, (lower + values.sum(axis=-1)) / 2
