"""What each column of the table is: IDs, data or annotation."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from gpumc.errors import InputError
from gpumc.files import annotation, conventions
from gpumc.files.annotation import SampleNames, are_serial, mostly_text
from gpumc.files.cells import Cells, ColumnPlan, Row, column, filled, used
from gpumc.files.header import COMMENT, is_short, may_be_padded, skipped
from gpumc.files.match_samples import NameColumn
from gpumc.files.names import find_name, fold
from gpumc.files.numerals import is_blank, is_number, is_text
from gpumc.files.options import ReadOptions
from gpumc.wording import counted, listing, quoted


@dataclass(frozen=True, eq=False)
class TableLayout:
    """A table's column names and the first rows below them."""

    cells: Cells
    header: list[str]
    below: list[Row]
    metadata_rows: int = 0  # below the header, by the file's own account
    metadata_columns: Mapping[int, bool] = field(default_factory=dict)  # True if fit for IDs

    def column(self, at: int) -> list[str]:
        """Return the first cells of a column."""
        return column(self.below, at)

    def titles(self, columns: Sequence[int]) -> list[str]:
        """Return the names of columns, or their numbers where they have none."""
        return [self.header[at] or f"column {at + 1}" for at in columns]

    def in_use(self) -> list[int]:
        """Return the columns that have a name or a value."""
        return [at for at, name in enumerate(self.header) if name or filled(self.column(at))]

    def flags(self) -> list[int]:
        """Return the columns that mark decoys or contaminants."""
        marks = conventions.FLAG_SET | conventions.FLAG_UNSET
        return [
            at
            for at, title in enumerate(self.header)
            if conventions.is_flag_column(title)
            and marks.issuperset(map(fold, self.column(at)[self.metadata_rows :]))
        ]

    def find(self, name: str) -> int:
        """Return the column that --id-column names."""
        at = find_name(name, self.header)
        if at is None:
            raise InputError(
                f"--id-column {quoted(name)} does not name one column of {self.cells.name}. "
                f"Its columns are {listing(filled(self.header), 12)}."
            )
        return at


def lay_out(
    cells: Cells,
    top: int,
    name_column: NameColumn | None,
    options: ReadOptions,
    notes: list[str],
) -> TableLayout:
    """Return the layout under the header at `top`. Pass `name_column` if its names are there."""
    header = [cell.strip() for cell in cells.head[top].cells]
    below = cells.head[top + 1 :]
    if not below:
        raise InputError(f"{cells.name} has no rows below its header. Export it again.")
    notes += skipped(cells.head[:top], "above the header", cells.name)
    rows, columns = conventions.declared_metadata(
        [row.cells for row in cells.head[:top]], header, [row.cells for row in below]
    )
    if rows >= len(below):
        raise InputError(
            f"{cells.name} declares {counted(rows, 'row')} of metadata, and no data follow within "
            f"its first {len(cells.head)} rows. Remove the metadata, or check that it is complete."
        )
    if rows or columns:
        return TableLayout(cells, header, _without(below, options.missing), rows, columns)
    below = _without(below, options.missing)
    if is_short(header, below):
        header = ["", *header]
    elif _was_short(header, below, name_column):
        header = ["", *header[:-1]]
    else:
        return TableLayout(cells, header, below)
    notes.append(
        f"The header of {cells.name} is one cell short, as R writes it: "
        "the first column was taken to have no name."
    )
    return TableLayout(cells, header, below)


def _without(rows: list[Row], marks: Collection[str]) -> list[Row]:
    """Return the rows with NA for the words that --missing names."""
    words = set(filter(is_text, marks))
    if not words:
        return rows
    return [Row(n, ["NA" if c.strip() in words else c for c in cells]) for n, cells in rows]


def _was_short(header: list[str], below: list[Row], name_column: NameColumn | None) -> bool:
    """Tell R's header, padded, from one whose last column is an unnamed remark."""
    beyond = column(below, used(header))
    if not may_be_padded(header) or not filled(beyond) or mostly_text(beyond):
        return False
    return name_column is None or fold(header[0]) in name_column.spellings


def samples_in_columns(
    layout: TableLayout, name_column: NameColumn | None, options: ReadOptions, notes: list[str]
) -> ColumnPlan:
    """Return the plan for a table that has a row for each feature."""
    header, name = layout.header, layout.cells.name
    chosen = None if options.id_column is None else layout.find(options.id_column)
    flags, declared = layout.flags(), layout.metadata_columns
    in_use = [at for at in layout.in_use() if at != chosen and at not in flags]
    if name_column is not None:
        data = [at for at in name_column.listed(header) if at != chosen]
        flags = [at for at in flags if at not in data]
    elif declared:
        data = [at for at in in_use if at not in declared]
    else:
        data = _numeric_samples(layout, in_use, has_ids=chosen is not None) if in_use else []
    if not data:
        raise no_numbers(name)
    others = sorted(set(in_use).difference(data))
    if name_column is not None:
        looks = SampleNames(layout.titles(data))
        unlisted = [at for at in others if _is_sample(layout, at, data, looks, in_use[0])]
        notes += name_column.check_unlisted(
            layout.titles(unlisted), header, name, options.drop_unlisted
        )
        others = sorted(set(others).difference(unlisted))
    ids = _id_column(layout, others) if chosen is None else chosen
    if ids is None:
        notes.append(f"{name} has no column of IDs, so its features are numbered from 1.")
    elif rest := [at for at in others if at != ids]:
        notes.append(
            f"Took the IDs from {quoted(layout.titles([ids])[0])}. " + _left_out(layout, rest)
        )
    return ColumnPlan(len(header), ids, data, flags)


