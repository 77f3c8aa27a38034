"""The sampler of hypotheses that are each one row of a table."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gpumc.counting import kernel
from gpumc.counting.table import Table, Work
from gpumc.counting.tiles import FEW_ROWS, SHORT_STACK, in_short_stacks
from gpumc.numerics.arrays import Tensor, namespace
from gpumc.numerics.batching import each_study
from gpumc.numerics.shapes import padded
from gpumc.protocol import EXACT, HALVES, HALVES_COST, PLAIN, SPLIT, TILTED, Batch, Costs, Request
from gpumc.samplers.base import Program, Sampler
from gpumc.samplers.joined import one_if_equal
from gpumc.samplers.stack import Member, Stack, rows_and_layouts
from gpumc.samplers.streaming import Stream
from gpumc.tails import zeros
from gpumc.tails.shortcut import Shortcut

# Where listing takes no more nominal nanoseconds than this, bundles would gain little.
_CHEAP_LISTING = 4e5
# Nominal nanoseconds to put one of a layout's weights in a resample's order.
_ORDERING = 0.4


class Offer(NamedTuple):
    """Some rows, and the shortcuts that serve them."""

    member: Member
    shortcuts: tuple[Shortcut, ...] = ()
    halves: Any = np.inf  # for each row, as in `Costs`
    sparse: bool = False


def table_samplers(offers: Sequence[Offer], memory: int) -> Iterator[tuple[np.ndarray, Sampler]]:
    """Yield a sampler for each kind of rows, with their places. Comparisons share a table."""
    kinds: dict[Any, list[Offer]] = {}
    for each in offers:
        source = each.member.source
        kinds.setdefault((source.scorer, source.width, source.groups, *each[1::2]), []).append(each)
    values = sum(each.member.places.size * each.member.source.width for each in offers)
    for alike in kinds.values():
        stack = Stack([each.member for each in alike])
        room = memory * stack.places.size * stack.width / values
        yield stack.places, TableSampler(stack, alike, room, memory)


class TableSampler(Sampler):
    """As a tree it holds its whole table. For the driver it streams what does not fit."""

    _host = (*Sampler._host, "_stack", "_stream", "_room")

    def __init__(self, stack: Stack, offers: Sequence[Offer], room: float, memory: int) -> None:
        self._stack, self._room, self.size = stack, room, stack.places.size
        # Rounded, since it is compiled in.
        self._memory, (_, self._shortcuts, _, self._sparse) = (
            1 << memory.bit_length() - 1,
            offers[0],
        )
        scorer, scheme, width = stack.scorer, stack.scorer.scheme, stack.width
        populations = [each.member.population[each.member.layout] for each in offers]
        population = namespace(*populations).concatenate(populations)
        halves = np.concatenate([np.broadcast_to(x.halves, x.member.places.shape) for x in offers])
        # A resample costs this much however few rows want it: for each layout, and for its family.
        own = scheme.own_cost(width, stack.groups)
        self._shared = scheme.cost(width, stack.groups) - own
        self._own = own + min(scorer.tile[0], 2 * FEW_ROWS) * scorer.cost(width)
        resample = self._own + self._shared / np.sqrt(stack.family.size / (stack.family[-1] + 1))
        family = stack.examples[stack.layout]
        if in_short_stacks(scorer, stack.family.size):
            # A layout costs much the same however many of its rows are open. So rows do best in
            # step, at one price.
            self._own = _ORDERING * width * len(scorer.powers) + SHORT_STACK / 2 * scorer.cost(
                width
            )
            layouts = np.bincount(stack.family)
            resample = (self._own * layouts + self._shared)[stack.family[stack.layout]]
            family = stack.examples[np.cumsum(layouts) - layouts][stack.family[stack.layout]]
        self.costs = Costs(
            scorer.cost(width),
            one_if_equal(np.broadcast_to(resample, self.size)),
            population=one_if_equal(population),
            halves=one_if_equal(halves),
            family=one_if_equal(family),
        )._replace(**{k: v for each in self._shortcuts for k, v in each.costs(stack).items()})

        # Of a traced design it is not known how many resamples it has.
        longest = population if isinstance(population, np.ndarray) else np.full(self.size, 1e12)
        listed = (EXACT,) * bool(np.isfinite(longest).any())
        self._kinds = (PLAIN, *listed, *(each.kind for each in self._shortcuts))
        cheap = np.minimum(halves * HALVES_COST, longest * self.costs.plain * 8) <= _CHEAP_LISTING
        spare = {TILTED: cheap.all(), EXACT: np.isfinite(halves[longest < np.inf]).all()}
        self._spare = (SPLIT, *(kind for kind in spare if spare[kind]))

    def work(self, samples: np.ndarray) -> float:
        stack, plain = self._stack, float(self.costs.plain * samples.sum())  # type: ignore[operator]
        if stack.family.size == 1:
            return plain + (self._own + self._shared) * float(samples.max())
        layouts, families = np.zeros((2, stack.family.size), samples.dtype)
        np.maximum.at(layouts, stack.layout, samples)
        np.maximum.at(families, stack.family, layouts)
        return plain + float(self._own * layouts.sum() + self._shared * families.sum())

    @functools.cached_property
    def _table(self) -> Table:
        # Few hypotheses stay open for long, so short tiles do better in a whole run.
        stack, height = self._stack, min(self.size, 64)
        return stack.table(np.arange(self.size), self.size, stack.family.size, self._memory, height)

    def _attributes(self) -> dict[str, Any]:
        return super()._attributes() | {"_table": self._table}

    def _draw(self, key: Array, request: Request) -> Batch:
        kinds = (PLAIN,) if request.kinds is None else self._offers
        return _draw(kinds, self._shortcuts, self._table, key, request)

    def _known(self) -> Tensor | None:
        if not self._sparse:
            return None
        if "_stack" not in vars(self):
            return zeros.bounds(self._table.rows, self._table.layouts, self._table.layout)
        parts = self._stack.parts(np.arange(self.size))
        return np.hstack([zeros.bounds(*rows_and_layouts(*each)) for each in parts])

    @functools.cached_property
    def _stream(self) -> Stream:
        return Stream(self._stack, self._room, self._memory)

    def _program(self, kind: int) -> Program:
        shortcut = next((each for each in self._shortcuts if each.kind == kind), None)
        scorer = self._stack.scorer
        return Program(_draw_kind, kind, bool(shortcut) or scorer.lookups, True, shortcut)

    def _on_devices(self, key: np.ndarray, kind: int, samples: np.ndarray, start: int) -> Batch:
        if "_stack" not in vars(self):  # it has come out of a compiled function
            return super()._on_devices(key, kind, samples, start)
        found, program = Batch(np.zeros(self.size, np.int64), samples), self._program(kind)
        if kind == HALVES:  # a checkpoint may ask for lists that this release has no room for
            samples = samples * np.isfinite(self.costs.halves)
        work = np.inf if program.shortcut else self.work(samples)
        for members, table in self._stream.covering(np.flatnonzero(samples)):
            if (own := samples[members]).any():
                batch = program.run(table, key, padded(own, self._stream.capacity), start, work)
                found = found.added(members, jax.tree.map(lambda x, n=own.size: x[:n], batch))
        return found

    def _prepare(self, kind: int) -> None:
        if kind in self._offers and "_stack" in vars(self):
            self._program(kind).prepare(self._stream.shapes(), self._stream.capacity)


def _draw_kind(program: Program, table: Table, key: Array, request: Request) -> Batch:
    return _draw((program.kind,), (program.shortcut,), table, key, request)


def _draw(
    kinds: tuple[int, ...], shortcuts: Any, table: Table, key: Array, request: Request
) -> Batch:
    """Do the request's work of those kinds."""

    def draw(gpu: int, table: Table, key: Array, request: Request) -> Batch:
        found = Batch(jnp.zeros_like(request.samples), request.samples)
        for kind in kinds:
            work = Work.of(key, request, kind, gpu)
            if kind in (PLAIN, EXACT):
                batch = Batch(kernel.count(table, work, kind == EXACT), work.wanted)
            else:
                batch = next(each for each in shortcuts if each.kind == kind).draw(table, work)
            found = found.plus(jnp, batch)
        return found

    return each_study(draw)(*jax.tree.map(jnp.asarray, (table, key, request)))
