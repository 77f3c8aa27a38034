"""One pass over the data: which features can be tested, what they show, and who counts for them."""

import dataclasses
import hashlib
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gpumc.counting.few_sums import FewSums
from gpumc.counting.function import Function
from gpumc.counting.moved_sums import MovedSums, OwnSums
from gpumc.counting.one_sum import OneSum
from gpumc.counting.source import FeatureSource
from gpumc.counting.sparse import SparseSource, TwoGroups
from gpumc.design.features import Features, centred, out_of_range, read_features
from gpumc.design.model import fit
from gpumc.design.schemes import Relabel, Rotation, Shuffle, Signs
from gpumc.design.stored import LEAST_SAMPLES, StoredValues
from gpumc.design.study import PreparedStudy
from gpumc.errors import InputError
from gpumc.numerics.arrays import groups_of, largest, pieces
from gpumc.numerics.shapes import capacity, padded_width
from gpumc.progress import tracked
from gpumc.samplers.choice import Options, Test, choose_test
from gpumc.statistics.observed import Observed, observe
from gpumc.wording import quoted

# A pattern of missing values gets a layout of its own if so many features have it.
_FEW_FEATURES = 8
# From so many sums on, moving their weights costs more than moving the values.
_MANY_SUMS = 32


class Survey:
    """One test of every feature. Arrays have an entry for each feature.

    `sources` share out the usable features, and `whole` has all of those with all their values.
    `defining` are the sources before they are split for speed. Traced data cannot be looked at, so
    all their features count as usable, and the traced `unusable` says which are not.
    """

    def __init__(
        self,
        data: Any,
        ids: Sequence[str] | None,
        test: Test,
        nan_policy: str,
        stored: StoredValues | None,
        skipped: np.ndarray | None = None,
    ) -> None:
        size, design = data.shape[0], test.design
        self.test, self.complete = test, True
        self.usable, self.notes = np.zeros(size, bool), np.full(size, "", object)
        self.statistic, self.effect, self.error = np.full((3, size), np.nan)
        # Features have the same signature if they have as many values in every stratum and group.
        self.signature = np.zeros(size, np.int32)
        self._signatures: dict[bytes, int] = {}
        self._cells: list[np.ndarray] = []
        if isinstance(data, jax.Array):
            self._trust(data)
            return
        self._sign(np.ones((1, design.columns.size), bool))

        widths = np.zeros(size, int) if stored is None else stored.widths
        if skipped is not None:
            widths, self.notes[skipped] = np.where(skipped, -1, widths), "too few counts"
        for rows in tracked(pieces(np.flatnonzero(widths == 0), data.shape[1]), "features"):
            self._look(rows, read_features(data, rows, design), ids, nan_policy)
        statistic, scorer = test.scorer(self.complete)
        width = padded_width(design.columns.size)

        def source(rows: np.ndarray) -> FeatureSource:
            own, gaps = self.signature[rows], not self.complete
            return FeatureSource(data, design, statistic, scorer, rows, own, width, gaps=gaps)

        sources = [source(np.flatnonzero(self.usable))]
        if isinstance(scorer, Function):
            sources = self._by_sizes(sources[0])
        for few, rows in groups_of(widths):
            if few > 0:
                assert isinstance(scorer, OneSum) and stored is not None
                own = (TwoGroups.of(stored, design, data.shape[1]),)
                sparse = SparseSource(data, design, statistic, scorer, rows, 0 * rows, few, own)
                for index in pieces(np.arange(rows.size), few):
                    self._record(rows[index], sparse.observe(index))
                sources.append(sparse)
        self.defining = [each for each in sources if each.feature.size]
        self.sources = [part for each in self.defining for part in self._by_models(each)]
        self.whole = source(np.flatnonzero(self.usable))
        if isinstance(scorer, Function) and self.sources:
            self.whole.scorer = self.sources[0].scorer

        numbers = (self.statistic, self.effect, self.error)
        if test.statistic and self.usable.any():
            self.statistic[self.usable] = test.statistic.pooled(*(x[self.usable] for x in numbers))
        for values in numbers:
            values[~self.usable] = np.nan

    @property
    def sizes(self) -> np.ndarray:
        """How many values each feature has in each group."""
        return np.array([cells.sum(axis=0) for cells in self._cells])[self.signature]

    @property
    def mirrored(self) -> bool:
        """Whether swapping the two groups, or all signs, always gives a tie."""
        scorer = self.whole.scorer
        if scorer.alternative != "two-sided" or isinstance(scorer, Function):
            return False
        if isinstance(scorer.scheme, Signs) or not isinstance(scorer, OneSum):
            return isinstance(scorer.scheme, Signs)
        cells = self._cells[0][self._cells[0].min(axis=1) > 0]
        return self.complete and bool((cells[:, 0] == cells[:, 1]).all())

    @property
    def floor(self) -> float:
        """The share of permutations that tie with an infinitely strong effect, or 0 if unknown.

        The residuals of such a feature are those of what is tested. Its p-value is the chance that
        a permutation leaves those as they are, or only changes their sign.
        """
        design, statistic = self.test.design, self.test.statistic
        if not isinstance(self.test.scheme, Shuffle) or not statistic or design.columns.size > 64:
            return 0.0
        model = fit(design, np.ones((1, design.columns.size), bool), statistic.ranks)
        tested = np.column_stack([design.stratum, *(x[0] for x in model.tested)]).round(9) + 0.0

        def orders(rows: np.ndarray) -> int:
            return math.prod(map(math.factorial, np.unique(rows, axis=0, return_counts=True)[1]))

        negated = tested * np.where(np.arange(tested.shape[1]), -1, 1) + 0.0
        mirror = sorted(map(tuple, tested)) == sorted(map(tuple, negated))
        mirror &= self.test.alternative == "two-sided"
        return (1 + mirror) * orders(tested) / orders(design.stratum)

    def _trust(self, data: jax.Array) -> None:
        design, rows = self.test.design, np.arange(len(data))
        statistic, scorer = self.test.scorer(True)
        if isinstance(scorer, Function):
            scorer = scorer.of_sizes(tuple(np.bincount(design.group).tolist()))
        self.whole = FeatureSource(
            data, design, statistic, scorer, rows, 0 * rows, design.columns.size
        )
        self.sources = self.defining = [self.whole]
        features, self.usable[:] = self.whole.features(rows), True
        self.unusable = features.infinite
        given = [
            x for x in (design.group, design.predictor, design.nuisance) if isinstance(x, jax.Array)
        ]
        if self.test.statistic and (given or design.where is not None):
            model = fit(design, features.present, self.test.statistic.ranks)
            sound = self.test.statistic.enough(model.sizes, model.df) & (model.rank > 0)
            sound &= (model.df >= design.least_df) & (model.sizes.sum() == features.counts)
            self.unusable |= ~sound
        for values in given:
            self.unusable |= ~jnp.isfinite(values).all()

    def _by_models(self, source: FeatureSource) -> list[FeatureSource]:
        """Return the source with the cheapest scorers, where each sample has weights of its own."""
        scorer = source.scorer
        movable = scorer.scheme.by_position and not isinstance(scorer.scheme, Rotation)
        if not (isinstance(scorer, FewSums) and movable):
            return [source]
        scorer = MovedSums.like(scorer) if len(scorer.powers) >= _MANY_SUMS else scorer
        # The model of such a feature serves hardly any other, for its missing values.
        rare = (np.bincount(source.signature) < _FEW_FEATURES)[source.signature]
        rare &= rare.sum() >= _FEW_FEATURES
        strata = np.unique([x.sum(axis=1) for x in self._cells], axis=0, return_inverse=True)[1]
        own = OwnSums.like(scorer)
        parts = [(scorer, ~rare, source.signature), (own, rare, strata.ravel()[source.signature])]
        return [
            dataclasses.replace(
                source, scorer=x, feature=source.feature[at], signature=signature[at]
            )
            for x, at, signature in parts
            if at.any()
        ]

    def _sign(self, present: np.ndarray) -> np.ndarray:
        design = self.test.design
        cells = design.cells(present)
        found = []
        for kind, own in zip(
            present if self.test.scheme.by_position else cells, cells, strict=True
        ):
            key = hashlib.sha256(kind.tobytes()).digest()
            found.append(self._signatures.setdefault(key, len(self._signatures)))
            if found[-1] == len(self._cells):
                self._cells.append(own)
        return np.array(found)

    def _record(self, rows: np.ndarray, found: Observed) -> None:
        self.statistic[rows], self.effect[rows], self.error[rows] = found[:3]
        self.usable[rows], self.notes[rows[found.constant]] = found.enough, "constant"

    def _look(
        self, rows: np.ndarray, features: Features, ids: Sequence[str] | None, nan_policy: str
    ) -> None:
        design, counts, infinite = self.test.design, features.counts, np.asarray(features.infinite)
        width, unit = design.columns.size, "samples" if design.partner is None else "pairs"
        lacking = (counts < width) & ~infinite
        if nan_policy == "raise" and lacking.any():
            row = int(rows[np.argmax(lacking)])
            raise InputError(
                f"the feature {row if ids is None else quoted(ids[row])} has a missing value, and "
                'nan_policy is "raise". With "omit" it is tested on the samples that it has.'
            )
        self.signature[rows] = self._sign(features.patterns)
        self.notes[rows[lacking]] = [f"tested on {n} of {width} {unit}" for n in counts[lacking]]
        extreme = out_of_range(largest(features.values))
        if extreme.any():
            kept = ~extreme[:, None]
            features = features._replace(values=features.values * kept, noise=features.noise * kept)
        if self.test.statistic:
            self._record(rows, observe(self.test.statistic, features, design))
        else:
            values, blank = features.values, np.full(rows.size, np.nan)
            moving = values if design.signed else centred(values, features.present, design.block)
            constant = np.abs(moving).max(axis=1) <= 2.0**-80 * np.abs(values).max(axis=1)
            enough = design.cells(features.present).sum(axis=1).min(axis=1) >= 1
            self._record(rows, Observed(blank, blank, blank, constant, enough))
        sound = self.usable[rows] & ~infinite & ~extreme & (~lacking | (nan_policy == "omit"))
        self.usable[rows], self.complete = sound, self.complete and not (sound & lacking).any()
        self.notes[rows[~sound]] = "too few values"
        self.notes[rows[lacking & (nan_policy != "omit")]] = "missing values"
        self.notes[rows[counts == 0]] = "no values"
        self.notes[rows[extreme]] = "values too large or too small"
        self.notes[rows[infinite]] = "infinite value"

    def _by_sizes(self, whole: FeatureSource) -> list[FeatureSource]:
        """Split the features of a user's statistic by group sizes, and fill in what it observes."""
        assert isinstance(whole.scorer, Function)
        kinds, kind = np.unique(self.sizes[whole.feature], axis=0, return_inverse=True)
        sources = []
        for number, index in groups_of(kind.ravel()):
            scorer = whole.scorer.of_sizes(tuple(kinds[number].tolist()))
            for part in pieces(index, whole.width):
                found = scorer.observe(whole.features(part), whole.design)
                self.statistic[whole.feature[part]] = found[:, 0]
            rows = whole.feature[index]
            undefined, rows = (
                rows[np.isnan(self.statistic[rows])],
                rows[~np.isnan(self.statistic[rows])],
            )
            self.usable[undefined], self.notes[undefined] = False, "the statistic is undefined"
            own: Any = {"scorer": scorer, "feature": rows, "signature": self.signature[rows]}
            sources.append(dataclasses.replace(whole, **own))
        return sources


