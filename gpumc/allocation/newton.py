"""Newton's method with a bracket, for many decreasing functions at once."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

TOLERANCE = 1e-9


def newton(
    step_at: Callable[[Array, Any], tuple[Array, Array, Any]],
    start: Array,
    bracket: tuple[Array, Array],
    carry: Any,
    tolerance: Array | float = TOLERANCE,
) -> tuple[Array, Any]:
    """Return the roots of decreasing functions, or the ends of the bracket nearest to them.

    `step_at(x, carry)` returns the functions' values, the proposed steps and a new carry,
    which is handed back at the end. The search ends when every value is within `tolerance`
    of 0, or is as near as x can resolve. A step that leaves the bracket halves it instead.
    """

    def turn(state: tuple[Any, ...]) -> tuple[Any, ...]:
        x, low, high, carry, turns, _ = state
        value, step, carry = step_at(x, carry)
        low, high = jnp.where(value > 0, x, low), jnp.where(value > 0, high, x)
        inside = (x + step >= low) & (x + step <= high)
        close = jnp.abs(value) <= tolerance
        moved = jnp.where(inside, x + step, jnp.where(close, x, (low + high) / 2))
        done = close | (jnp.abs(moved - x) <= 1e-14 * jnp.maximum(jnp.abs(x), 1))
        return moved, low, high, carry, turns + 1, jnp.all(done)

    low, high = (jnp.broadcast_to(end, start.shape) for end in bracket)
    state = (jnp.clip(start, low, high), low, high, carry, 0, jnp.array(False))
    state = lax.while_loop(lambda state: (state[4] < 150) & ~state[5], turn, state)
    return state[0], state[3]
