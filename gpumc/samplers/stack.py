"""Sources of rows that one kernel serves, as one: on the host, and as tables for the devices."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from gpumc.counting.scorer import Rows
from gpumc.counting.table import Table
from gpumc.design.schemes import Layout
from gpumc.numerics.arrays import groups_of, namespace, pieces, shareable_zeros
from gpumc.numerics.fingerprint import digest


class Source(Protocol):
    """Hypotheses with one scorer and one width."""

    scorer: Any
    width: int
    signature: np.ndarray  # for each hypothesis; equal where the layout is

    @property
    def groups(self) -> int:
        """The number of groups."""

    def rows(self, index: np.ndarray) -> Rows:
        """Return those hypotheses' rows, with the values that they have first."""

    def layouts(self, index: np.ndarray) -> Layout:
        """Return those hypotheses' layouts."""


class Member(NamedTuple):
    """A source, and what its layouts say."""

    source: Source
    places: np.ndarray  # of its hypotheses among all
    layout: np.ndarray  # the number of each hypothesis's
    examples: np.ndarray  # a hypothesis of each layout
    families: list[Any]  # for each layout: equal where the strata are
    population: Any  # for each layout
    quotas: list[tuple[np.ndarray, np.ndarray]] | None  # each stratum's size and first group

    @classmethod
    def of(cls, source: Source, places: np.ndarray) -> "Member":
        """Look at each of the source's layouts."""
        _, examples, layout = np.unique(source.signature, return_index=True, return_inverse=True)
        found = [
            source.layouts(part)._replace(basis=None, refill=None, place=None)  # type: ignore[arg-type]
            for part in pieces(examples, source.width * source.groups)
        ]
        every = joined(found, examples.size)
        if isinstance(every.population, jax.Array):
            return cls(source, places, layout, examples, [object()], every.population, None)
        families, quotas = [], []
        for radix, base, group in zip(every.radix, every.base, every.group, strict=True):
            families.append(digest(radix, base, group >= 0))
            sizes, first = (
                np.bincount(base, x, base.size).astype(int) for x in (group >= 0, group == 0)
            )
            quotas.append((sizes[sizes > 0], first[sizes > 0]))
        return cls(source, places, layout, examples, families, every.population, quotas)


def rows_and_layouts(source: Source, index: np.ndarray) -> tuple[Rows, Layout, np.ndarray]:
    """Return those rows, their distinct layouts, and the number of each row's among those."""
    _, at, own = np.unique(source.signature[index], return_index=True, return_inverse=True)
    return source.rows(index), source.layouts(index[at]), own


def joined(parts: Iterable[Any], length: int) -> Any:
    """Join trees of arrays along their first axis. On the host, pad them with zeros."""
    whole, at, parts = None, 0, iter(parts)
    for part in parts:
        if namespace(*jax.tree.leaves(part)) is jnp:
            return jax.tree.map(lambda *x: jnp.concatenate(x), part, *parts)
        if whole is None:
            whole = jax.tree.map(lambda x: shareable_zeros((length, *x.shape[1:]), x.dtype), part)
        for target, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[at : at + len(values)] = values
        at += len(values)
    return whole


class Stack:
    """Hypotheses are numbered in the order of their places, and layouts by family."""

    def __init__(self, members: Sequence[Member]) -> None:
        self.members, first = members, members[0].source
        self.scorer, self.width, self.groups = first.scorer, first.width, first.groups
        self.places = np.concatenate([each.places for each in members])
        self._starts = np.cumsum([0, *(each.places.size for each in members)])
        firsts = np.cumsum([0, *(each.examples.size for each in members)])
        numbers: dict[Any, int] = {}
        family = np.array(
            [numbers.setdefault(k, len(numbers)) for x in members for k in x.families]
        )
        order = np.argsort(family, kind="stable")
        layout = np.concatenate([x.layout + at for x, at in zip(members, firsts, strict=False)])
        examples = [x.examples + at for x, at in zip(members, self._starts, strict=False)]
        self.layout, self.family = np.argsort(order)[layout], family[order]
        self.examples = np.concatenate(examples)[order]

    def sources(self, index: np.ndarray) -> int:
        """Return how many sources those hypotheses come from."""
        return np.unique(np.searchsorted(self._starts, index, "right")).size

    def parts(self, index: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
        """Yield sources with their own numbers of those hypotheses, which must be in order."""
        for number, at in groups_of(np.searchsorted(self._starts, index, "right") - 1):
            source, own = self.members[number].source, index[at] - self._starts[number]
            traced = isinstance(getattr(source, "data", None), jax.Array)
            for part in [own] if traced else pieces(own, self.width * self.groups):
                yield source, part

    def table(self, index: np.ndarray, rows: int, layouts: int, memory: int, height: int) -> Table:
        """Return a table of those hypotheses, with room for so many rows and layouts."""
        used, layout = np.unique(self.layout[index], return_inverse=True)
        family = np.unique(self.family[used], return_inverse=True)[1]
        examples = np.sort(self.examples[used])

        def read(method: Callable[..., Any], which: np.ndarray, length: int) -> Any:
            return joined((method(*each) for each in self.parts(which)), length)

        def filled(values: np.ndarray, length: int) -> np.ndarray:
            return np.pad(values, (0, length - values.size), "edge").astype(np.int32)

        found = read(lambda source, own: source.layouts(own), examples, used.size)
        order = filled(np.searchsorted(examples, self.examples[used]), layouts)
        return Table(
            self.scorer,
            read(lambda source, own: source.rows(own), index, rows),
            filled(self.places[index], rows),
            filled(layout, rows),
            jax.tree.map(lambda x: x[order], found) if layouts > 1 else found,
            filled(family, layouts),
            memory,
            height,
        )
