"""Tests of sets of features, such as the genes of pathways."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpumc import checks
from gpumc.api.counts import permutation_counts
from gpumc.api.permutation import PermutationSampler
from gpumc.api.result import Result
from gpumc.api.running import carry_out, checked_request
from gpumc.atomic import PathLike
from gpumc.errors import InputError
from gpumc.files.gene_sets import as_sets
from gpumc.files.match_sets import MatchedSets, match_sets
from gpumc.files.ranked_list import as_ranked_list, cleaned
from gpumc.methods.base import Method
from gpumc.numerics.precision import is_traced, require_float64, usual_promotion
from gpumc.procedures import PoundsCheng, Procedure
from gpumc.samplers.base import Sampler
from gpumc.samplers.choice import ALTERNATIVES
from gpumc.sets.description import of_ranked, of_resampled, size_notes
from gpumc.sets.details import RankedFeatures, SetDetails
from gpumc.sets.ranked import RandomSets
from gpumc.sets.resampled import ResampledSets
from gpumc.sets.scores import SCORES

# These order a feature's resamples as t does, on a scale that differs from feature to feature.
_AS_T = ("mean", "sam")


def set_test(
    data: Any,
    groups: Any = None,
    sets: Any = None,
    score: str = "meansquare",
    min_size: int = 15,
    max_size: int = 500,
    *,
    procedure: str | Procedure = "bh",
    alpha: float | PoundsCheng = 0.05,
    method: str | Method = "certify",
    max_samples: int | None = None,
    max_time: float | None = None,
    rng: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    precision: float | None = None,
    **design: Any,
) -> Result:
    """Test sets of features by resampling the samples, which keeps the features' correlation.

    Args:
        data: As for `permutation_test`, like `groups` and the arguments from `procedure` on.
        sets: A GMT file, a dict from names to lists of features, or a table of (set, feature).
            Features without names go by their numbers.
        score: What sums up the members' statistics t: "meansquare" (does any change?), "mean" (do
            they change one way?), "maxmean" (does a part?) or "enrichment" (do they change more
            than the other features?). The last is the running sum of GSEA, and its two-sided
            p-value is conditional on its sign.
        min_size: A set with fewer features that can be tested is left untested.
        max_size: So is one with more.
        **design: Any other argument of `permutation_test`, such as `covariates`, `formula` or
            `scheme="rotation"`. `statistic` is the features' own. A feature with missing values is
            left out.

    Returns:
        A `Result` with an entry for each set, or for each comparison and set. `statistic` is the
        score, and `to_frame()` adds `size`, `normalized` and `leading_edge`.

    >>> data = [[1, 2, 5], [2, 1, 3], [3, 3, 4], [7, 9, 4], [8, 7, 3], [9, 8, 6]]
    >>> sets = {"up": [0, 1], "flat": [2]}
    >>> set_test(data, list("aaabbb"), sets, min_size=1, alpha=0.25).pvalue.tolist()
    [0.1, 1.0]
    """
    limits = (max_samples, max_time, rng, checkpoint, progress, precision)
    request = checked_request(method, procedure, alpha, *limits)
    return carry_out(set_sampler(data, groups, sets, score, min_size, max_size, **design), request)


def ranked_set_test(
    scores: Any,
    sets: Any,
    min_size: int = 15,
    max_size: int = 500,
    *,
    alternative: str = "two-sided",
    procedure: str | Procedure = "bh",
    alpha: float | PoundsCheng = 0.05,
    method: str | Method = "certify",
    max_samples: int | None = None,
    max_time: float | None = None,
    max_memory: int | str | None = None,
    rng: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    precision: float | None = None,
) -> Result:
    """Test whether sets gather at an end of a ranked list, against random sets of the same size.

    The score and the p-value are fgsea's (Korotkevich et al., "Fast gene set enrichment analysis").
    This null hypothesis ignores the correlation of genes, so prefer `set_test` if you have the
    samples.

    Args:
        scores: A signed statistic for every feature: a Series or a dict by name, or a vector.
            A repeated name gets its mean, and a missing score is left out.
        sets: As for `set_test`, like the arguments that are not named here.
        alternative: "two-sided", whose p-value is conditional on the score's sign; "greater" for
            the top of the list; or "less" for its bottom.

    Returns:
        A `Result` as from `set_test`, with an entry for each set.

    >>> sets = {"top": range(15), "spread": range(0, 150, 10)}
    >>> ranked_set_test(np.linspace(3, -3, 150), sets, rng=0).verdict.tolist()
    ['rejected', 'accepted']
    """
    limits = (max_samples, max_time, rng, checkpoint, progress, precision)
    request = checked_request(method, procedure, alpha, *limits)
    sampler = ranked_sampler(scores, sets, min_size, max_size, alternative, max_memory)
    return carry_out(sampler, request)


@usual_promotion()
def set_counts(
    data: Any,
    groups: Any = None,
    sets: Any = None,
    score: str = "meansquare",
    min_size: int = 15,
    max_size: int = 500,
    **design: Any,
) -> Sampler:
    """Return the sampler of `set_test` for `solve`, from input that may be traced.

    `data`, `groups` and `design` are as for `permutation_counts`. The hypotheses are the sets
    within the limits of size, in their order, and the sampler's `names` lists them. Constant
    features stay in, with a statistic of 0. If a traced feature is not finite, all are undecided.
    """
    limits, named = _limits(min_size, max_size), as_sets(sets)
    base: Any = permutation_counts(data, groups, **_of_features(design, score))
    features = _features(base)
    whole = len(features) if score == "enrichment" else -1
    members, kept, _ = _fitting(match_sets(named, features), limits, whole)
    listed = np.ones((len(base.tests), len(features)), bool)
    sampler = ResampledSets(base, listed, members, score, limits)
    sampler.names = kept
    return sampler


@usual_promotion()
def ranked_set_counts(
    scores: Any,
    sets: Any,
    min_size: int = 15,
    max_size: int = 500,
    *,
    alternative: str = "two-sided",
) -> Sampler:
    """Return the sampler of `ranked_set_test` for `solve`. `scores` may be a traced vector.

    The hypotheses are the sets within the limits of size, in their order, and the sampler's `names`
    lists them. If a traced score is not finite, all are undecided.
    """
    require_float64("ranked_set_counts")
    checks.one_of("alternative", alternative, ALTERNATIVES)
    names: Any
    values: Any
    if not is_traced(scores):
        names, values, _ = cleaned(as_ranked_list(scores))
    elif jnp.ndim(scores) == 1:
        names, values = range(len(scores)), jax.lax.stop_gradient(jnp.asarray(scores, float))
    else:
        raise InputError("traced scores must be one vector. For several lists, use jax.vmap.")
    found = match_sets(as_sets(sets), names)
    members, kept, _ = _fitting(found, _limits(min_size, max_size), len(names))
    sampler = RandomSets(values, members, alternative, checks.memory(None))
    sampler.names = kept
    return sampler


@usual_promotion()
def set_sampler(
    data: Any,
    groups: Any,
    sets: Any,
    score: str = "meansquare",
    min_size: int = 15,
    max_size: int = 500,
    **design: Any,
) -> Sampler:
    """Return the sampler of `set_test`, with the description of a result."""
    limits, named = _limits(min_size, max_size), as_sets(sets)
    if is_traced(data):
        raise InputError("data is traced. Under jit or vmap, use gpumc.set_counts with solve.")
    if design.get("nan_policy", "omit") == "omit":
        design["nan_policy"] = "propagate"
    base = PermutationSampler(data, groups, **_of_features(design, score))
    found = match_sets(named, _features(base))
    listed = np.array([each.usable & (each.notes != "constant") for each in base.tests])
    sizes = np.array([listed[:, members].sum(axis=1) for members in found.members])
    fitting: Any = ((limits[0] <= sizes) & (sizes <= limits[1])).any(axis=1)
    if not fitting.any():
        raise _none_fits(sizes, limits)
    # A set that no comparison tests takes no room.
    members = [
        each if fits else each[:0] for each, fits in zip(found.members, fitting, strict=True)
    ]
    sampler = ResampledSets(base, listed, members, score, limits)
    sampler.description = of_resampled(
        sampler, base.description, found.names, found.members, limits
    )
    sampler.description.remarks += found.notes
    sampler.description.warnings += found.warnings
    return sampler


@usual_promotion()
def ranked_sampler(
    scores: Any,
    sets: Any,
    min_size: int = 15,
    max_size: int = 500,
    alternative: str = "two-sided",
    max_memory: int | str | None = None,
) -> Sampler:
    """Return the sampler of `ranked_set_test`, with the description of a result."""
    limits, memory = _limits(min_size, max_size), checks.memory(max_memory)
    checks.one_of("alternative", alternative, ALTERNATIVES)
    if is_traced(scores):
        raise InputError("scores is traced. Under jit or vmap, use gpumc.ranked_set_counts.")
    ranked = cleaned(as_ranked_list(scores))
    found = match_sets(as_sets(sets), ranked.names)
    members, _, notes = _fitting(found, limits, len(ranked.names))
    sampler = RandomSets(ranked.scores, members, alternative, memory)
    lists = [RankedFeatures(ranked.scores, ranked.names)]
    details = SetDetails(lists, found.members, "enrichment", alternative, "score")
    sampler.description = of_ranked(sampler, details, found.names, notes)
    sampler.description.remarks += [*ranked.notes, *found.notes]
    sampler.description.warnings += found.warnings
    return sampler


def _features(base: Any) -> Any:
    """Return the names of a sampler's features, or their numbers."""
    study, ids = base._arguments[:2]
    return range(study.data.shape[0]) if ids is None else ids


