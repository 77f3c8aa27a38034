"""A study whose hypotheses are reductions of each comparison's features."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpumc.counting.few_sums import FewSums
from gpumc.counting.reduction import EachFeature, Reduction, UsersReduction
from gpumc.errors import InputError
from gpumc.numerics.arrays import Tensor, namespace, pieces
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.precision import float64
from gpumc.numerics.probes import Probes
from gpumc.samplers.base import Sampler
from gpumc.samplers.description import Description
from gpumc.samplers.joined import Joined
from gpumc.samplers.reduced import AllFeatures, Reduced, observe
from gpumc.samplers.stack import joined
from gpumc.samplers.survey import Survey

# A table of so many bytes is small beside JAX itself, whatever the budget.
_UNREMARKABLE = 2**26
_ONE_RELABELLING = (
    "maxT needs one relabelling for all hypotheses, and each comparison has its own. Compare two "
    "groups, or use the procedure holm."
)


def refusal(tests: Sequence[Survey], what: str) -> str:
    """Say why "maxT" or "reduce" cannot serve those comparisons, if there is a reason."""
    way_out = ", or use the procedure holm" * (what == "maxT")
    statistic = tests[0].test.statistic
    if not all(each.complete for each in tests):
        return (
            f"{what} relabels all features together, so none may lack a value. Leave those that "
            f'do untested with nan_policy="propagate" (--nan-policy){way_out}.'
        )
    if statistic and not statistic.maxt:
        return f"{what} is not offered for the {statistic.title}. Use t{way_out}."
    return _ONE_RELABELLING * (what == "maxT" and len(tests) > 1)


def all_features(survey: Survey, memory: int, own_scorer: bool = False) -> tuple[AllFeatures, Any]:
    """Return a comparison's features with their observed statistics, which are NaN if untested.

    With `own_scorer` they are only those that are tested, as the plain kernel has them.
    """
    source, test, tested = survey.whole, survey.test, survey.usable
    if not tested.any():
        raise InputError("none of the features can be tested, so there is nothing to reduce.")
    if test.statistic and not own_scorer:
        scorer = FewSums.of(test.scheme, test.alternative, test.statistic, test.design)
        source = dataclasses.replace(source, statistic=test.statistic, scorer=scorer)
    index, traced = np.arange(source.feature.size), isinstance(source.data, jax.Array)
    if own_scorer:
        tested = tested[tested]
    if not traced and (needed := 8 * tested.size * source.width) > max(memory, _UNREMARKABLE):
        message = (
            f"Each resample needs all features at once, which takes {needed / 1e6:,.0f} MB. That "
            f"is more than max_memory, {memory / 1e6:,.0f} MB. The run goes on."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    # An untested feature has the row of one before it, which is never looked at.
    wanted = np.maximum(np.cumsum(tested) - 1, 0)
    parts = [index] if traced else pieces(wanted, source.width)
    rows = joined((source.rows(part)._replace(float32=None) for part in parts), tested.size)
    layout = jax.tree.map(lambda x: x[0], source.layouts(index[:1]))
    observed = survey.statistic
    if traced and not own_scorer:
        observed = source.scorer.observed(source.features(index), source.design)
    listed = isinstance(layout.population, jax.Array) or bool(layout.population < np.inf)
    memory = 1 << memory.bit_length() - 1
    return AllFeatures(source.scorer, rows, tested, layout, source.groups, listed, memory), observed


class ReducedStudy(Joined):
    """`base` is the sampler of the features. Each of `_parts` is a `Reduced`."""

    _host = (*Sampler._host, "base", "_names")

    def __init__(self, base: Any, parts: Sequence[Reduced], names: tuple[Any, ...]) -> None:
        starts = np.cumsum([0, *(part.size for part in parts)])
        super().__init__(
            [(np.arange(x.size) + at, x) for x, at in zip(parts, starts, strict=False)]
        )
        self.base, self._names = base, names

    @classmethod
    def of_features(cls, base: Sampler, features: AllFeatures) -> "ReducedStudy":
        """Return the features as they are, ready for maxT."""
        part = Reduced(features, EachFeature(), features.rows.floor, np.arange(base.size))
        study = cls(base, [part], ())
        study.description, study._unusable = base.description, base._unusable
        return study

    @classmethod
    def of_reductions(
        cls, base: Any, comparisons: Sequence[tuple[AllFeatures, Tensor, Reduction]]
    ) -> "ReducedStudy":
        """Return the study, from each comparison's features, their statistics and the reduction."""
        parts, statistics = [], []
        for features, observed, reduction in comparisons:
            with float64():
                reduction = reduction.given(observed)
            values, floor = observe(features, reduction, observed)
            known = isinstance(values, np.ndarray) and base._unusable is None
            kept = np.flatnonzero(~np.isnan(values)) if known else np.arange(values.size)
            parts.append(Reduced(features, reduction, floor, kept))
            statistics.append(values)
        study = cls(base, parts, tuple(each[2] for each in comparisons))
        if namespace(*statistics) is np and base._unusable is None:
            study.description = _described(base.description, base._arguments[0], statistics)
        else:
            spoilt = False if base._unusable is None else jnp.any(base._unusable)
            study._unusable = jnp.isnan(jnp.concatenate(statistics)) | spoilt
        return study

    def smallest_pvalue(self) -> Any:
        if "base" not in vars(self) or any(isinstance(x, Reduction) for x in self._names):
            return super().smallest_pvalue()
        return np.min(self.base.smallest_pvalue())

    def fingerprint(self) -> str:
        return digest(*_texts(self._names), self.base.fingerprint())

    def _probes(self) -> Probes | None:
        base = self.base._probes()
        functions = [x for x in self._names if isinstance(x, UsersReduction)]
        if base is None and not functions:
            return None
        pairs = zip(functions, self.base.tests, strict=False)
        parts = [function.probes(test.statistic) for function, test in pairs]
        others = _texts([x for x in self._names if not isinstance(x, UsersReduction)])
        frame = digest(*others, self.base.fingerprint() if base is None else "")
        return Probes.joined(frame, parts if base is None else [*parts, base])

    def _input_digest(self) -> str | None:
        given = self.base._input_digest()
        return digest(*_texts(self._names), given) if given else None

    def _under_maxt(self, step_down: bool) -> "ReducedStudy":
        if len(self._parts) > 1:
            raise InputError(_ONE_RELABELLING)
        part: Any = self._parts[0]._under_maxt(step_down)
        names = ("maxt", step_down, *vars(self).get("_names", ()))
        study = ReducedStudy(vars(self).get("base"), [part], names)
        study._order = order = part._order
        if self._unusable is not None:
            study._unusable = jnp.asarray(self._unusable)[order]
        if isinstance(order, np.ndarray):
            study.description = dataclasses.replace(
                self.description, tested=self.description.tested[order]
            )
        return study


def _texts(names: Sequence[Any]) -> list[Any]:
    return [x.fingerprint() if isinstance(x, Reduction) else x for x in names]


def _described(features: Description, study: Any, statistics: list[np.ndarray]) -> Description:
    """Return the description, with a row for each comparison and each of its hypotheses."""
    notes = [np.where(np.isnan(x), "the statistic is undefined", "") for x in statistics]
    for each in study.untested:
        notes.insert(each.place, np.full(statistics[0].size, "the comparison cannot be made"))
        statistics.insert(each.place, np.full(statistics[0].size, np.nan))
    statistic, sizes = np.concatenate(statistics), [each.size for each in statistics]
    ids, comparisons = None, features.comparisons
    if comparisons is not None:
        comparisons = np.repeat(comparisons[:: study.data.shape[0]], sizes)
        ids = [str(number) for size in sizes for number in range(size)]
    return dataclasses.replace(
        features,
        tested=np.flatnonzero(~np.isnan(statistic)),
        statistic=statistic,
        notes=np.concatenate(notes).astype(object),
        ids=ids,
        noun="hypotheses",
        test=f"{features.test}, reduced over the features",
        effect=None,
        effect_se=None,
        effect_name="",
        comparisons=comparisons,
        compare="",
        columns={},
    )
