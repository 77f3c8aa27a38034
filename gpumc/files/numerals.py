"""Numbers as people write them: missing-value marks, decimal commas, grouped thousands."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from gpumc.errors import InputError
from gpumc.files.cells import Stored
from gpumc.files.conventions import MISSING_VALUES
from gpumc.wording import quoted

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "#n/a", "#na", "#nv", "missing"}
    | {".", "-", "--", "?", "\u2013", "\u2014"}
    | set(map(str.lower, MISSING_VALUES))
)
_COMMON = {"": "nan", "NA": "nan"}
_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([{other} '\u2019])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER.items()
}


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty or marks a missing value."""
    return cell.strip().lower() in MISSING


def parse(cell: str, mark: str) -> float | None:
    """Return a cell's number, NaN if it is missing, or None if it is text.

    >>> parse("1.234,5", ","), parse("1,234.5", "."), parse("1,5", ".")
    (1234.5, 1234.5, None)
    """
    if isinstance(cell, Stored):
        return float(cell)
    if is_blank(cell):
        return math.nan
    cell = cell.strip()
    if not cell.isascii():
        # Spaces and digits only: normalising everything would read 10² as 102.
        cell = "".join(map(_plain_character, cell))
    if grouped := _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if "_" in cell or _OTHER[mark] in cell:  # float() reads 1_2 as twelve
        return None
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        return None


def _plain_character(character: str) -> str:
    if character.isspace() or "\uff01" <= character <= "\uff5e":  # the full-width forms
        return unicodedata.normalize("NFKC", character)
    return {"\u2212": "-", "\u2013": "-", "\u221e": "inf"}.get(character, character)


def parse_row(cells: Sequence[str], mark: str) -> list[float] | None:
    """Return `parse` of each cell, faster, or None if any is text."""
    joined = "".join(cells)
    if "_" not in joined and _OTHER[mark] not in joined:
        pointed = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
        try:
            return list(map(float, map(_COMMON.get, pointed, pointed)))
        except ValueError:
            pass
    values = [value for cell in cells if (value := parse(cell, mark)) is not None]
    return values if len(values) == len(cells) else None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return not is_blank(cell) and (parse(cell, ".") is not None or parse(cell, ",") is not None)


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor missing."""
    return not is_blank(cell) and not is_number(cell)


def find_mark(rows: Iterable[Sequence[str]], name: str, delimiter: str | None) -> str:
    """Return the decimal mark, from the first number that can be read in only one way."""
    doubtful: dict[str, str] = {}
    whole = False
    for cells in rows:
        joined = "".join(cells)
        if whole and "," not in joined and "." not in joined:
            continue
        for cell in cells:
            if isinstance(cell, Stored) or is_blank(cell):
                continue
            marks = [mark for mark in ".," if parse(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and ("." in cell or "," in cell):
                doubtful.setdefault("." if "." in cell else ",", cell.strip())
            elif marks:
                whole = True
    # All that is left is like 1.234 or 1,234. Beside 987, in a file whose semicolons suggest a
    # European spreadsheet, even the point may group thousands.
    if not doubtful or (delimiter != ";" and "," not in doubtful):
        return "."
    if delimiter == ";" and len(doubtful) == 1 and not whole:
        return next(iter(doubtful))
    mark, cell = min(doubtful.items())
    raise InputError(
        f"{name} has numbers like {quoted(cell)}, where {quoted(mark)} may be the decimal mark or "
        f'may group thousands. Give --decimal "{mark}" for the first, --decimal "{_OTHER[mark]}" '
        "for the second."
    )


def advice(cell: str, mark: str) -> str:
    """Return the way out for a cell that `parse` found to be text."""
    if is_number(cell):
        return (
            f'The decimal mark was taken to be "{mark}". Use one mark throughout, '
            "or name it with --decimal."
        )
    if cell.startswith("="):
        return "Open the file in a spreadsheet and save it, so that it holds the formula's result."
    return "Correct it or, if it stands for a missing value, write NA or name it with --missing."
