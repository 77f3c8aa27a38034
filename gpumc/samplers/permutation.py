"""The sampler of a study's features, in one comparison or several."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpumc.counting.reduction import Reduction, UsersReduction
from gpumc.counting.source import FeatureSource
from gpumc.counting.sparse import SparseSource, pooled
from gpumc.design.study import PreparedStudy
from gpumc.errors import InputError
from gpumc.numerics.arrays import groups_of, pieces, take
from gpumc.numerics.fingerprint import digest
from gpumc.numerics.probes import Probes
from gpumc.protocol import EXACT, PLAIN
from gpumc.samplers import shortcuts
from gpumc.samplers.base import Sampler
from gpumc.samplers.choice import Options
from gpumc.samplers.describing import describe
from gpumc.samplers.joined import Joined, one_if_equal
from gpumc.samplers.reduced import AllFeatures
from gpumc.samplers.reduced_study import ReducedStudy, all_features, refusal
from gpumc.samplers.survey import surveys
from gpumc.samplers.tables import table_samplers
from gpumc.samplers.turned import turned


class FeatureSampler(Joined):
    """Resamples the rows of a features-by-samples array, memory map or sparse matrix.

    The hypotheses are the usable features, comparison by comparison. Traced data are all usable.
    """

    _host = (*Sampler._host, "_arguments", "_given", "tests", "_sources")
    _stands_in = False
    # Rearranging holds 48 copies of all the sums' weights: 50 MB of so many.
    _most_weights: float = 2**17
    # The input from Python that the study was made of, if it has been kept.
    _given: Any = None

    def __init__(
        self, study: PreparedStudy, ids: Sequence[str] | None, options: Options, memory: int
    ) -> None:
        self._arguments = (study, ids, options, memory)
        self.tests = surveys(study, ids, options, memory)
        starts = np.cumsum([0, *(each.whole.feature.size for each in self.tests)])
        sources = [
            (source, start + np.searchsorted(each.whole.feature, source.feature))
            for start, each in zip(starts, self.tests, strict=False)
            for source in each.sources
        ]
        self._sources = pooled(turned(sources))
        offers = [shortcuts.offer(*each, memory, self._most_weights) for each in self._sources]
        super().__init__(list(table_samplers(offers, memory)))
        # What maxT would say, kept for a sampler that has lost its sources to a compiled function.
        self._no_maxt = refusal(self.tests, "maxT")
        if isinstance(study.data, jax.Array):
            self._unusable = jnp.concatenate([each.unusable for each in self.tests])
        else:
            self.description = describe(study, self.tests, ids)

    def _become(self, other: Sampler) -> None:
        """Stand for another sampler from now on, such as a reduction of this one."""
        vars(self).clear()
        Joined.__init__(self, [(np.arange(other.size), other)])
        self.description, self._stands_in = other.description, True

    def smallest_pvalue(self) -> Any:
        if "tests" not in vars(self):
            return super().smallest_pvalue()
        mirrors = self._for_each([1 + each.mirrored for each in self.tests])
        return one_if_equal(mirrors * super().smallest_pvalue())

    def _floor(self) -> Any:
        return self._for_each([each.floor for each in self.tests]) if "tests" in vars(self) else 0.0

    def _for_each(self, values: list[Any]) -> np.ndarray:
        """Return the comparisons' values, repeated for each of their hypotheses."""
        return np.repeat(values, [each.whole.feature.size for each in self.tests])

    def fingerprint(self) -> str:
        if self._stands_in:
            return self._parts[0].fingerprint()
        return self._digest(self._name_of, values=True)

    def _probes(self) -> Probes | None:
        if self._stands_in:
            return self._parts[0]._probes()
        sources, parts = self._of_a_function(), []
        if sources:
            tables = (
                source.scorer.observe(source.features(index), source.design)
                for source in sources
                for index in _pieces(source)
            )
            rounding = max(source.scorer.traced.rounding for source in sources)
            parts.append(Probes.of("", tables, rounding))
        # The last bit of a logarithm depends on the processor.
        logs = bool(self._arguments[0].normalize and self._given)
        if logs:
            sums = (x for each in self.tests for source in each.defining for x in _sums(source))
            parts.append(Probes.of(self._given.digest(), sums))
        if not parts:
            return None
        return Probes.joined(self._digest(lambda scorer: "", values=not logs), parts)

    def _input_digest(self) -> str | None:
        if self._stands_in:
            return self._parts[0]._input_digest()
        given = super()._input_digest() or (self._given and self._given.digest())
        traces = {source.scorer.traced.fingerprint() for source in self._of_a_function()}
        return digest(given, *sorted(traces)) if given else None

    def _of_a_function(self) -> list[Any]:
        """Return the sources whose statistic is a user's."""
        return [source for each in self.tests for source in each.defining if not source.statistic]

    def _digest(self, name_of: Callable[[Any], str], values: bool) -> str:
        """Return a digest of what defines the ideal p-values. Checkpoints store it: keep it."""
        parts: list[Any] = [self.description.tested, self.description.statistic.size]
        for source in (source for each in self.tests for source in each.defining):
            design, scorer = source.design, source.scorer
            parts.append(source.statistic.name if source.statistic else name_of(scorer))
            parts += [scorer.alternative, scorer.scheme.name, design.stratum, design.group]
            parts += [design.predictor, *([] if design.nuisance is None else [design.nuisance])]
            parts += [design.columns] * isinstance(source, SparseSource)
            parts += [_values(source)] * values
        return digest(*parts)

    def _name_of(self, scorer: Any) -> str:
        """Return what a user's statistic is known by."""
        return scorer.traced.fingerprint()

    def _under_maxt(self, step_down: bool) -> Sampler:
        if self._stands_in:
            return self._parts[0]._under_maxt(step_down)
        if self._no_maxt:
            raise InputError(self._no_maxt)
        if "tests" in vars(self):
            features = all_features(self.tests[0], self._arguments[3], own_scorer=True)[0]
        elif self._parts[1:] or self._parts[0]._sparse:  # type: ignore[attr-defined]
            raise InputError("maxT needs sparse data as they were given, and not through jit.")
        else:
            table: Any = self._parts[0]._table  # type: ignore[attr-defined]
            rows, tested = table.rows._replace(float32=None), np.ones(self.size, bool)
            facts = (table.layouts.refill.shape[-1] + 1, EXACT in self._offers, table.memory)
            features = AllFeatures(table.scorer, rows, tested, take(table.layouts, 0), *facts)
        return ReducedStudy.of_features(self, features)._under_maxt(step_down)

    def _prepare(self, kind: int) -> None:
        # So strong an effect will be a discovery that wants a p-value of its own.
        strong = (np.abs(x.effect) > 4.5 * x.error for x in vars(self).get("tests", ()))
        if kind == PLAIN or any(each.any() for each in strong):
            super()._prepare(kind)

    def _approximate(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found, formula = super()._approximate(index)
        number, own = np.zeros((2, self.size), int)
        for at, (_, places) in enumerate(vars(self).get("_sources", ())):
            number[places], own[places] = at + 1, np.arange(places.size)
        for at, places in groups_of(number[index]):
            if at:
                source = self._sources[at - 1][0]
                found[places] = shortcuts.approximate(source, own[index[places]])
                formula[places] = source.width * isinstance(source, SparseSource)
        return found, formula


def _pieces(source: FeatureSource) -> Any:
    return pieces(np.arange(source.feature.size), source.width)


def _values(source: FeatureSource) -> Iterator[np.ndarray]:
    """Yield the rows that are tested. Those of a sparse source end in their values' columns."""
    for index in _pieces(source):
        if isinstance(source, SparseSource):
            stored = source.read(index)[0]
            yield np.hstack([stored.values, stored.columns])
        else:
            features = source.features(index)
            yield np.where(features.present, features.values, np.inf)


def _sums(source: FeatureSource) -> Iterator[np.ndarray]:
    """Yield two sums for each row, which nearly any change of its values would move."""
    for rows in _values(source):
        rows = rows[:, : rows.shape[1] // 2] if isinstance(source, SparseSource) else rows
        rows = np.where(np.isfinite(rows), rows, 0)
        yield np.column_stack([abs(rows).sum(axis=1), rows @ np.sin(np.arange(rows.shape[1]))])


def reduced(sampler: FeatureSampler, reduce: Any) -> ReducedStudy:
    """Return the sampler of a `Reduction` or a user's function, or of a list with one of those for
    each comparison."""
    if text := refusal(sampler.tests, "reduce"):
        raise InputError(text)
    study, _, _, memory = sampler._arguments
    given = [
        each if isinstance(each, Reduction) else UsersReduction.of(each, study.data.shape[0])
        for each in (reduce if isinstance(reduce, list) else [reduce])
    ]
    pairs = zip(sampler.tests, given * (len(sampler.tests) // len(given)), strict=True)
    return ReducedStudy.of_reductions(sampler, [(*all_features(x, memory), f) for x, f in pairs])
