"""Which groups an outcome compares, and in which rows."""

import itertools
import math
import re

import numpy as np

from gpumc.driver.outcome import Outcome

_TWO_GROUPS = re.compile(r"(.*) \(\d+\) minus (.*) \(\d+\)(?:, paired|, within .*)?", re.DOTALL)


def comparison_rows(outcome: Outcome) -> dict[str, slice]:
    """Return the rows of each comparison, in order, under `compare="rest"` or `"pairwise"`."""
    names = outcome.comparison
    if names is None or not names.size:
        return {}
    starts = [0, *(np.flatnonzero(names[1:] != names[:-1]) + 1).tolist(), names.size]
    return {names[start]: slice(start, end) for start, end in itertools.pairwise(starts)}


def groups_compared(outcome: Outcome) -> tuple[str, list[str]]:
    """Return "rest", "pairwise" or "two", and the groups. For any other test both are empty."""
    names = list(comparison_rows(outcome))
    if not names:
        two = _TWO_GROUPS.fullmatch(outcome._subject.comparison)
        return ("two", list(two.groups())) if two else ("", [])
    # All pairs of k groups begin with the first group against the k - 1 others.
    others = math.isqrt(2 * len(names))
    for dash in re.finditer("(?= - )", names[0]):
        first = names[0][: dash.start()]
        groups = [first, *(name.removeprefix(f"{first} - ") for name in names[:others])]
        if names == [f"{a} - {b}" for a, b in itertools.combinations(groups, 2)]:
            return "pairwise", groups
    return "rest", names
