"""Making counts comparable between samples. Nothing here sees a label, so tests stay exact."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from gpumc.design.derived import all_rows, derived
from gpumc.design.features import dense, is_sparse
from gpumc.design.ranks import mid_ranks
from gpumc.errors import InputError
from gpumc.numerics.arrays import HOST_VALUES, Tensor, namespace
from gpumc.wording import listing, quoted

NORMALIZATIONS = {
    "cpm": "log2 counts per million, with a prior count of 2",
    "tmm": "log2 counts per million, with TMM factors and a prior count of 2",
    "clr": "centred log ratios of the counts plus 1",
    "cp10k": "log(1 + counts per 10,000)",
}
Names = Sequence[Any] | None


def normalized(data: Any, how: str, samples: Names) -> Any:
    """Return a features-by-samples table of counts on the log scale that `how` names."""
    sizes, logs = _totals(data, how)
    xp, width = namespace(sizes), data.shape[1]
    if xp is np and not sizes.all():
        empty = [
            at if samples is None else samples[at] for at in np.flatnonzero(sizes == 0).tolist()
        ]
        raise InputError(
            f"normalize needs counts in every sample, and there are none in {listing(empty)}. "
            "Leave such samples out."
        )
    if how == "clr":
        return derived(data, lambda block: xp.log1p(_floats(block)) - logs, width)
    if how == "cp10k":
        return derived(data, lambda block: _log_per_10k(block, sizes), width)
    if how == "tmm":
        sizes = sizes * tmm_factors(data, sizes)
    # The prior count is in proportion to the library, as in edgeR.
    # Written so, a count of zero gives the same number in every sample, to the last bit.
    prior, zero = 2 * sizes / sizes.mean(), xp.log2(2e6 / (sizes.mean() + 4))
    return derived(data, lambda block: xp.log2(1 + _floats(block) / prior) + zero, width)


def _floats(block: Any) -> Tensor:
    return dense(block).astype(float)


def _finite(block: Any) -> Tensor:
    values = _floats(block)
    return namespace(values).where(namespace(values).isfinite(values), values, 0)


def _log_per_10k(block: Any, sizes: Tensor) -> Any:
    if not is_sparse(block):
        return namespace(sizes).log1p(_floats(block) * 1e4 / sizes)
    block = block.astype(float)
    block.data = np.log1p(block.data * 1e4 / sizes[block.indices])
    return block


def check_counts(data: Any, ids: Names, samples: Names) -> None:
    """Raise `InputError` if a value is negative."""
    for rows, block in () if isinstance(data, jax.Array) else all_rows(data):
        if ((block.data if is_sparse(block) else np.asarray(block)) < 0).any():
            values = dense(block)
            row, column = np.argwhere(values < 0)[0].tolist()
            feature = rows[row] if ids is None else quoted(ids[rows[row]])
            sample = column if samples is None else quoted(samples[column])
            raise InputError(
                f"normalize needs counts, but the feature {feature} is negative in the sample "
                f"{sample}: {values[row, column]:g}. Data on a log scale need no normalize."
            )


def library_sizes(data: Any) -> Tensor:
    """Return each sample's total of its finite values."""
    return _totals(data, "cpm")[0]


def _totals(data: Any, how: str) -> tuple[Tensor, Tensor]:
    """Return each sample's total and, for "clr", its mean of log(count + 1)."""
    sizes: Any = 0.0
    logs: Any = 0.0
    counts: Any = 0
    for _, block in all_rows(data):
        if is_sparse(block) and how != "clr":
            stored = np.where(np.isfinite(block.data), block.data, 0)
            sizes = sizes + np.bincount(block.indices, stored, block.shape[1])
            continue
        values = _finite(block)
        xp, sizes = namespace(values), sizes + values.sum(axis=0)
        if how == "clr":
            logs = logs + xp.log1p(values).sum(axis=0)
            counts = counts + xp.isfinite(dense(block)).sum(axis=0)
    return sizes, logs / namespace(sizes).maximum(counts, 1)


def tmm_factors(data: Any, sizes: Tensor) -> Tensor:
    """Return each sample's trimmed mean of M-values, scaled so that they multiply to 1.

    See Robinson and Oshlack, "A scaling normalization method for differential expression analysis
    of RNA-seq data". The reference and the trimming (30% of M, 5% of A) are edgeR's defaults.
    """
    xp, (features, width) = namespace(sizes), data.shape
    step = max(32 * HOST_VALUES // features, 1) if xp is np else width
    parts = [slice(at, at + step) for at in range(0, width, step)]

    def libraries(part: slice) -> Tensor:
        return xp.concatenate([_finite(block[:, part]) for _, block in all_rows(data)]).T

    seen = xp.concatenate([(_finite(block) > 0).any(axis=1) for _, block in all_rows(data)])
    quartiles, roots = [], []
    for counts in map(libraries, parts):
        quartiles.append(xp.nanquantile(xp.where(seen, counts, np.nan), 0.75, axis=1))
        roots.append(xp.sqrt(counts).sum(axis=1))
    upper = xp.concatenate(quartiles) / sizes
    typical, deepest = xp.argmin(abs(upper - upper.mean())), xp.argmax(xp.concatenate(roots))
    chosen = xp.where(xp.median(upper) < 1e-20, deepest, typical)
    reference = libraries(slice(chosen, chosen + 1)) if xp is np else libraries(parts[0])[chosen]
    logs = xp.concatenate(
        [_trimmed_mean(libraries(p), sizes[p, None], reference, sizes[chosen]) for p in parts]
    )
    return 2 ** (logs - logs.mean())


def _trimmed_mean(counts: Tensor, size: Tensor, reference: Tensor, total: Tensor) -> Tensor:
    xp, both = namespace(counts), (counts > 0) & (reference > 0)
    own, other = xp.where(both, counts, 1), xp.where(both, reference, 1)
    ratio = xp.log2((own / size) / (other / total))
    abundance = (xp.log2(own / size) + xp.log2(other / total)) / 2
    variance = (size - own) / size / own + (total - other) / total / other
    kept, n = both & (variance > 0), both.sum(axis=1, keepdims=True)
    for values, trim in ((ratio, 0.3), (abundance, 0.05)):
        rank, least = mid_ranks(xp.where(both, values, np.nan)), xp.floor(n * trim) + 1
        kept = kept & (rank >= least) & (rank <= n + 1 - least)
    weights = kept / xp.where(kept, variance, 1)
    return (weights * ratio).sum(axis=1) / xp.maximum(weights.sum(axis=1), 1e-300)
