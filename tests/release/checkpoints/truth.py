"""The ideal p-values of the stored runs, by plain NumPy and none of gpumc."""

import itertools

import numpy as np
import scipy.sparse
from scipy.stats import rankdata

CHUNK, CHUNKS = 20_000, 20


def _moments(weights, values):
    count = weights.sum(axis=1, keepdims=True)
    mean = weights @ values / count
    return count, mean, weights @ values**2 - count * mean**2


def _of_groups(statistic, memberships, values):
    """Return the statistic, or a number that orders resamples as it does."""
    if callable(statistic):
        return (memberships[0] - memberships[1]) @ values**2
    count, mean, squares = map(
        np.array, zip(*(_moments(w, values) for w in memberships), strict=True)
    )
    if len(memberships) > 2:
        grand = (count * mean).sum(axis=0) / count.sum(axis=0)
        return (count * (mean - grand) ** 2).sum(axis=0) / squares.sum(axis=0)
    if statistic == "welch":
        return (mean[0] - mean[1]) / np.sqrt((squares / count / (count - 1)).sum(axis=0))
    return (mean[0] - mean[1]) / np.sqrt(squares.sum(axis=0))


def _statistics(values, groups, blocks, statistic, scheme, rng):
    """Return the observed statistics, and those of a chunk of resamples."""
    if groups is None:
        return values.sum(axis=0), rng.choice([-1.0, 1.0], (CHUNK, len(values))) @ values
    labels = np.tile(groups, (CHUNK + 1, 1))
    for block in np.unique(blocks):
        labels[1:, blocks == block] = rng.permuted(labels[1:, blocks == block], axis=1)
    if statistic in ("pearson", "spearman"):
        found = labels @ (values - values.mean(axis=0))
        return found[0], found[1:]
    members = [(labels == group) * 1.0 for group in np.unique(groups)]
    found = _of_groups(statistic, members, values)
    if scheme != "bootstrap":
        return found[0], found[1:]
    centred = values - np.array([values[groups == g].mean(axis=0) for g in (0, 1)])[groups]
    drawn = [rng.multinomial(int(w[0].sum()), w[0] / w[0].sum(), CHUNK) * 1.0 for w in members]
    return found[0], _of_groups(statistic, drawn, centred)


def of_study(rng, procedure, data, groups, pairs=None, blocks=None, statistic=None, **how):
    """Return the exceedances in CHUNK * CHUNKS resamples. Blocks only restrict the relabelling."""
    data = data.toarray() if scipy.sparse.issparse(data) else data
    if pairs is not None:
        data, groups = data[groups == 0] - data[groups == 1], None
    if statistic == "wilcoxon" and groups is None:
        data = np.sign(data) * (rankdata(abs(data), axis=0) - (data == 0).sum(axis=0))
    elif statistic in ("wilcoxon", "kruskal", "spearman"):
        data, groups = rankdata(data, axis=0), rankdata(groups)
    blocks = np.zeros(len(data)) if blocks is None else blocks
    side = np.negative if how.get("alternative") == "less" else np.abs
    counts = np.zeros(data.shape[1], int)
    patterns, pattern = np.unique(~np.isnan(data.T), axis=0, return_inverse=True)
    for (number, has), _ in itertools.product(enumerate(patterns), range(CHUNKS)):
        some = (data[has][:, pattern == number], None if groups is None else groups[has])
        seen, drawn = map(side, _statistics(*some, blocks[has], statistic, how.get("scheme"), rng))
        if procedure == "maxt":
            order = np.argsort(seen)
            drawn[:, order] = np.maximum.accumulate(drawn[:, order], axis=1)
        counts[pattern == number] += (drawn >= seen - 1e-9 * abs(seen)).sum(axis=0)
    return counts


def of_chains(rng, chains, length):
    """Return the exceedances when each chain's gaps are shuffled and it is put anywhere."""
    counts = []
    for chain in chains:
        gaps = rng.permuted(np.tile(np.diff(chain), (CHUNK * CHUNKS, 1)), axis=1)
        starts = rng.integers(length - np.ptp(chain), size=len(gaps))
        counts.append(np.sum(starts * chain.size + gaps.cumsum(axis=1).sum(axis=1) <= chain.sum()))
    return np.array(counts)
