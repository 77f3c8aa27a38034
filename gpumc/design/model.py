"""The linear model of a design, as an orthonormal basis.

The model has a mean for each block, the covariates, and what is tested: the groups or a number.
Freedman and Lane's test ("A nonstochastic interpretation of reported significance levels")
permutes the residuals of the model without the tested part, and fits the whole model again. That
fit needs only the inner products of the permuted residuals with this basis.
"""

from typing import Any, NamedTuple

import numpy as np

from gpumc.design.base import Design
from gpumc.design.features import block_means, centred
from gpumc.design.ranks import mid_ranks
from gpumc.numerics.arrays import Tensor, dot, inverse, norms, run_totals

# A column of which less than this share is left, after those before it, says nothing new.
_REDUNDANT = 1e-9


class Model(NamedTuple):
    """Arrays have a row for each pattern of present samples. A redundant basis vector is zero."""

    nuisance: list[np.ndarray]  # float64 (patterns, samples): unit vectors, centred in each block
    tested: list[np.ndarray]  # the same, and orthogonal to those
    by_group: list[np.ndarray]  # float64 (patterns, groups): `tested`, less what blocks add to it
    sizes: np.ndarray  # float64 (patterns, groups)
    rank: np.ndarray  # float64 (patterns,): the degrees of freedom of the tested part
    freedom: np.ndarray  # float64 (patterns,): those of the residuals
    unit: np.ndarray  # float64 (patterns,): turns the first tested coordinate into its coefficient


def fit(design: Design, present: np.ndarray, ranks: bool = False) -> Model:
    """Return the model of the samples that each row of `present` has.

    With `ranks`, a number that is tested enters by its ranks.
    """
    block, members = design.block, np.eye(design.groups)[:, design.group]
    sizes = np.stack([dot(present, member) for member in members], axis=1)
    if design.signed:
        unit = inverse(np.sqrt(sizes))
        return Model(
            [], [present * unit], [unit], sizes, 0 * sizes[:, 0] + 1, sizes[:, 0] - 1, unit[:, 0]
        )

    nuisance: list[np.ndarray] = []
    for column in () if design.nuisance is None else design.nuisance:
        nuisance.append(_orthonormal(_varying(column * present, present, block), nuisance)[0])
    columns = list(members[:-1])
    if design.predictor is not None:
        numbers = np.where(present, design.predictor, np.nan)
        columns = [mid_ranks(numbers) if ranks else design.predictor]
    tested: list[np.ndarray] = []
    by_group: list[np.ndarray] = []
    units: list[np.ndarray] = []
    for number, column in enumerate(columns):
        start = _varying(column * present, present, block)
        vector, shares, unit = _orthonormal(start, nuisance + tested)
        own = np.eye(design.groups)[number] - block_means(column * present, present, 0 * block)
        for share, earlier in zip(shares[len(nuisance) :], by_group, strict=True):
            own = own - share[:, None] * earlier
        tested, by_group, units = (
            [*tested, vector],
            [*by_group, own * unit[:, None]],
            [*units, unit],
        )

    rank, others = (np.sum([v.any(axis=1) for v in part], 0, float) for part in (tested, nuisance))
    means = np.count_nonzero(run_totals(present * 1.0, block), axis=1)
    freedom = sizes.sum(axis=1) - means - others - rank
    return Model(nuisance, tested, by_group, sizes, rank, freedom, units[0])


def _varying(column: np.ndarray, present: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Return a column less its block means, or zeros if that leaves nothing but rounding."""
    rest = centred(column, present, block)
    return rest * (norms(rest) > 2.0**-44 * norms(column))[:, None]


def _orthonormal(
    column: np.ndarray, basis: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Return a column's new direction, its coordinates in the basis, and 1/its new length."""
    rest, shares = projected_out(column, basis)
    length = norms(rest)
    unit = inverse(length) * (length > _REDUNDANT * norms(column))
    return rest * unit[:, None], shares, unit


def projected_out(values: Tensor, basis: list[np.ndarray]) -> tuple[Any, list[Any]]:
    """Return the residuals of rows from an orthonormal basis, and their coordinates in it.

    This is Gram and Schmidt's method, done twice to remove its own rounding. It treats all samples
    alike, so equal samples stay equal to the last bit.
    """
    shares: list[Tensor] = [np.zeros(len(values))] * len(basis)
    for at, vector in [*enumerate(basis)] * 2:
        share = dot(values, vector)
        values, shares[at] = values - share[:, None] * vector, shares[at] + share
    return values, shares