def surveys(
    study: PreparedStudy, ids: Sequence[str] | None, options: Options, memory: int
) -> list[Survey]:
    """Survey each comparison. Those among the same samples share their stored values and ranks."""
    shared: dict[bytes, StoredValues] = {}
    sparse, found = options.sparse and not isinstance(study.data, jax.Array), []
    for design, skipped in tracked(
        [*zip(study.designs, study.skipped, strict=True)], "comparisons"
    ):
        test = choose_test(design, options, bool(study.covariates), study.what)
        statistic, scorer = test.scorer(False)
        columns, stored = np.sort(test.design.columns), None
        simple = isinstance(scorer, OneSum) and isinstance(test.scheme, Relabel)
        simple &= columns.size >= LEAST_SAMPLES and not design.stratum.any()
        if statistic and simple and sparse:
            if columns.tobytes() not in shared:
                tables = 1 if columns.size == study.data.shape[1] else len(study.designs)
                room = memory // (3 * tables)
                shared[columns.tobytes()] = StoredValues(study.data, columns, statistic.ranks, room)
            stored = shared[columns.tobytes()]
        found.append(Survey(study.data, ids, test, options.nan_policy, stored, skipped))
    # Each width is a table and a program, so comparisons of many sizes make do with a few.
    if len({each.whole.width for each in found}) > 2:
        for each in found:
            each.sources = [dataclasses.replace(x, width=capacity(x.width)) for x in each.sources]
    return found
