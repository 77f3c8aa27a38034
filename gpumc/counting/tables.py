"""Rows on the devices, within a memory budget."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from gpumc.counting.scorer import Rows
from gpumc.design.schemes import Layout
from gpumc.numerics.arrays import pieces
from gpumc.numerics.devices import device_count, distribute, local_device_count, on_accelerator
from gpumc.numerics.shapes import capacity


class RowSource(Protocol):
    """Hypotheses that one compiled kernel can serve."""

    width: int
    signature: np.ndarray  # for each hypothesis; equal where the layout is

    @property
    def groups(self) -> int:
        """The number of groups."""

    def rows(self, index: np.ndarray) -> Rows:
        """Return those hypotheses' rows, with the values that they have first."""

    def layouts(self, index: np.ndarray) -> Layout:
        """Return those hypotheses' layouts."""


class Table(NamedTuple):
    """Some hypotheses, dealt out among the devices or copied to each."""

    members: list[np.ndarray]  # for each device
    layout: list[np.ndarray]  # the number of each member's layout
    copied: bool
    rows: Rows
    layouts: Layout


def _filled(parts: Iterable[Any], length: int) -> Any:
    """Join trees of arrays along their first axis, and pad with zeros."""
    whole, at = None, 0
    for part in parts:
        if whole is None:
            whole = jax.tree.map(lambda x: np.zeros((length, *x.shape[1:]), x.dtype), part)
        for target, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[at : at + len(values)] = values
        at += len(values)
    return whole


class Tables:
    """Keeps all hypotheses on the devices if they fit, and else streams them from the host."""

    def __init__(self, source: RowSource, memory: int, few: int) -> None:
        self.source, size, devices = source, source.signature.size, device_count()
        kinds = np.unique(source.signature).size
        per_layout = (
            source.width * (20 + 4 * source.groups) + source.layouts(np.arange(1)).basis.nbytes
        )
        per_row = 12 * source.width + 100 + per_layout * min(1, 16 * kinds / size)
        room = memory / local_device_count() / per_row
        # A table exists twice while it is sent, and the most recent one is kept.
        most = max(min(int(room / 8), 2**20 if on_accelerator() else 2**15), 1)
        self._few = min(few * devices, size, most)
        count = -(-size // (most * devices))
        self.capacity = max(-(-size // (count * devices)), self._few)
        # Tables of nearby sizes get one shape, and so one compiled program.
        self.capacity = max(min(capacity(self.capacity, 256), most), self.capacity)
        self.layouts = min(1 if kinds == 1 else capacity(kinds, 8), self.capacity)
        self._keepable = int(room * 0.6) * devices
        self._kept: list[Table] = []
        self._recent: list[Table] = []

    def covering(self, index: np.ndarray) -> Iterator[Table]:
        """Yield tables that hold each of the hypotheses once, and maybe others."""
        if index.size <= self._few and device_count() > 1:
            return self._small(index, copied=True)
        full = self.capacity * device_count()
        if _hold(self._kept, index) and (len(self._kept) == 1 or index.size > full):
            return iter(self._kept)
        if index.size <= full:
            return self._small(index, copied=False)
        self._kept = []
        tables = (self.load(index[at : at + full], False) for at in range(0, index.size, full))
        if index.size <= self._keepable:
            self._kept = list(tables)
        return iter(self._kept) if self._kept else tables

    def copies(self) -> Iterator[Table]:
        """Yield all hypotheses from the last table to the first, each table on every device."""
        index, size = np.arange(self.source.signature.size), self.capacity
        tables = (self.load(index[at : at + size], True) for at in range(0, index.size, size)[::-1])
        if not self._kept and index.size * device_count() <= self._keepable:
            self._kept = list(tables)
        return iter(self._kept) if self._kept else tables

    def _small(self, index: np.ndarray, copied: bool) -> Iterator[Table]:
        if not (_hold(self._recent, index) and self._recent[0].copied == copied):
            self._recent = []
            size = self.source.signature.size
            if not copied and size <= self.capacity * device_count():
                self._kept = [self.load(np.arange(size), copied)]
                return iter(self._kept)
            self._recent = [self.load(index, copied)]
        return iter(self._recent)

    def load(self, index: np.ndarray, copied: bool) -> Table:
        """Return a new table of those hypotheses."""
        source, devices = self.source, device_count()
        members = [index if copied else index[device::devices] for device in range(devices)]
        found = [
            np.unique(source.signature[each], return_index=True, return_inverse=True)
            for each in members
        ]

        def share(device: int) -> tuple[Rows, Layout]:
            own = members[device] if members[device].size else index[:1]
            examples = own[found[device][1]] if members[device].size else own
            return (
                _filled(map(source.rows, pieces(own, source.width)), self.capacity),
                _filled(
                    map(source.layouts, pieces(examples, source.width * source.groups)),
                    self.layouts,
                ),
            )

        return Table(members, [each[2] for each in found], copied, *distribute(share))


def _hold(tables: list[Table], index: np.ndarray) -> bool:
    held = [each for table in tables for each in table.members]
    return bool(held) and bool(np.isin(index, np.concatenate(held), kind="table").all())
