"""Sorted lists of whole numbers, which end with END.

A CPU walks along them with two pointers, in loops so small that XLA compiles them to machine code.
A GPU sorts and bisects.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpumc.numerics.arrays import take

END = 2**62
Carry = Any  # a tuple of arrays


class Value(NamedTuple):
    """A subset may take `weight`. Its sum must then be in [low, high), and loses `shift`."""

    weight: Array
    low: Array
    high: Array
    shift: Array


def _at(values: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def by_sorting(longest: int, turns: Array, values: Value) -> Array:
    """Return the sums of the subsets of the first 2 × `turns` values: at most `longest` of them."""

    def kept(at: Array | int, sums: Array, taken: Array | int) -> Array:
        weight, low, high, shift = take(values, at)
        sums = jnp.where(sums < END, sums + taken * weight, END)
        return jnp.where((low <= sums) & (sums < high), sums - shift, END)

    def add(at: Array, sums: Array) -> Array:
        both = jnp.concatenate([kept(at, sums, 0), kept(at, sums, 1)])
        return lax.sort(both, is_stable=False)[: sums.size]

    # There is room for all subsets of the first values, so those need only one sort.
    first = min(longest.bit_length() - 1, values.weight.size)
    subset, sums = jnp.arange(2**first), jnp.zeros(2**first, int)
    for at in range(first):
        taken = subset >> at & 1
        sums = jnp.where(at < 2 * turns, kept(at, sums, taken), jnp.where(taken, END, sums))
    sums = lax.sort(sums, is_stable=False)
    sums = jnp.pad(sums, (0, longest + 1 - sums.size), constant_values=END)
    return lax.fori_loop(first, 2 * turns, add, sums)


def by_merging(longest: int, turns: Array, values: Value) -> Array:
    """Return the same list."""

    # Two values a turn, so that each list is written into the other's room and nothing is copied.
    def add_two(turn: Array, lists: tuple[Array, Array]) -> tuple[Array, Array]:
        between = _with_one_more(take(values, 2 * turn), *lists)
        return _with_one_more(take(values, 2 * turn + 1), between, lists[0]), between

    empty = jnp.full(longest + 1, END)
    return lax.fori_loop(0, turns, add_two, (empty.at[0].set(0), empty))[0]


def _with_one_more(value: Value, sums: Array, room: Array) -> Array:
    """Return the sums with and without the value, in the place of `room`."""
    weight, low, high, shift = value

    def one_sum(carry: Carry) -> Carry:
        without, within, count, _, merged = carry
        a, b = _at(sums, without), _at(sums, within) + weight
        least = jnp.minimum(a, b)
        entry = jnp.where(least < high, least - shift, END)
        merged = lax.dynamic_update_index_in_dim(
            merged, entry, count, 0, allow_negative_indices=False
        )
        first, counts = (a <= b).astype(int), (least >= low).astype(int)
        return without + first, within + 1 - first, count + counts, least < high, merged

    zero = jnp.zeros((), int)
    return lax.while_loop(lambda carry: carry[3], one_sum, (zero, zero, zero, zero == 0, room))[4]


def pairs_from(gpu: bool, left: Array, right: Array, sizes: Array, gate: Array) -> Array:
    """Count the pairs of one number from each list that add up to `gate` or more."""
    ours, theirs = jnp.minimum(sizes, left.size - 1)
    if gpu:
        short = jnp.searchsorted(right, gate - left, method="scan_unrolled").astype(int)
        return jnp.sum(jnp.where(left < END, theirs - short, 0))

    def one_pair(carry: Carry) -> Carry:
        a, b, count = carry
        enough = (_at(left, a) + _at(right, b) >= gate).astype(int)
        return a + 1 - enough, b - enough, count + enough * (ours - a)

    start = (0 * ours, theirs - 1, 0 * ours)
    return lax.while_loop(lambda x: (x[0] < ours) & (x[1] >= 0), one_pair, start)[2]
