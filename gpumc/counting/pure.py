"""The plain kernel as a pure function of a key and a request, for a caller's own `jit`."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from gpumc.counting import halves, kernel
from gpumc.counting.counter import NO_KEY, resample_cost, tile_for
from gpumc.counting.one_sum import OneSum
from gpumc.counting.scorer import Rows
from gpumc.counting.source import FeatureSource
from gpumc.design.schemes import Layout
from gpumc.errors import InputError
from gpumc.numerics.arrays import Tensor, take
from gpumc.numerics.batching import positions
from gpumc.numerics.devices import on_accelerator, worker_count
from gpumc.numerics.precision import require_float64
from gpumc.numerics.seeds import two_words
from gpumc.protocol import HALVES_COST, Costs

# Listing by halves compares all pairs here, so it serves only small designs.
_MOST_LISTED = 4e6


class Part(NamedTuple):
    """Hypotheses that one kernel serves."""

    places: Tensor  # int64 (rows,): their places among all
    rows: Rows
    layout: Tensor  # int32 (rows,): the number of each one's layout
    layouts: Layout
    halves: tuple[Tensor, Tensor] | None  # from `halves.memberships`


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class PermutationCounts:
    """A function `(key, samples) -> exceedances`, and a JAX tree. `permutation_counts` makes it."""

    parts: tuple[Part, ...]
    unusable: Tensor  # bool (size,): where traced data are not finite
    tilings: tuple[kernel.Tiling, ...]
    _costs: tuple[Any, ...]

    replicates = "shared"

    @property
    def size(self) -> int:
        """The number of hypotheses."""
        return self.unusable.shape[-1]

    @property
    def costs(self) -> Costs:
        """What `solve` plans by."""
        return Costs(*map(np.array, self._costs))

    def __call__(self, key: Array, samples: Any) -> Array:
        """Return the exceedances among `samples[i]` resamples of hypothesis i, −1 if unusable."""
        require_float64("a count function")
        if jnp.shape(samples) not in ((), (self.size,)):
            raise InputError(f"samples must have shape ({self.size},); got {jnp.shape(samples)}.")
        return self._count(two_words(key), samples, False)

    def enumerate(self, samples: Array) -> Array:
        """Return the exceedances among the first `samples[i]` of all resamples."""
        return self._count(NO_KEY, samples, True)

    def by_halves(self, wanted: Array) -> Array:
        """Return the ideal p-values where they are wanted, and 1 elsewhere."""
        found = jnp.ones(self.size)
        for part, tiling in zip(self.parts, self.tilings, strict=True):
            if part.halves is not None:
                signed = tiling.scorer.scheme.name == "Signs"
                own = _one_by_one(functools.partial(_by_halves, signed))
                found = found.at[part.places].set(own(part, wanted[part.places]))
        return found

    def _count(self, key: Tensor, samples: Any, listing: bool) -> Array:
        samples = jnp.maximum(jnp.broadcast_to(samples, self.size).astype(int), 0)
        found = jnp.zeros(self.size, int)
        for part, tiling in zip(self.parts, self.tilings, strict=True):
            own = _one_by_one(functools.partial(_count, tiling._replace(listing=listing)))
            found = found.at[part.places].set(own(part, key, samples[part.places]))
        return jnp.where(self.unusable, -1, found)

    def tree_flatten(self) -> tuple[Any, Any]:
        """Return the arrays, and what is compiled in."""
        return (self.parts, self.unusable), (self.tilings, self._costs)

    @classmethod
    def tree_unflatten(cls, static: Any, arrays: Any) -> "PermutationCounts":
        """Undo `tree_flatten`."""
        return cls(*arrays, *static)


def _one_by_one(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return the function, which under `vmap` takes the studies in turn.

    Each then works on its own open hypotheses alone. On a CPU there are two queues, which XLA runs
    side by side. More would each be compiled too.
    """
    mapped = custom_vmap(function)

    @mapped.def_vmap
    def rule(size: int, batched: list[Any], *arguments: Any) -> tuple[Array, bool]:
        def one(at: Array) -> Array:
            return mapped(
                *jax.tree.map(lambda x, each: x[at] if each else x, [*arguments], batched)
            )

        queues = 2 if size >= 16 and worker_count() > 1 and not on_accelerator() else 1
        parts = [lax.map(one, part) for part in np.array_split(np.arange(size), queues)]
        return jnp.concatenate(parts), True

    return mapped


