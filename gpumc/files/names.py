"""Telling when two spellings are one name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))


def tidy(name: str) -> str:
    """Return a name without stray spaces and invisible marks, its accents composed."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name.translate(_INVISIBLE))
    return " ".join(name.split())


def fold(name: str) -> str:
    """Return what is left of a name when spaces at its ends and letter case are ignored."""
    return tidy(name).casefold()


def fold_all(names: Sequence[str]) -> set[str]:
    """Return the set of the folded names; in one go, if they are plain, as numbers are."""
    joined = "|".join(names)
    if joined.isascii() and joined.isprintable() and " " not in joined:
        parts = joined.lower().split("|")
        if len(parts) == len(names):
            return set(parts)
    return set(map(fold, names))


def as_in_r(name: str) -> str:
    """Return the folded name that R's `read.csv` gives a column: x1.a for 1-A."""
    dotted = re.sub(r"[^\w.]", ".", fold(name))
    return dotted if fold(name)[:1].isalpha() else "x" + dotted


def spellings(names: Iterable[str]) -> set[str]:
    """Return the folded forms that a table may have for the sheet's names."""
    return {form(name) for name in names if tidy(name) for form in (fold, as_in_r)}


def find_name(name: str, names: Sequence[str]) -> int | None:
    """Return where the name is, or else the only place where it is in another case."""
    for form in (tidy, fold):
        wanted = form(name)
        places = [at for at, other in enumerate(names) if form(other) == wanted]
        if len(places) == 1:
            return places[0]
    return None


def pair_up(table: Sequence[str], sheet: Sequence[str]) -> dict[str, str]:
    """Map the table's names to the sheet's, by the strictest spelling that gives one partner."""
    pairs: dict[str, str] = {}
    for ours, theirs in ((tidy, tidy), (fold, fold), (fold, as_in_r)):
        taken = set(pairs.values())
        left = _grouped((name for name in table if name not in pairs), ours)
        right = _grouped((name for name in sheet if name not in taken), theirs)
        for key, names in left.items():
            if len(right.get(key, ())) == 1:
                pairs.update(dict.fromkeys(names, right[key][0]))
    return pairs


def _grouped(names: Iterable[str], form: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        if tidy(name):
            groups[form(name)].append(name)
    return groups
