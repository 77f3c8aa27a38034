"""Optimal stopping at a price on resamples.

Arrow, Blackwell and Girshick, Bayes and minimax solutions of sequential decision problems
(Econometrica 17:213, 1949).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Solution(NamedTuple):
    """The best rule at each price. The arrays are float64, of shape (looks, width, prices)."""

    advantage: Array  # of going on over stopping; the rule goes on where it is positive
    effort: Array  # the resamples that the rule is still expected to take


def backward_induction(
    loss: Array, step: Array, pull: Callable[[Array, Array], Array], prices: Array
) -> Solution:
    """Minimise the expected loss plus price × resamples, from every state.

    Args:
        loss: The expected loss of stopping in each state, shape (looks, width).
        step: The resamples from each state to the next look, in the same shape. It is infinite
            where a rule must stop, as at the last look.
        pull: Takes a look and values at the next look, of shape (width, n), and returns their
            expectations at this one. A path that leaves the table has the value 0.
        prices: Positive prices, shape (prices,).
    """

    def one_look(later: Array, look: Array) -> tuple[Array, Solution]:
        value, effort = jnp.split(pull(look, later), 2, axis=1)
        stopping, more = loss[look, :, None], step[look, :, None]
        advantage = stopping - (value + prices * more)
        value = stopping - jnp.maximum(advantage, 0)
        effort = jnp.where(advantage > 0, effort + more, 0)
        return jnp.concatenate([value, effort], axis=1), Solution(advantage, effort)

    end = jnp.zeros((loss.shape[1], 2 * prices.size))
    return lax.scan(one_look, end, jnp.arange(len(loss)), reverse=True)[1]
