"""AnnData files (.h5ad), of which only X, obs and var are read."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gpumc.errors import InputError
from gpumc.files import limits
from gpumc.files.cells import as_cell
from gpumc.files.extras import require
from gpumc.files.match_samples import Roster
from gpumc.files.matrix import Matrix, as_matrix
from gpumc.files.names import fold
from gpumc.files.options import ReadOptions
from gpumc.files.orientation import Line, Match, find_match, no_match
from gpumc.files.sheet import Sheet
from gpumc.files.source import InputFile, library_errors


@dataclass(frozen=True, eq=False)
class Annotated:
    """An AnnData's matrix, and the DataFrames that describe its rows and its columns."""

    name: str
    values: Any
    obs: Any
    var: Any

    def locate(self, rosters: Sequence[Roster], options: ReadOptions) -> Match:
        """Return whether the sheet's names are those of obs or of var."""
        down, across = _names(self.obs), _names(self.var)
        lines = [
            Line(samples_in, 0, set(map(fold, names)), leading=True)
            for samples_in, names in (("rows", down), ("columns", across))
        ]
        match = find_match(lines, rosters, self.name, options)
        if match is None:
            raise no_match(self.name, across, down, rosters[0])
        return match

    def sheet(self, side: str, titles: Sequence[str]) -> Sheet:
        """Return obs or var as a sheet, of which only the columns in `titles` are filled."""
        frame, wanted = getattr(self, side), set(map(fold, titles))
        header = [str(title) for title in frame.columns]
        columns = [
            list(map(as_cell, frame.iloc[:, at].tolist())) if fold(title) in wanted else []
            for at, title in enumerate(header)
        ]
        return Sheet(f"{side} of {self.name}", header, columns)

    def matrix(self, match: Match | None, options: ReadOptions, notes: list[str]) -> Matrix:
        """Return the samples that the sheet lists or, with no sheet, all that there are."""
        turned = (match.line.samples_in if match else options.samples_in) == "columns"
        samples = _names(self.var if turned else self.obs)
        ids = _names(self.obs if turned else self.var)
        if options.id_column is not None:
            features = self.sheet("obs" if turned else "var", [options.id_column])
            ids = [str(cell) for cell in features.column(options.id_column)]
        values = self.values
        listed = match.roster.listed(samples) if match else range(len(samples))
        if match and len(listed) < len(samples):
            if not listed:
                raise no_match(self.name, ids, samples, match.roster)
            unlisted = [samples[at] for at in sorted(set(range(len(samples))).difference(listed))]
            notes += match.roster.check_unlisted(
                unlisted, samples, self.name, options.drop_unlisted
            )
            values = values[:, listed] if turned else values[listed]
        return Matrix(as_matrix(values, int(turned)).values, ids, [samples[at] for at in listed])


def read_h5ad(source: InputFile) -> Annotated:
    """Read a file's X, sparse if it is stored so, having checked its size."""
    name = source.name
    elements = require("anndata.io", "anndata", name)
    h5py = require("h5py", "anndata", name)
    with (
        source.open() as stream,
        library_errors(name, "AnnData"),
        h5py.File(stream, "r") as file,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # about older versions of the format
        if absent := [part for part in ("X", "obs", "var") if part not in file]:
            raise InputError(
                f"{name} has no {' or '.join(absent)}. Save an AnnData that has the values to "
                "test in X, with its method write_h5ad."
            )
        _check_size(file, source)
        values, obs, var = (elements.read_elem(file[part]) for part in ("X", "obs", "var"))
        if hasattr(values, "check_format"):
            values.check_format()  # SciPy trusts the indices from here on
        if values.shape != (len(obs.index), len(var.index)):
            raise ValueError(f"X has the shape {values.shape}, which obs and var do not")
    return Annotated(name, values, obs, var)


def _check_size(file: Any, source: InputFile) -> None:
    arrays: list[Any] = []
    for part in (file["X"], file["obs"], file["var"]):
        if hasattr(part, "visititems"):
            part.visititems(lambda _, member: arrays.append(member))
        else:
            arrays.append(part)
    sizes = [(math.prod(a.shape or ()), a.dtype.itemsize) for a in arrays if hasattr(a, "dtype")]
    shape = getattr(file["X"], "shape", None) or file["X"].attrs.get("shape", ())
    limits.check(source.name, max(shape, default=0), limits.LINES, "rows or columns")
    limits.check(source.name, max((n for n, _ in sizes), default=0), limits.VALUES, "values")
    limits.check_expansion(source.name, sum(n * size for n, size in sizes), source.size)


def _names(frame: Any) -> list[str]:
    return [str(name) for name in frame.index.tolist()]
