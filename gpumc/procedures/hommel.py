"""Hommel's procedure, in O(m log m).

With S_i the Simes p-value of the i largest p-values, which falls as i grows, let h be the
largest i with S_i > alpha. The procedure rejects the p-values at or below alpha / h.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from gpumc.procedures.base import Procedure, in_sorted_order
from gpumc.procedures.rounding import as_float, loosen


@dataclass(frozen=True)
class Hommel(Procedure):
    """Closed testing with Simes's test. It is monotone, but neither step-up nor step-down."""

    name = "hommel"
    title = "Hommel"
    controls = "FWER"
    admissible = False

    def cutoff(self, pvalues: Array, alpha: ArrayLike, size: ArrayLike | None = None) -> Array:
        """Return alpha / h; alpha if h is 0, since then no p-value exceeds alpha."""
        size = jnp.asarray(pvalues.size if size is None else size, jnp.int32)
        level = self.loosest(size, jnp.asarray(alpha, pvalues.dtype))
        ordered = lax.sort(pvalues, is_stable=False)
        above = size - 1 - jnp.arange(pvalues.size, dtype=ordered.dtype)
        # A p-value with s others above it is among the i largest if i > s, and makes Simes's
        # test reject them if p <= (i - s) alpha / i, that is if i >= s / (1 - p / alpha).
        enough = jnp.where(ordered < level, jnp.ceil(above / (1 - ordered / level)), jnp.inf)
        h = jnp.minimum(jnp.min(jnp.maximum(above + 1, enough)), size + 1) - 1
        return level / jnp.where(ordered[size - 1] <= level, 1, jnp.maximum(h, 1))

    def strictest(self, size: ArrayLike, alpha: ArrayLike) -> Array:
        return self.loosest(size, alpha) / size

    def loosest(self, size: ArrayLike, alpha: ArrayLike) -> Array:
        return loosen(as_float(alpha))

    def levels(self, pvalues: Array, size: ArrayLike) -> Array:
        def of_sorted(ordered: Array) -> Array:
            # Since h <= i exactly when S_(i+1) <= alpha, the level of p is the least over i of
            # max(i p, S_(i+1)). One term rises and the other falls, so find where they cross.
            i = jnp.arange(1, ordered.size + 2, dtype=jnp.int32)
            dropped = jnp.asarray(size, jnp.int32) - i
            weight = i.astype(ordered.dtype)
            simes = jnp.where(dropped >= 0, weight * least_slopes(ordered)[dropped], 0)
            crossing = jnp.searchsorted(-simes[1:] / weight[:-1], -ordered)
            return jnp.minimum(weight[crossing] * ordered, simes[crossing])

        return in_sorted_order(of_sorted, pvalues)


def least_slopes(ordered: Array) -> Array:
    """Return, for t = 0 ... m - 1, the least p_(r) / (r - t) over the ranks r > t.

    The best rank never falls as t grows. So solve the middle t first, let the ranks below its
    best compete only for smaller t and the others for larger t, and repeat on both halves.
    All the problems of one depth take one pass over the p-values.
    """
    size = ordered.size
    depth = size.bit_length()
    # Problem t sits at node t + 1 of a binary search tree; index is the rank minus 1.
    nodes = jnp.arange(size + 1, dtype=jnp.int32)
    index = nodes[:-1]

    def slope(node: Array, index: Array) -> Array:
        run = index + 2 - node
        return jnp.where(run > 0, ordered[index] / run.astype(ordered.dtype), jnp.inf)

    def descend(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        home, best = state  # the node for which each index competes; each node's best index
        stride = jnp.int32(1 << (depth - 1)) >> turn
        # The best index of a solved neighbour can be the best on both of its sides.
        left, right = (best[jnp.clip(nodes + step, 0, size)] for step in (-stride, stride))
        node, candidate = (
            jnp.concatenate([home, nodes, nodes]),
            jnp.concatenate([index, left, right]),
        )
        slopes = slope(node, candidate)
        least = jnp.full(size + 1, jnp.inf, ordered.dtype).at[node].min(slopes, mode="drop")
        winners = jnp.where(slopes == least[node], candidate, 0)
        winner = jnp.zeros_like(best).at[node].max(winners, mode="drop")
        best = jnp.where(nodes % (2 * stride) == stride, winner, best)
        go_left = (home > size) | (index < best[home])
        return home + jnp.where(go_left, -(stride // 2), stride // 2), best

    root = jnp.full(size, 1 << (depth - 1), jnp.int32)
    _, best = lax.fori_loop(jnp.int32(0), jnp.int32(depth), descend, (root, jnp.zeros_like(nodes)))
    return slope(nodes, best)[1:]