@functools.partial(jax.jit, static_argnums=0)
def _count(tiling: kernel.Tiling, part: Part, key: Tensor, samples: Array) -> Array:
    size, kinds = samples.size, part.layouts.population.size
    place = jnp.arange(size, dtype=jnp.int32)
    # XLA sorts one array several times as fast as three, so all go into one number.
    most = 2**62 // (size * kinds)
    rank = part.layout.astype(int) * most + (most - 1 - jnp.minimum(samples, most - 1))
    keys = lax.sort(rank * size + place, is_stable=False)
    layout, row = (x.astype(jnp.int32) for x in (keys // (most * size), keys % size))
    edges = jnp.searchsorted(
        layout,
        jnp.arange(kinds + 1, dtype=jnp.int32),
        method="compare_all" if kinds < 64 else "scan",
    ).astype(jnp.int32)
    slots, wanted = (jnp.pad(x, (0, tiling.rows)) for x in (row, samples[row]))
    count, zero, one = jnp.array([kinds, 0, 1])
    tasks = kernel.Tasks(slots, wanted, edges, place[:kinds], count, key, zero, zero, one)
    counts = kernel.count(tiling, part.rows, part.layouts, tasks)
    counts = jnp.zeros(size, int).at[row].set(counts[:size], unique_indices=True)
    return jnp.where(jnp.max(samples) < most, counts, -1)


def _by_halves(signed: bool, part: Part, wanted: Array) -> Array:
    index = positions(wanted, wanted.size)

    def one(turn: Array, found: Array) -> Array:
        assert part.halves is not None
        row = take(part.rows, index[turn])
        subsets = halves.as_subsets((row.values, row.terms.upper, row.terms.lower), signed)
        return found.at[index[turn]].set(halves.pvalue_of_short_lists(*subsets, part.halves))

    return lax.fori_loop(0, jnp.sum(wanted), one, jnp.ones(wanted.size))


def pure_counts(
    sources: Sequence[tuple[int, FeatureSource]], unusable: Tensor
) -> PermutationCounts:
    """Return the count function of sources, each with the place of its comparison's first row."""
    parts, tilings = [], []
    plain, resample, population, listed, family = np.zeros((5, unusable.size))
    for start, source in sources:
        index, scorer, (examples, kind) = start + source.feature, source.scorer, source.examples()
        layouts, lists = source.layouts(examples), None
        if (
            isinstance(scorer, OneSum)
            and examples.size == 1
            and layouts.population[0] <= _MOST_LISTED
        ):
            present = source.features(examples).present[0]
            how = halves.split(halves.strata_of(source.design, present))
            if how and present.all() and how.sums * source.width <= 2**20:
                lists = halves.memberships(source.width, how)
        rows = source.rows(np.arange(index.size))
        parts.append(Part(index, rows, kind.astype(np.int32), layouts, lists))
        # Few hypotheses stay open for long, so a CPU does better with short tiles.
        tile = tile_for(
            scorer, index.size if on_accelerator() else min(index.size, 64), source.width
        )
        tilings.append(kernel.Tiling(scorer, *tile, False, on_accelerator()))
        plain[index], resample[index] = scorer.cost(source.width), resample_cost(source, scorer)
        population[index], family[index] = layouts.population[kind], index[examples[kind]]
        pairs = np.inf if lists is None else lists[0][..., 0].size * lists[1].shape[1]
        listed[index] = np.ceil(pairs / 12 / HALVES_COST)
    never = np.full(1, np.inf)
    costs = (plain, resample, never, population, never, listed, family)
    static = tuple(x[0].item() if (x == x[0]).all() else tuple(x.tolist()) for x in costs)
    return PermutationCounts(tuple(parts), unusable, tuple(tilings), static)
