"""Permutation tests of a study's features."""

from collections.abc import Callable, Sequence
from typing import Any

from gpumc import checks
from gpumc.api.result import Result
from gpumc.api.running import carry_out, checked_request
from gpumc.atomic import PathLike
from gpumc.files import Matrix, align_labels, as_matrix
from gpumc.methods.base import Method
from gpumc.procedures import PoundsCheng, Procedure
from gpumc.samplers.choice import NAN_POLICIES, choose_comparison, choose_design
from gpumc.samplers.design import Labels
from gpumc.samplers.permutation import FeatureSampler

Statistic = str | Callable[..., Any] | None


class PermutationSampler(FeatureSampler):
    """The sampler behind `permutation_test`, with the same arguments, to run more than once.

    >>> PermutationSampler([[1, 5], [2, 3], [7, 4], [9, 4]], ["a", "a", "b", "b"]).size
    2
    """

    def __init__(
        self,
        data: Any,
        groups: Any = None,
        *,
        axis: int = 0,
        statistic: Statistic = None,
        alternative: str = "two-sided",
        compare: Sequence[Any] | None = None,
        pairs: Any = None,
        blocks: Any = None,
        nan_policy: str = "omit",
        scheme: str = "permutation",
        max_memory: int | str | None = None,
    ) -> None:
        checks.one_of("nan_policy", nan_policy, NAN_POLICIES)
        memory = checks.memory(max_memory)
        matrix = data if isinstance(data, Matrix) else as_matrix(data, axis)
        labels = [
            given
            if given is None or isinstance(given, Labels)
            else Labels(align_labels(given, data, matrix, what), what)
            for what, given in (("groups", groups), ("pairs", pairs), ("blocks", blocks))
        ]
        design, statistic = choose_design(
            matrix.values.shape[1], labels, compare, statistic, scheme
        )
        comparison = choose_comparison(design, statistic, alternative, scheme)
        super().__init__(matrix.values, matrix.ids, design, comparison, nan_policy, memory)


def permutation_test(
    data: Any,
    groups: Any = None,
    axis: int = 0,
    statistic: Statistic = None,
    alternative: str = "two-sided",
    compare: Sequence[Any] | None = None,
    pairs: Any = None,
    blocks: Any = None,
    nan_policy: str = "omit",
    procedure: str | Procedure = "bh",
    alpha: float | PoundsCheng = 0.05,
    method: str | Method = "certify",
    max_samples: int | None = None,
    max_time: float | None = None,
    rng: Any = None,
    *,
    scheme: str = "permutation",
    max_memory: int | str | None = None,
    checkpoint: PathLike | None = None,
    progress: bool = False,
    precision: float | None = None,
) -> Result:
    """Test every feature by permutation, and correct for their number.

    `data` is an array, DataFrame, sparse matrix or AnnData with samples along `axis`. `groups`,
    `pairs` and `blocks` have one label a sample; a Series is matched by name. Without `groups`,
    one sample is tested by sign flips. For a correlation, `groups` holds the numbers.

    `statistic` is "t" (the default, or "f" for more than two groups), "mean", "wilcoxon", "welch",
    "sam", "f", "kruskal", "pearson", "spearman", or a JAX function of one vector for each group.
    It is the first group minus the second, in sorted order or in that of `compare=(a, b)`.
    "two-sided" counts |T| ≥ |t|. `scheme` may be "bootstrap", or "correlation" for a function of
    (feature, numbers). `max_memory` bounds the working memory, by default at 1 GB. The remaining
    arguments are those of `run`, and `procedure` may also be "maxt" or "maxt-single-step".

    >>> result = permutation_test([1, 2, 3, 4, 20], list("aabbb"), statistic="mean", alpha=0.2)
    >>> result.pvalue.tolist(), result.stop_reason
    ([0.5], 'exact')
    """
    limits = (max_samples, max_time, rng, checkpoint, progress, precision)
    request = checked_request(method, procedure, alpha, *limits)
    sampler = PermutationSampler(
        data,
        groups,
        axis=axis,
        statistic=statistic,
        alternative=alternative,
        compare=compare,
        pairs=pairs,
        blocks=blocks,
        nan_policy=nan_policy,
        scheme=scheme,
        max_memory=max_memory,
    )
    return carry_out(sampler, request)
