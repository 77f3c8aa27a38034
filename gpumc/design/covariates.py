"""Covariates as columns of the model."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpumc.design.base import Design
from gpumc.design.labels import Labels
from gpumc.design.model import fit
from gpumc.errors import InputError
from gpumc.wording import counted, listing, quoted


class Covariate(NamedTuple):
    """One covariate of every sample."""

    name: str
    columns: np.ndarray  # float64 (columns, samples): the numbers, or indicators; NaN if missing
    factor: bool

    @property
    def known(self) -> np.ndarray:
        """Which samples have a value."""
        return ~np.isnan(self.columns).any(axis=0)


def encoded(covariates: Mapping[str, np.ndarray]) -> list[Covariate]:
    """Return floats as they are, and anything else as an indicator for each of its levels."""
    found = []
    for name, values in covariates.items():
        labels, factor = Labels(values, name), values.dtype.kind != "f"
        if not labels.known.any():
            raise InputError(f"the covariate {quoted(name)} has no values.")
        columns = values[None]
        if factor:
            levels, codes = labels.coded(np.flatnonzero(labels.known))
            if len(levels) == codes.size > 2:
                raise InputError(
                    f"the covariate {quoted(name)} has another level for every sample, and so "
                    "leaves no degrees of freedom. Give it as numbers, or leave it out."
                )
            columns = np.full((len(levels), values.size), np.nan)
            columns[:, labels.known] = np.arange(len(levels))[:, None] == codes
        found.append(Covariate(name, columns, factor))
    return found


def with_values(covariates: list[Covariate], wanted: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the wanted samples that have every covariate, and a remark on the others."""
    lacking = [each for each in covariates if (wanted & ~each.known).any()]
    kept = np.logical_and.reduce([wanted, *(each.known for each in lacking)])
    if not lacking:
        return kept, []
    names, lost = listing([each.name for each in lacking]), int(wanted.sum() - kept.sum())
    return kept, [f"Left out {counted(lost, 'sample')} with a missing covariate ({names})."]


def adjusted(design: Design, covariates: list[Covariate]) -> tuple[Design, tuple[str, ...]]:
    """Return the design with the covariates in its model, and how each was taken.

    Raises `InputError` if they leave nothing to test, or nothing to test it against.
    """
    if not covariates:
        return design, ()
    everyone = np.ones((1, design.columns.size), bool)
    parts = [each.columns[:, design.columns] for each in covariates]

    def with_columns(columns: np.ndarray) -> Design:
        return dataclasses.replace(design, nuisance=columns if len(columns) else None)

    before, model = fit(design, everyone), fit(with_columns(np.concatenate(parts)), everyone)
    names, tested = [each.name for each in covariates], "groups" if design.names else "predictor"
    useful = np.array([vector.any() for vector in model.nuisance])
    if before.freedom[0] - useful.sum() < 1:
        raise InputError(
            f"the covariates {listing(names)} leave no degrees of freedom: they take "
            f"{useful.sum()}, and {design.columns.size} samples have {before.freedom[0]:.0f} to "
            "spare. Use fewer covariates, or fewer levels."
        )
    remarks: tuple[str, ...] = ()
    if model.rank[0] < before.rank[0]:
        ranks = [fit(with_columns(part), everyone).rank[0] for part in parts]
        alone = [name for name, rank in zip(names, ranks, strict=True) if rank == model.rank[0]]
        who = f"covariate {quoted(alone[0])} determines" if alone else ""
        who = who or f"covariates {listing(names)} together determine"
        if not model.rank[0]:
            raise InputError(
                f"the {who} the {tested}, so that their effects cannot be told apart. Leave it out."
            )
        remarks = (f"The {who} some differences between the groups; the others are tested.",)

    taken = []
    used = np.split(useful, np.cumsum([len(part) for part in parts])[:-1])
    for each, part, own in zip(covariates, parts, used, strict=True):
        how = f"a factor with {counted(int(part.any(axis=1).sum()), 'level')}"
        how = (how if each.factor else "a number") + ("" if own.any() else ", redundant")
        taken.append(f"{each.name} ({how})")
    design = with_columns(np.concatenate(parts)[useful])
    return dataclasses.replace(design, remarks=design.remarks + remarks), tuple(taken)