def _of_features(design: dict[str, Any], score: str) -> dict[str, Any]:
    """Return the arguments of the features' own test."""
    checks.one_of("score", score, SCORES)
    if "reduce" in design:
        raise InputError("a test of sets has its own reduction. Leave out reduce, and give score.")
    statistic = design.get("statistic")
    as_t = isinstance(statistic, str) and statistic.lower() in _AS_T
    return design | {"statistic": "t"} if as_t else design


def _limits(min_size: Any, max_size: Any) -> tuple[int, int]:
    least = checks.whole("min_size", min_size)
    return least, checks.whole("max_size", max_size, least)


def _fitting(
    found: MatchedSets, limits: tuple[int, int], whole: int
) -> tuple[list[np.ndarray], tuple[str, ...], np.ndarray]:
    """Return the members and names of the sets within the limits, and `size_notes` for all."""
    sizes = np.array([members.size for members in found.members])
    notes = size_notes(sizes, limits, whole)
    kept = np.flatnonzero(notes == "")
    if not kept.size:
        raise _none_fits(sizes, limits)
    return [found.members[at] for at in kept], tuple(found.names[at] for at in kept), notes


def _none_fits(sizes: np.ndarray, limits: tuple[int, int]) -> InputError:
    return InputError(
        f"no set can be tested: they have {sizes.min()} to {sizes.max()} features with a "
        f"statistic, and need {limits[0]} to {limits[1]}, but not all. Change min_size or max_size "
        "(--min-size, --max-size)."
    )
