"""From the data and all its labels to the table that is tested, and its designs."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumc import checks
from gpumc.design import covariates as covariate_columns
from gpumc.design.base import Design
from gpumc.design.groups import correlation, grouped, one_sample
from gpumc.design.labels import Labels, labelled, shown
from gpumc.design.normalization import NORMALIZATIONS, check_counts, normalized
from gpumc.design.subjects import joint_codes, units_of
from gpumc.errors import InputError
from gpumc.wording import counted

FAMILIES = ("rest", "pairwise")


@dataclass(frozen=True)
class Annotations:
    """What is known of each sample."""

    groups: Labels | None = None  # or the numbers to correlate with
    pairs: Labels | None = None
    blocks: Labels | None = None
    subjects: Labels | None = None
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass
class PreparedStudy:
    """A table, features by units, and a design for each comparison."""

    data: Any
    designs: list[Design]
    comparisons: list[str] | None  # their names, under "rest" or "pairwise"
    remarks: list[str]
    covariates: tuple[str, ...]  # each with how it was taken
    terms: list[str]  # of the model
    normalization: str
    unit: str  # what is permuted
    what: str  # the name of the groups, for messages


def prepare_study(
    data: Any,
    names: tuple[Sequence[str] | None, Sequence[str] | None],
    known: Annotations,
    compare: Any,
    numeric: bool,
    normalize: str | None,
) -> PreparedStudy:
    """Pool subjects, normalise, and make the designs. `names` are of the features and samples."""
    groups, pairs, blocks = known.groups, known.pairs, known.blocks
    _check(known, compare, numeric)
    if normalize is not None:
        checks.one_of("normalize", normalize, NORMALIZATIONS)
        check_counts(data, *names)
    covariates, samples, unit = covariate_columns.encoded(known.covariates), names[1], "samples"
    everyone = np.ones(data.shape[1], bool)
    has_label = everyone if groups is None else groups.known
    wanted, remarks = covariate_columns.with_values(covariates, has_label)
    wanted |= ~has_label  # those get a remark of their own

    if known.subjects is not None:
        chosen, left_out = labelled([groups, known.subjects, pairs, blocks], wanted)
        units = units_of(known.subjects, groups, chosen)
        groups, pairs, blocks = (each and units.labels(each) for each in (groups, pairs, blocks))
        subjects, wanted = units.labels(known.subjects), np.ones(units.size, bool)
        data, samples = units.table(data, normalize is not None), subjects.values.tolist()
        covariates, unit = [units.covariate(each) for each in covariates], "whole subjects"
        count, verb = len(set(samples)), "Summed" if normalize else "Averaged"
        pooled = f"{verb} {counted(chosen.size, 'sample')} of {counted(count, 'subject')}"
        remarks += [*left_out, f"{pooled} into {units.size:,}, one for each subject and label."]
        if count < units.size and pairs is None:
            codes = joint_codes([subjects, blocks], np.arange(units.size))
            blocks, unit = Labels(codes, subjects.what), "samples within subjects"
    if normalize is not None:
        data = normalized(data, normalize, samples)

    comparisons = None
    if groups is None:
        designs = [one_sample(wanted.size)]
    elif numeric:
        designs = [correlation(groups, blocks, wanted)]
    elif isinstance(compare, str) and compare in FAMILIES:
        comparisons, designs = _family(groups, compare, pairs, blocks, wanted)
    else:
        designs = [grouped(groups, compare, pairs, blocks, wanted)]
    if unit == "samples within subjects":
        remarks += _idle_subjects(designs[0]) if comparisons is None else []
    elif pairs or blocks:
        unit += " within pairs" if pairs else " within blocks"

    adjusted = [covariate_columns.adjusted(design, covariates) for design in designs]
    strata = "pair" if pairs else "subject" if unit == "samples within subjects" else "block"
    terms = [] if groups is None else ["predictor" if numeric else "group"]
    terms += [*known.covariates, *[strata] * bool(pairs or blocks)]
    words = NORMALIZATIONS.get(normalize or "", "")
    designs = [design for design, _ in adjusted]
    what, taken = groups.what if groups else "", adjusted[0][1]
    return PreparedStudy(data, designs, comparisons, remarks, taken, terms, words, unit, what)


def _check(known: Annotations, compare: Any, numeric: bool) -> None:
    if numeric and (known.groups is None or known.pairs or compare is not None):
        raise InputError(
            "a correlation needs the numbers to correlate with as groups (--group), and takes "
            "neither pairs nor compare."
        )
    if known.groups is None and (known.pairs or known.blocks or compare is not None):
        raise InputError("pairs, blocks and compare need groups (--group) to say who is in which.")
    if known.groups is None and known.covariates:
        raise InputError("covariates need groups (--group), or numbers to correlate with.")


def _family(
    groups: Labels, how: str, pairs: Labels | None, blocks: Labels | None, wanted: np.ndarray
) -> tuple[list[str], list[Design]]:
    """Return the names and designs of each group against the rest, or of all pairs of groups."""
    grouped(groups, None, pairs, blocks, wanted)  # for its errors
    names, known = groups.coded(np.flatnonzero(groups.known))[0], groups.known
    if how == "pairwise":
        both = list(itertools.combinations(names, 2))
        designs = [grouped(groups, two, pairs, blocks, wanted) for two in both]
        return [f"{shown(a)} - {shown(b)}" for a, b in both], designs
    designs = []
    for name in names:
        own = np.array([value == name for value in groups.values])
        other = "the rest" if shown(name) != "the rest" else "the others"
        two = Labels(np.where(known, np.where(own, shown(name), other), None), groups.what)  # type: ignore[call-overload]
        designs.append(grouped(two, (shown(name), other), None, pairs or blocks, wanted))
    return [shown(name) for name in names], designs


def _idle_subjects(design: Design) -> list[str]:
    """Return a remark on the subjects within which no label can move."""
    label = design.group if design.predictor is None else design.predictor
    moving = np.unique(design.stratum[1:][(np.diff(label) != 0) & (np.diff(design.stratum) == 0)])
    idle = int(design.stratum[-1]) + 1 - moving.size
    verb = "has one label only, and adds" if idle == 1 else "have one label only, and add"
    text = f"Labels move within subjects. {counted(idle, 'subject')} {verb} nothing."
    return [text if idle else "Labels move within subjects."]


def in_format_1(study: PreparedStudy) -> PreparedStudy:
    """Return the study under the test that checkpoints of format 1 were made with."""
    designs = [dataclasses.replace(design, format_1=True) for design in study.designs]
    return dataclasses.replace(study, designs=designs)
