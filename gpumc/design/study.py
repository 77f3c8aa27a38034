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
from gpumc.design.labels import Labels, among, labelled, shown
from gpumc.design.normalization import NORMALIZATIONS, check_counts, normalized
from gpumc.design.subjects import joint_codes, units_of
from gpumc.errors import InputError
from gpumc.wording import counted, listing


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

    subjects = None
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
    if normalize is not None:
        data = normalized(data, normalize, samples)

    def strata(used: np.ndarray) -> Labels | None:
        """Return the blocks, cut into subjects if one has two labels among the `used` units."""
        if subjects is None or pairs or len(set(subjects.values[used].tolist())) == used.sum():
            return blocks
        within.append(True)
        return Labels(joint_codes([subjects, blocks], np.arange(used.size)), subjects.what)

    def of_two(two: Any) -> Design:
        assert groups is not None
        return grouped(groups, two, pairs, strata(among(groups, two)), wanted)

    comparisons, within = None, list[bool]()
    if groups is None:
        designs = [one_sample(wanted.size)]
    elif numeric:
        designs = [correlation(groups, strata(wanted), wanted)]
    elif isinstance(compare, str) and compare == "pairwise":
        designs = [of_two(two) for two in itertools.combinations(_names(groups), 2)]
        designs = designs or [of_two(None)]  # which says that there is one group
        comparisons = [" - ".join(design.names) for design in designs]
    elif isinstance(compare, str) and compare == "rest":
        of_two(None)  # for its errors
        others = pairs or strata(wanted)
        designs = [_against_the_rest(groups, name, others, wanted) for name in _names(groups)]
        comparisons = [design.names[0] for design in designs]
    else:
        designs = [of_two(compare)]
    if within:
        unit = "samples within subjects"
        assert subjects is not None
        designs = [_within_subjects(design, subjects, comparisons is None) for design in designs]
    elif pairs or blocks:
        unit += " within pairs" if pairs else " within blocks"

    adjusted = [covariate_columns.adjusted(design, covariates) for design in designs]
    term = "pair" if pairs else "subject" if within else "block"
    terms = [] if groups is None else ["predictor" if numeric else "group"]
    terms += [*known.covariates, *[term] * bool(pairs or blocks or within)]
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


def _names(groups: Labels) -> list[Any]:
    return groups.coded(np.flatnonzero(groups.known))[0]


def _against_the_rest(
    groups: Labels, name: Any, blocks: Labels | None, wanted: np.ndarray
) -> Design:
    own, other = shown(name), "the rest" if name != "the rest" else "the others"
    labels = np.array([own if value == name else other for value in groups.values], object)
    labels[~groups.known] = None
    return grouped(Labels(labels, groups.what), (own, other), None, blocks, wanted)


def _within_subjects(design: Design, subjects: Labels, alone: bool) -> Design:
    """Return the design with a remark on the subjects within which no label can move."""
    label = design.group if design.predictor is None else design.predictor
    changes = (np.diff(label) != 0) & (np.diff(design.stratum) == 0)
    moving = list(dict.fromkeys(subjects.values[design.columns[1:][changes]].tolist()))
    idle = len(set(subjects.values[design.columns].tolist())) - len(moving)
    cause = (
        f"only {counted(len(moving), 'subject')} of {subjects.what} ({listing(moving, 3)}) "
        f"{'has' if len(moving) == 1 else 'have'} two labels, and labels then move only within "
        "subjects. To relabel whole subjects, give each subject one label, or leave those out."
    )
    if len(moving) == 1 and idle:
        raise InputError(cause)
    verb = "has one label only, and adds" if idle == 1 else "have one label only, and add"
    remark = "Labels move within subjects." + f" {counted(idle, 'subject')} {verb} nothing." * (
        alone and idle > 0
    )
    warnings = (f"Most subjects add nothing: {cause}",) * (0 < len(moving) < idle)
    return dataclasses.replace(
        design, remarks=(*design.remarks, remark), warnings=design.warnings + warnings
    )


def in_format_1(study: PreparedStudy) -> PreparedStudy:
    """Return the study under the test that checkpoints of format 1 were made with."""
    designs = [dataclasses.replace(design, format_1=True) for design in study.designs]
    return dataclasses.replace(study, designs=designs)