def _is_sample(
    layout: TableLayout, at: int, data: list[int], looks: SampleNames, first: int
) -> bool:
    """Tell whether a column that the sheet does not list is a sample all the same."""
    name, cells = layout.header[at], layout.column(at)
    if at in layout.metadata_columns or mostly_text(cells):
        return False
    if not name:
        return at > data[0] and any(map(is_number, cells))
    if looks.resemble(name):
        return True
    if not filled(cells) or (at == first and are_serial(cells)):
        return False
    return not looks.rule_out(name, beside=not data[0] < at < data[-1])


def _numeric_samples(layout: TableLayout, in_use: list[int], has_ids: bool) -> list[int]:
    """Return the samples when no sheet lists them."""
    header = layout.header
    numeric = [at for at in in_use if not mostly_text(layout.column(at))]
    names = [header[at] for at in numeric if header[at]]
    later = [header[at] for at in numeric if header[at] and at != in_use[0]]
    if later and all(map(is_number, later)) and not are_serial(later):
        raise InputError(
            f"{layout.cells.name} begins with numbers ({listing(later, 3)}) and seems to have no "
            "header. Add a first row that names the samples."
        )
    looks = SampleNames([name for name in names if not annotation.is_annotation(name)])
    data = [at for at in numeric if not looks.rule_out(header[at], beside=False)]
    if not has_ids and len(data) > 1 and data[0] == in_use[0]:
        name, rest = header[data[0]], SampleNames(layout.titles(data[1:]))
        cells = layout.column(data[0])
        alone = are_serial(cells) and not all(map(str.isdigit, layout.column(data[1])))
        if not name or rest.rule_out(name, beside=True) or (alone and not rest.resemble(name)):
            return data[1:]
    return data


def _id_column(layout: TableLayout, others: list[int]) -> int | None:
    """Return the first column of annotation, passing over row numbers and coordinates."""

    def demerit(at: int) -> tuple[bool, bool]:
        name, cells = layout.header[at], layout.column(at)
        if mostly_text(cells):
            return annotation.is_position(name), False
        counts = name in ("", "Unnamed: 0") or annotation.is_position(name)
        return counts, not annotation.is_identifier(name)

    fit = [at for at in others if layout.metadata_columns.get(at, True)]
    if layout.metadata_columns.get(0) and 0 in fit and filled(layout.column(0)):
        return 0
    return min((at for at in fit if filled(layout.column(at))), key=demerit, default=None)


def samples_in_rows(
    layout: TableLayout, names: int | None, labels: Sequence[str], notes: list[str]
) -> ColumnPlan:
    """Return the plan for a table that has a row for each sample, named in column `names`."""
    asked = set(map(fold, labels))
    data: list[int] = []
    rest: list[int] = []
    for at in layout.in_use():
        name = layout.header[at]
        if at == names:
            continue
        cells = (row.cells[at] for row in layout.below if at < len(row.cells))
        text = not any(map(is_number, cells)) and _all_text(layout.column(at))
        counts = name in ("", "Unnamed: 0") and not data and are_serial(layout.column(at))
        (rest if text or counts or (asked and fold(name) in asked) else data).append(at)
    if not data:
        raise no_numbers(layout.cells.name)
    if rest:
        notes.append(_left_out(layout, rest))
    return ColumnPlan(len(layout.header), names, data)


def _all_text(cells: list[str]) -> bool:
    """Tell text from a feature that is missing, whose only text is in a row of units."""
    return not all(map(is_blank, cells[1:] or cells))


def subheadings(layout: TableLayout, plan: ColumnPlan) -> list[Row]:
    """Return the rows right below the header that hold units or group names, and no numbers."""
    if layout.metadata_rows:
        return layout.below[: layout.metadata_rows]
    for count, row in enumerate(layout.below):
        cells = [row.cells[at] for at in plan.data if at < len(row.cells)]
        is_comment = len(row.cells) != plan.width and row.cells[0].startswith(COMMENT)
        unnamed = plan.names is not None and not column([row], plan.names)[0].strip()
        words = sum(map(is_text, cells)) > 1 and not any(map(_is_damaged, cells))
        if not (is_comment or (unnamed or words) and not any(map(is_number, cells))):
            return layout.below[:count]
    return []


def _is_damaged(cell: str) -> bool:
    """Tell a number in a form that is not read, such as <0.5 or #DIV/0!, from a word."""
    return cell.strip().startswith((*"<>#=$", *"0123456789")) or cell.strip()[-1:] == "%"


def _left_out(layout: TableLayout, columns: list[int]) -> str:
    return (
        f"Left out {counted(len(columns), 'column')} of annotation in {layout.cells.name}: "
        f"{listing(layout.titles(columns), 12)}."
    )


def no_numbers(name: str) -> InputError:
    """Return the error for a table without data."""
    return InputError(
        f"{name} has no column of numbers to test. Check the file, and --delimiter if it is text."
    )
