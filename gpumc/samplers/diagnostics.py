"""Signs that a valid test will be read as answering another question. They use few features."""

from typing import Any

import numpy as np

from gpumc.design.base import Design
from gpumc.design.features import Features, centred, dense, is_sparse, read_features
from gpumc.design.normalization import library_sizes
from gpumc.design.study import PreparedStudy
from gpumc.numerics.arrays import dot, largest
from gpumc.samplers.survey import Survey
from gpumc.wording import counted, quoted

_MOST_VALUES = 2**17
_LEAST_FEATURES = 64


@np.errstate(over="ignore", invalid="ignore")  # features that overflow are untested
def diagnose(study: PreparedStudy, surveys: list[Survey]) -> list[str]:
    """Return at most one warning of each kind, from the first comparison that shows it."""
    found: dict[str, str] = {}
    size, width = study.data.shape
    count = min(size, max(_MOST_VALUES // width, _LEAST_FEATURES))
    rows = np.unique(np.linspace(0, size - 1, count).astype(int))
    totals = None if study.normalization else _sizes_if_counts(study.data, rows)
    for survey in surveys:
        design, statistic = survey.test.design, survey.test.statistic
        if totals is not None:
            found["depth"] = found.get("depth") or _depth(study.data, totals, rows, design)
        if design.groups > 1 and statistic and statistic.pools_spread and not found.get("spread"):
            found["spread"] = _spread(read_features(study.data, rows, design), design)
        if design.groups > 1:
            found["missing"] = found.get("missing") or _missing(survey)
    return [warning for warning in found.values() if warning]


def _sizes_if_counts(data: Any, rows: np.ndarray) -> np.ndarray | None:
    """Return each sample's total, if those rows look like counts."""
    some = data[rows]
    values = np.asarray(some.data if is_sparse(some) else some, float)
    values = values[np.isfinite(values) & (values != 0)]
    # Estimated counts need not be whole, but no table on a log scale reaches the thousands.
    if data.shape[0] < 3 or not values.size or values.min() < 0 or values.max() <= 2:
        return None
    if np.mean(values == np.rint(values)) < 0.9 and values.max() < 1000:
        return None
    return np.asarray(library_sizes(data))


def _depth(data: Any, totals: np.ndarray, rows: np.ndarray, design: Design) -> str:
    """Warn if the totals differ between the groups, and most features follow them."""
    columns, group, names = design.columns, design.group, [quoted(name) for name in design.names]
    if design.partner is not None:
        columns, group = np.append(columns, design.partner), np.repeat([0, 1], columns.size)
    elif design.predictor is not None:
        group = (design.predictor > np.mean(np.quantile(design.predictor, [0.25, 0.75]))).astype(
            int
        )
        names = ["the samples with low numbers", "the samples with high numbers"]
    if not names or group.min() == group.max():
        return ""
    means = np.bincount(group, totals[columns]) / np.bincount(group)
    deep, shallow = int(means.argmax()), int(means.argmin())
    if means[deep] < 1.2 * means[shallow]:
        return ""
    values = np.nan_to_num(np.asarray(dense(data[rows]), float), posinf=0)
    high, low = (values[:, columns[group == which]].mean(axis=1) for which in (deep, shallow))
    both = high + low
    if not both.any():
        return ""
    seen = both >= np.median(both[both > 0])
    if not seen.any() or np.mean(high[seen] > 1.05 * low[seen]) < 0.75:
        return ""
    return (
        "These look like raw counts of unequal depth: the samples' totals are on average "
        f"{means[deep] / max(means[shallow], 1e-300):.2g} times as large in {names[deep]} as in "
        f"{names[shallow]}, and most features follow. Discoveries may show the depth and nothing "
        'else. Use normalize="tmm" (--normalize tmm), or "clr" for microbes and "cp10k" for cells.'
    )


def _spread(features: Features, design: Design) -> str:
    """Warn if a small group's spread differs so that pooling misjudges the standard error."""
    sizes = np.bincount(design.group)
    small, large = int(sizes.argmin()), int(sizes.argmax())
    if sizes[large] < 1.5 * sizes[small]:
        return ""
    values, logs, noise = centred(features.values, features.present, design.block), [], 0.0
    values = values / np.maximum(largest(values, keepdims=True), 1e-300)
    # Mostly equal values, as in sparse counts, have a spread that only follows their mean.
    kept = 2 * np.count_nonzero(features.values, axis=1) > features.counts
    for group in (small, large):
        present = features.present & (design.group == group)
        own, freedom = centred(values * present, present, 0 * design.block), present.sum(axis=1) - 1
        kept &= (freedom >= 2) & (dot(own, own) > 1e-20)
        freedom = np.maximum(freedom, 2)
        # The median of a chi-squared variable, by Wilson and Hilferty's formula.
        logs.append(
            np.log(np.maximum(dot(own, own), 1e-20) / freedom / (1 - 2 / (9 * freedom)) ** 3)
        )
        noise += 2 / max(sizes[group] - 1, 2)
    if 2 * kept.sum() < kept.size:
        return ""
    ratio, (few, many) = np.exp(np.median((logs[0] - logs[1])[kept])), sizes[[small, large]]
    misjudged = (ratio / few + 1 / many) / ((few * ratio + many) / (few * many))
    if 0.5 < misjudged < 1.5 or abs(np.log(ratio)) < 4 * np.sqrt(noise / kept.sum()):
        return ""
    harm = "find differences in spread as if they were in the mean" if ratio > 1 else "lose power"
    return (
        f"The groups differ in size and in spread: {quoted(design.names[small])} ({few} samples) "
        f"typically has {np.sqrt(ratio):.2g} times the standard deviation of "
        f"{quoted(design.names[large])} ({many}). This test pools the spreads, and so may {harm}. "
        "For two groups without covariates, use the statistic welch (--statistic welch)."
    )


def _missing(survey: Survey) -> str:
    """Warn if which values are missing depends on the group, as below a limit of detection."""
    design = survey.test.design
    full, sizes = np.bincount(design.group), survey.sizes
    sizes = sizes[(sizes.sum(axis=1) > 0) & (sizes.sum(axis=1) < full.sum())]
    # A sample that most features lack is no sign of anything about them.
    full = np.maximum(survey.sizes.max(axis=0), 1)
    sizes = sizes[sizes.sum(axis=1) < full.sum()]
    if not sizes.size or design.paired:
        return ""
    log_factorial = np.append(0, np.cumsum(np.log(np.arange(1, full.sum() + 1))))

    def log_ways(n: Any, k: Any) -> Any:
        return log_factorial[n] - log_factorial[k] - log_factorial[n - k]

    # Each table of missing values by group, against the likeliest with its margins.
    lacking, share = full - sizes, (full - sizes).sum(axis=1, keepdims=True) / full.sum()
    chance = log_ways(full, lacking).sum(axis=1) - log_ways(full.sum(), lacking.sum(axis=1))
    statistic = ((lacking - full * share) ** 2 / (full * share * (1 - share))).sum(axis=1)
    odd = int(np.sum((chance < np.log(0.01)) & (statistic > 4 + 2 * design.groups)))
    expected = 0.01 * len(sizes)
    if odd < max(1, 2 * expected + 4 * np.sqrt(expected)):
        return ""
    return (
        f"Whether a value is missing depends on the group, in {counted(odd, 'feature')}. That "
        "happens when low values fall below a limit of detection. Only the values that are there "
        "are tested, so the strongest effects may be untested or accepted. If missing means low, "
        "fill in a value below all others, and use the statistic wilcoxon (--statistic wilcoxon)."
    )
