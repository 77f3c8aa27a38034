"""The Lagrangian relaxation of the integer problem: a price per resample in place of the budget."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gpumc.allocation.branch_and_bound import minimise
from gpumc.allocation.records import Hypotheses

_HALVINGS = 42


class Relaxation(NamedTuple):
    """The minimisers of g(k) + λk just above and just below a critical price λ."""

    fewer: Array
    more: Array
    price: Array
    value: Array  # a lower bound on Σ min (g(k) + λk)


def relax(h: Hypotheses, most: Array, too_many: Callable[[Array], Array]) -> Relaxation:
    """Find the price below which the minimisers, each at most `most`, are `too_many`.

    If they never are, `more` is `most` throughout.
    """
    none, everything = jnp.zeros_like(h.p), jnp.full_like(h.p, most)

    def price_at(x: Array) -> Array:
        # From 1, where no sample pays, down to 1e-289, with most of the range on likely prices.
        return jnp.exp(-jnp.expm1(x))

    def halve(turn: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        dear, cheap, fewer, more, _ = state
        # Minimisers grow as the price falls, so each search stays between two earlier ones.
        # The last turn searches every k again, so that the bound rests on no earlier turn.
        last = turn == _HALVINGS
        x = jnp.where(last, dear, (dear + cheap) / 2)
        low, high = jnp.where(last, none, fewer), jnp.where(last, jnp.maximum(everything, 1), more)
        k, bound = minimise(price_at(x), low, high, h, jnp.where(last, 1024, 96))
        over = too_many(k)
        raised, lowered = over & ~last, ~over & ~last
        return (
            jnp.where(lowered, x, dear),
            jnp.where(raised, x, cheap),
            jnp.where(lowered, k, fewer),
            jnp.where(raised, k, more),
            bound.sum(),
        )

    start = (jnp.array(0.0), jnp.array(6.5), none, everything, jnp.array(0.0))
    dear, _, fewer, more, value = lax.fori_loop(0, _HALVINGS + 1, halve, start)
    return Relaxation(fewer, more, price_at(dear), value)


def lower_bound(relaxed: Relaxation, budget: Array) -> Array:
    """Return Σ min (g(k) + λk) − λK, less a margin for rounding in the tails and the sum."""
    margin = (1e-11 + 1e-14 * jnp.sqrt(budget)) * relaxed.value
    return jnp.maximum(relaxed.value - relaxed.price * budget - margin, 0)
