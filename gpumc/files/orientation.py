"""Where in the table the sheet's names are, and so which way the table lies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gpumc.errors import InputError
from gpumc.files.affixes import inside
from gpumc.files.cells import Cells, column, filled
from gpumc.files.header import find_header, first_numbers
from gpumc.files.match_samples import NameColumn
from gpumc.files.names import fold, fold_all
from gpumc.files.numerals import is_number
from gpumc.files.options import ReadOptions
from gpumc.wording import listing, quoted

_EDGE = 50  # columns at each side in which to look for the samples' names


@dataclass(frozen=True, eq=False)
class Line:
    """A row or a column of the table that may hold the samples' names."""

    samples_in: str  # "columns" if this is a row
    at: int
    names: set[str]  # folded
    leading: bool  # whether numbers here can be names, and not only data


@dataclass(frozen=True, eq=False)
class Match:
    """The names that a line of the table and a column of the sheet share."""

    line: Line
    name_column: NameColumn
    shared: set[str]

    @property
    def strength(self) -> tuple[bool, int]:
        """Words count for more than numbers, which can agree by chance."""
        words = (name for name in self.shared if not is_number(name))
        return next(words, None) is not None and len(self.shared) > 1, len(self.shared)


def lines_of(cells: Cells) -> Iterator[Line]:
    """Yield the first rows, and the columns at both sides."""
    head = cells.head
    numbers = first_numbers(head)
    for at, row in enumerate(head):
        if not row.cells[0].startswith("!"):  # GEO's description repeats the samples' names
            yield Line("columns", at, fold_all(row.cells), at <= numbers)
    below = head[find_header(head) :]
    width = max(len(row.cells) for row in head)
    leading = 2  # the first may only count the rows
    for at in (at for at in range(width) if at < _EDGE or at >= width - _EDGE):
        names = fold_all(column(below, at))
        yield Line("rows", at, names, leading > 0)
        leading -= any(names) + any(fold(name) for name in column(below[:1], at))


def find_match(
    lines: Sequence[Line], candidates: Sequence[NameColumn], table: str, options: ReadOptions
) -> Match | None:
    """Return the best agreement between the table and the sheet, if there is any."""
    matches = []
    for line in lines:
        for name_column in candidates if options.samples_in in (None, line.samples_in) else ():
            shared = line.names & name_column.spellings
            if not line.leading:
                shared = {name for name in shared if not is_number(name)}
            if shared:
                matches.append(Match(line, name_column, shared))
    if not matches:
        return None
    best = _settle_direction(matches, table, options)
    return _settle_column([m for m in matches if m.line is best.line], best)


def find_match_inside(
    lines: Sequence[Line], candidates: Sequence[NameColumn], table: str, options: ReadOptions
) -> Match | None:
    """Return the best agreement where one side adds to the names, as map/s1.bam does to s1."""
    found = []
    for line in lines:
        if not line.leading or options.samples_in not in (None, line.samples_in):
            continue
        for name_column in candidates:
            names = set(map(fold, name_column.names))
            ways = inside(names, sorted(line.names)) or [
                {long: short for short, long in way.items()}
                for way in inside(line.names, sorted(names))
            ]
            found += [(line, name_column, ways)] * bool(ways)
    if not found:
        return None
    line, name_column, ways = max(found, key=lambda each: len(each[2][0]))
    if len(ways) > 1:
        raise InputError(
            f"{table} has the names of {name_column.sheet.name} inside several sets of names, "
            f"such as {listing([next(iter(way.values())) for way in ways])}. Write the full names "
            "of one set in the sheet, and give --drop-unlisted."
        )
    return Match(line, name_column.renamed(ways[0]), set(ways[0].values()))


def _settle_direction(matches: list[Match], table: str, options: ReadOptions) -> Match:
    best = max(matches, key=lambda match: match.strength)
    crossing = [m for m in matches if m.line.samples_in != best.line.samples_in]
    other = max(crossing, key=lambda match: match.strength, default=None)
    if other is None or other.strength[0] < best.strength[0] or len(other.shared) < 2:
        return best
    # Samples and features are both numbered. Only one way round may leave no sample unlisted.
    whole = [m for m in (best, other) if len(m.line.names - m.shared - {""}) <= 1]
    if other not in whole and 2 * len(other.shared) < len(best.shared):
        return best
    if len(whole) == 1 and not options.drop_unlisted:
        return whole[0]
    raise InputError(
        f"the samples of {best.name_column.sheet.name} are named both across {table} and down it. "
        "Say where they are with --samples-in columns or --samples-in rows."
    )


def _settle_column(matches: list[Match], best: Match) -> Match:
    """Choose among columns of the sheet that fit equally well, as row numbers may."""
    tied = [m for m in matches if m.strength == best.strength]
    tied = [m for m in tied if "sample" in m.name_column.title.lower()] or tied
    tied = [m for m in tied if m.name_column.title] or tied
    if len({tuple(map(fold, m.name_column.cells)) for m in tied}) > 1:
        raise InputError(
            f"the columns {listing([m.name_column.title for m in tied])} of "
            f"{best.name_column.sheet.name} could each be the samples' names. "
            "Choose one with --sample-column."
        )
    return tied[0]


def no_match(
    table: str, across: Sequence[str], down: Sequence[str], name_column: NameColumn
) -> InputError:
    """Return the error for a table in which none of the sheet's names was found."""
    return InputError(
        f"no sample of {name_column.sheet.name} was found in {table}. The sheet's column "
        f"{quoted(name_column.title)} has {listing(name_column.names, 3)}; the table has "
        f"{listing(filled(across), 4) or 'nothing'} across and "
        f"{listing(filled(down), 3) or 'nothing'} down. Use the same names in both, and check "
        "--sample-column, --samples-in and --delimiter."
    )
