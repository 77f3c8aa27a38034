"""Tables that are computed from the data a few rows at a time, and so are never held whole."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from gpumc.design.features import is_sparse, read_rows
from gpumc.numerics.arrays import pieces


@dataclass(frozen=True)
class Derived:
    """`function` of some rows of `data`, with `width` columns. Rows may be dense or sparse."""

    data: Any
    function: Callable[[Any], Any]
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        """Features by samples."""
        return self.data.shape[0], self.width

    def __getitem__(self, rows: Any) -> Any:
        return self.function(self.data[rows])


def derived(data: Any, function: Callable[[Any], Any], width: int) -> Any:
    """Return the table that `function` makes of the data: lazily, unless they are traced."""
    return function(data) if isinstance(data, jax.Array) else Derived(data, function, width)


def all_rows(data: Any) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield the numbers of some rows, and the rows, until all have been seen."""
    size, width = data.shape
    if isinstance(data, jax.Array):
        yield np.arange(size), data
        return
    # A piece of a sparse matrix holds few values, and costs as much to cut as a large one.
    for rows in pieces(np.arange(size), max(width // 16, 1) if is_sparse(data[:1]) else width):
        yield rows, read_rows(data, rows)
