"""Which shortcuts serve a source's rows, and the formulas that approximate their p-values."""

import dataclasses
from typing import Any

import numpy as np

from gpumc.counting.few_sums import FewSums
from gpumc.counting.one_sum import OneSum
from gpumc.counting.source import FeatureSource
from gpumc.counting.sparse import SparseSource
from gpumc.design.schemes import Flip, Relabel, Shuffle
from gpumc.errors import InputError
from gpumc.numerics.arrays import pieces
from gpumc.protocol import HALVES_COST
from gpumc.samplers.stack import Member, rows_and_layouts
from gpumc.samplers.tables import Offer
from gpumc.statistics.location import StudentT
from gpumc.tails import halves, zeros
from gpumc.tails.halves import Halves
from gpumc.tails.rearrangements import Rearranging
from gpumc.tails.shortcut import Shortcut
from gpumc.tails.splitting import Splitting
from gpumc.tails.tilting import Tilting

# Beyond this, which takes some 20,000 samples, tilting is not offered.
_MOST_TILT_BYTES = 2.6e8
# Setting up one listing of a sparse row costs as much as this many sums.
_SETUP_SUMS = 4e4 / HALVES_COST
# The lists of a traced design need room for all subsets, so it must be small.
_MOST_TRACED_SAMPLES = 24


def offer(source: FeatureSource, places: np.ndarray, memory: int, most_weights: float) -> Offer:
    """Return the source's rows, which have those places among all, with their shortcuts."""
    member, scorer = Member.of(source, places), source.scorer
    if isinstance(scorer, FewSums) and type(scorer.scheme) in (Relabel, Shuffle, Flip):
        fits = len(scorer.powers) * source.width <= most_weights
        return Offer(member, (*[Rearranging()] * fits, Splitting()))
    if not isinstance(scorer, OneSum):
        return Offer(member)
    sparse = isinstance(source, SparseSource)
    tilting = Tilting.of(source.design, source.width, sparse)
    shortcuts: tuple[Shortcut, ...] = (tilting,) * (tilting.bytes <= _MOST_TILT_BYTES)
    if shortcuts and tilting.bytes > max(memory, 2**23):
        raise InputError(
            f"max_memory is {memory:,} bytes, but one feature with so many samples needs "
            f"{tilting.bytes:,}. Allow at least that."
        )
    listing, sums = _halves(source, member)
    return Offer(member, shortcuts + (listing,) * bool(np.isfinite(sums).any()), sums, sparse)


def _halves(source: FeatureSource, member: Member) -> tuple[Halves, Any]:
    """Return the listing by halves, and how many sums it takes for each row."""
    if isinstance(source, SparseSource):
        # Every size of the one half meets every size of the other.
        k = source.counts
        sums = np.ceil(2.0 ** (np.minimum(k, 64) / 2) * (1 + k / 2)) + 200 * k + _SETUP_SUMS
        return Halves("zeros", 0), np.where(k <= halves.MOST_STORED, sums, np.inf)
    signed, samples = source.design.signed, source.design.columns.size
    if member.quotas is None:
        lengths = np.array([halves.lengths(np.array([samples]), None)])
        lengths[samples > _MOST_TRACED_SAMPLES] = np.inf
    else:
        lengths = np.array([halves.lengths(n, None if signed else k) for n, k in member.quotas])
    fits = lengths.max(axis=1) <= halves.LONGEST
    # Few sizes, as each is a program to compile.
    bits = (int(lengths[fits].max(initial=1)) - 1).bit_length()
    longest = 2 ** (bits if bits > 16 else max(bits + bits % 2, 6))
    sums = np.where(fits, lengths.sum(axis=1), np.inf)
    # Short lists stay in the cache, and spare whole rounds.
    sums = np.ceil(np.maximum(sums / 5, sums - 2**14))
    return Halves("signs" if signed else "strata", longest), sums[member.layout]


def approximate(source: FeatureSource, index: np.ndarray) -> np.ndarray:
    """Return those p-values as normal theory has them, or NaN if it has none."""
    statistic, scorer, parts = source.statistic, source.scorer, pieces(index, source.width)
    if isinstance(source, SparseSource):
        return np.concatenate([zeros.approximate(*rows_and_layouts(source, x)) for x in parts])
    if statistic is None:
        return np.full(index.size, np.nan)
    statistic = StudentT() if statistic.in_units else statistic
    few = FewSums.of(scorer.scheme, "two-sided", statistic, source.design)
    source, tails = dataclasses.replace(source, scorer=few, statistic=statistic), []
    for part in parts:
        rows = source.prepare(part)[0]
        tails.append(statistic.normal_tail(np.asarray(rows.floor), *rows.terms.constants[:, :2].T))
    return np.concatenate(tails) / (1 if scorer.alternative == "two-sided" else 2)
