"""Rank correlations with many predictors, turned round so that the smaller table is permuted.

A kernel puts each predictor in a resample's order, and multiplies it with all open features at
once. Late in a run each predictor has few of those, and the ordering is most of the work. But to
permute the feature instead gives the same distribution. Ranks are exact, so ties stay ties.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator

import jax
import numpy as np

from gpumc.counting.few_sums import FewSums
from gpumc.counting.source import FeatureSource, Placed
from gpumc.design.linear import within
from gpumc.design.ranks import mid_ranks
from gpumc.design.schemes import Shuffle
from gpumc.numerics.fingerprint import digest
from gpumc.statistics.correlation import Pearson, Spearman


def turned(sources: list[Placed]) -> list[Placed]:
    """Return sources of the same hypotheses, with features as predictors where that is faster."""
    kept, alike = [], defaultdict(list)
    for source, places in sources:
        design = source.design
        plain = type(source.scorer) is FewSums and type(source.scorer.scheme) is Shuffle
        symmetric = isinstance(source.statistic, Spearman) and design.nuisance is None
        concrete = isinstance(design.predictor, np.ndarray) and not isinstance(
            source.data, jax.Array
        )
        if plain and symmetric and concrete and source.feature.size < len(sources):
            alike[digest(design.columns, design.stratum, source.feature)].append((source, places))
        else:
            kept.append((source, places))
    return kept + [each for group in alike.values() for each in _turn(group)]


def _turn(group: list[Placed]) -> Iterator[Placed]:
    """Turn the sources of predictors that have the same samples and features."""
    first = group[0][0]
    design, size = first.design, first.feature.size
    if size >= len(group):
        yield from group
        return
    features = first.features(np.arange(size))
    ranks = np.asarray(features.ranked(design).values)
    turns = features.present.all(axis=1) & within(ranks, design.stratum).any(axis=1)
    for source, places in group if not turns.all() else ():
        rest = {"feature": source.feature[~turns], "signature": source.signature[~turns]}
        yield dataclasses.replace(source, **rest), places[~turns]  # type: ignore[arg-type]

    table = mid_ranks(np.array([source.design.predictor for source, _ in group]))
    every, rows = np.array([places for _, places in group]), np.arange(len(group))
    scorer = dataclasses.replace(first.scorer, statistic=Pearson())  # type: ignore[call-arg]
    for at in np.flatnonzero(turns):
        own = dataclasses.replace(design, columns=np.arange(ranks.shape[1]), predictor=ranks[at])
        yield (
            FeatureSource(table, own, Pearson(), scorer, rows, 0 * rows, first.width),
            every[:, at],
        )
