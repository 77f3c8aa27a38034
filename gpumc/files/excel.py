"""Excel workbooks (.xlsx), read with openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import islice
from typing import IO, Any

from gpumc.errors import InputError
from gpumc.files import limits
from gpumc.files.cells import HEAD_ROWS, Cells, ColumnPlan, Row, as_cell, used
from gpumc.files.source import InputFile, library_errors
from gpumc.wording import quoted

_KIND = "an Excel workbook"
_LAST_CELL = re.compile(rb' r="([A-Z]{1,3})\d+"')


class Worksheet(Cells):
    """One worksheet, whose rows all have the same length."""

    def __init__(self, source: InputFile, title: str, hidden: bool, alone: bool) -> None:
        self._source, self.title, self.hidden = source, title, hidden
        self.name = source.name if alone else f"worksheet {quoted(title)} of {source.name}"
        self.length = 0  # a workbook has a lower limit of its own

    def scan(self, start: int, plan: ColumnPlan | None) -> Generator[Row, None, None]:
        """Yield the rows that are not empty."""
        yield from (row for row in self._rows if row.number >= start)

    def preview(self) -> list[Row]:
        """Return the first rows without reading the rest."""
        return self._read(HEAD_ROWS)

    @cached_property
    def _rows(self) -> list[Row]:
        return self._read(None)

    def _read(self, most: int | None) -> list[Row]:
        rows: dict[int, list[str]] = {}
        formulas: list[tuple[int, int]] = []
        held = width = 0
        with _workbook(self._source, results=False) as book:
            for number, cells in self._numbered(book, most):
                held += len(cells) + 1
                limits.check(self.name, held, limits.HELD_CELLS, "cells")
                texts = ["" if cell.value is None else as_cell(cell.value) for cell in cells]
                if length := used(texts):
                    rows[number], width = texts[:length], max(width, length)
                    formulas += [(number, at) for at, c in enumerate(cells) if c.data_type == "f"]
        limits.check(self.name, len(rows) * width, limits.HELD_CELLS, "cells")
        if formulas:
            self._fill_in_results(rows, formulas)
        return [Row(number, row + [""] * (width - len(row))) for number, row in rows.items()]

    def _fill_in_results(self, rows: dict[int, list[str]], formulas: list[tuple[int, int]]) -> None:
        """Replace formulas by their saved results. One without a result stays, as text."""
        with _workbook(self._source, results=True) as book:
            numbered = self._numbered(book, None)
            reached = 0
            for number, at in formulas:
                while reached < number:
                    reached, cells = next(numbered)
                if cells[at].value is not None or cells[at].data_type == "str":
                    rows[number][at] = as_cell(cells[at].value)

    def _numbered(self, book: Any, most: int | None) -> Iterator[tuple[int, Any]]:
        sheet = book[self.title]
        sheet.reset_dimensions()  # some programs declare a wrong size
        return enumerate(islice(sheet.iter_rows(), most), 1)


def worksheets(source: InputFile) -> list[Worksheet]:
    """Return a workbook's worksheets, unread, having checked its size."""
    with source.open() as file, library_errors(source.name, _KIND), zipfile.ZipFile(file) as packed:
        # zipfile never returns more of a member than the size that is declared here.
        expanded = sum(member.file_size for member in packed.infolist())
        is_workbook = any(name.startswith("xl/") for name in packed.namelist())
    if not is_workbook:
        raise InputError(
            f"cannot read {source.name}: it is a zip archive, but no .xlsx workbook. "
            "Unpack it, or save the table as .xlsx or CSV."
        )
    limits.check(source.name, expanded, limits.WORKBOOK_BYTES, "bytes when unpacked")
    limits.check_expansion(source.name, expanded, source.size)
    with source.open() as file, library_errors(source.name, _KIND), zipfile.ZipFile(file) as packed:
        for name in packed.namelist():
            if name.startswith("xl/worksheets/"):
                with packed.open(name) as member:
                    _check_cells(source.name, member)
    with _workbook(source, results=True) as book:
        sheets = book.worksheets
        return [
            Worksheet(source, sheet.title, sheet.sheet_state != "visible", len(sheets) == 1)
            for sheet in sheets
        ]


def _check_cells(name: str, worksheet: IO[bytes]) -> None:
    """Count a worksheet's cells in its XML, before openpyxl makes an object of each."""
    count = 0
    while piece := worksheet.read(1 << 18):
        # Empty cells are not stored, but are held: one row's last cell tells how wide rows are.
        end = piece.rfind(b"</row>")
        last = _LAST_CELL.findall(piece, max(end - 200, 0), max(end, 0))
        letters = last[-1] if last else b""
        width = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))
        stored = piece.count(b"<c ") or piece.count(b"<c>") or piece.count(b":c ")
        count += max(stored + piece.count(b"</row>"), (width + 1) * piece.count(b"</row>"))
        limits.check(name, count, limits.HELD_CELLS, "cells")


@contextmanager
def _workbook(source: InputFile, results: bool) -> Iterator[Any]:
    from openpyxl import load_workbook

    with source.open() as file, library_errors(source.name, _KIND), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = load_workbook(file, read_only=True, data_only=results, keep_links=False)
        with closing(book):
            yield book
