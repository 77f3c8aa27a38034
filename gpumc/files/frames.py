"""Tables and columns of polars and Arrow, which narwhals makes alike."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumc.errors import InputError
from gpumc.files.extras import is_a


def wrapped(data: Any) -> Any:
    """Return a table or a column as narwhals wraps it, and None for anything else.

    pandas is read directly: narwhals refuses repeated names, and genes have them.
    """
    if is_a(data, "pyarrow", "Array"):
        data = sys.modules["pyarrow"].chunked_array([data])
    elif is_a(data, "pyarrow", "RecordBatch"):
        data = sys.modules["pyarrow"].Table.from_batches([data])
    if not (
        is_a(data, "polars", "DataFrame", "LazyFrame", "Series")
        or is_a(data, "pyarrow", "Table", "ChunkedArray")
    ):
        return None
    import narwhals.stable.v2 as nw

    try:
        made = nw.from_native(data, allow_series=True)
    except nw.exceptions.DuplicateError:
        raise InputError("this table has columns of the same name. Rename them.") from None
    return made.collect() if isinstance(made, nw.LazyFrame) else made


def is_table(made: Any) -> bool:
    """Tell a wrapped table from a wrapped column."""
    return is_a(made, "narwhals", "DataFrame")


def pandas_index(schema: Any, length: int) -> tuple[list[str], tuple[str, range] | None]:
    """Return how an Arrow schema stores a pandas index: as columns, or as a named range.

    A range that only counts the rows, or no longer fits them, is no index.
    """
    parts = (getattr(schema, "pandas_metadata", None) or {}).get("index_columns", [])
    for part in parts:
        if isinstance(part, dict) and part.get("kind") == "range":
            span = range(part["start"], part["stop"], part["step"])
            if len(span) == length and (part["name"] is not None or span != range(length)):
                return [], (str(part["name"] or ""), span)
    return [part for part in parts if isinstance(part, str) and part in schema.names], None


def without_index(table: Any) -> tuple[Any, Sequence[Any] | None]:
    """Return a wrapped table without the index that pandas left in it, and that index."""
    columns, span = pandas_index(table.to_native().schema, len(table))
    if not columns:
        return table, span[1] if span else None
    rows = table.select(columns).rows()
    return table.drop(columns), rows if len(columns) > 1 else [row[0] for row in rows]


def table_values(table: Any) -> tuple[np.ndarray, Sequence[Any] | None, list[str]]:
    """Return a wrapped table's cells, and the names of its rows and of its columns.

    These tables have no index, so a first column of distinct words names the rows.
    """
    import narwhals.stable.v2 as nw

    table, rows = without_index(table)
    types = table.schema.dtypes()
    if rows is None and len(types) > 1 and types[0] == nw.String:
        first = table.get_column(table.columns[0])
        if first.n_unique() == len(first) and all(kind.is_numeric() for kind in types[1:]):
            table, rows, types = table.drop(first.name), first.to_list(), types[1:]
    if types and all(kind.is_integer() or kind.is_float() for kind in types):
        return table.to_numpy(), rows, table.columns
    cells = np.empty(table.shape, object)
    for at, column in enumerate(table.iter_columns()):
        cells[:, at] = np.fromiter(column.to_list(), object, len(table))
    return cells, rows, table.columns


def categories(column: Any) -> list[Any] | None:
    """Return the categories of a wrapped column in their order, or None if it has none."""
    import narwhals.stable.v2 as nw

    if column.dtype == nw.Enum:
        return list(column.dtype.categories)
    if column.dtype != nw.Categorical:
        return None
    if column.implementation.is_polars():  # whose categories are shared, and ordered as text
        return sorted(column.drop_nulls().unique().to_list())
    return column.cat.get_categories().to_list()
