"""The sampler of a study's features."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumc.errors import InputError
from gpumc.numerics.fingerprint import digest
from gpumc.protocol import Batch
from gpumc.samplers.base import Subject
from gpumc.samplers.choice import describe
from gpumc.samplers.comparison import Comparison
from gpumc.samplers.counted import CountedSampler, one_if_equal
from gpumc.samplers.counter import Counter
from gpumc.samplers.design import Design
from gpumc.samplers.function import Function
from gpumc.samplers.schemes import Bootstrap, Relabel
from gpumc.samplers.source import FeatureSource
from gpumc.samplers.sums import Sum
from gpumc.samplers.survey import Survey, survey
from gpumc.samplers.tables import pieces
from gpumc.samplers.tilter import Tilter
from gpumc.samplers.traced import behaviour

# Beyond this, which takes some 20,000 samples, tilting is not offered.
_MOST_TILT_BYTES = 2.5e8


class FeatureSampler(CountedSampler):
    """Resamples the rows of a features-by-samples array, memory map or sparse matrix."""

    def __init__(
        self,
        data: Any,
        ids: Sequence[str] | None,
        design: Design,
        comparison: Comparison,
        nan_policy: str,
        memory: int,
    ) -> None:
        name = "" if callable(comparison.statistic) else comparison.statistic
        found, test = survey(data, ids, design, name, nan_policy), describe(design, comparison)
        self.complete, self.memory = found.complete, memory
        balanced = design.groups == 2 and 2 * design.group.sum() == design.group.size
        if (
            name == "welch"
            and balanced
            and found.complete
            and isinstance(comparison.scheme, Relabel)
        ):
            comparison = Sum(comparison.scheme, comparison.alternative, "t")  # the same number
        self._mirrored = (
            isinstance(comparison, Sum)
            and comparison.alternative == "two-sided"
            and (design.groups == 1 or (found.complete and _halved(design)))
        )

        tested = np.flatnonzero(found.usable)
        whole = FeatureSource(data, design, comparison, tested, found.signature[tested])
        self.sources = [whole] if name else _by_sizes(whole, found)
        self.sources = [source for source in self.sources if source.feature.size]
        tested = np.flatnonzero(found.usable)
        places = [np.searchsorted(tested, source.feature) for source in self.sources]
        counters = [
            Counter(source, source.comparison, memory * source.feature.size // tested.size)
            for source in self.sources
        ]
        super().__init__(list(zip(places, counters, strict=True)))

        population = np.zeros(self.size)
        for index, source in zip(places, self.sources, strict=True):
            population[index] = source.populations()
        self.costs = self.costs._replace(population=one_if_equal(population))
        if isinstance(comparison, Sum):
            self._offer_tilts(Tilter(design, whole.prepare), memory)
        bootstrap = isinstance(comparison.scheme, Bootstrap)
        ideal = "all possible " + ("bootstrap samples" if bootstrap else "permutations")
        self.subject = Subject(
            tested,
            found.statistic,
            found.notes,
            ids,
            "features",
            design.description,
            test,
            ideal,
            list(design.remarks),
        )

    def _offer_tilts(self, tilter: Tilter, memory: int) -> None:
        self._tilter = tilter
        if tilter.bytes > _MOST_TILT_BYTES:
            return
        if tilter.bytes > max(memory, 2**23):
            raise InputError(
                f"max_memory is {memory:,} bytes, but one feature with so many samples needs "
                f"{tilter.bytes:,}. Allow at least that."
            )
        self.costs = self.costs._replace(tilted=tilter.cost)

    def draw_tilted(self, key: np.ndarray, samples: np.ndarray) -> Batch:
        return self._tilter.draw(key, samples)

    def smallest_pvalue(self) -> Any:
        # Where every resample has a mirror image, the most extreme one ties with its own.
        return (2 if self._mirrored else 1) * super().smallest_pvalue()

    def fingerprint(self) -> str:
        parts: list[Any] = [self.subject.tested, self.subject.statistic.size]
        for source in self.sources:
            design, comparison = source.design, source.comparison
            statistic = (
                behaviour(comparison.traced())
                if isinstance(comparison, Function)
                else comparison.statistic
            )
            parts += [statistic, comparison.alternative, type(comparison.scheme).__name__]
            parts += [design.stratum, design.group, design.covariate]
            read = map(source.features, pieces(np.arange(source.feature.size), source.width))
            parts.append(np.where(some.present, some.values, np.inf) for some in read)
        return digest(*parts)


def _halved(design: Design) -> bool:
    """Tell whether two groups are equally large in every stratum."""
    cells = design.cells(np.ones((1, design.group.size), bool))[0]
    return design.groups == 2 and bool((cells[:, 0] == cells[:, 1]).all())


def _by_sizes(whole: FeatureSource, found: Survey) -> list[FeatureSource]:
    """Split the features of a user's statistic by group sizes, and fill in what it observes."""
    assert isinstance(whole.comparison, Function)
    kinds, kind = np.unique(found.sizes[whole.signature], axis=0, return_inverse=True)
    sources = []
    for number, sizes in enumerate(kinds):
        comparison = dataclasses.replace(whole.comparison, sizes=tuple(sizes.tolist()))
        comparison.traced()
        index = np.flatnonzero(kind == number)
        for part in pieces(index, whole.width):
            found.statistic[whole.feature[part]] = comparison.observe(
                whole.features(part), whole.design
            )[:, 0]
        undefined = np.isnan(found.statistic[whole.feature[index]])
        found.usable[whole.feature[index[undefined]]] = False
        found.notes[whole.feature[index[undefined]]] = "the statistic is undefined"
        index = index[~undefined]
        sources.append(
            FeatureSource(
                whole.data, whole.design, comparison, whole.feature[index], whole.signature[index]
            )
        )
    return sources
