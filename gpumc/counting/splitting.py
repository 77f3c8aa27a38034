"""Estimating a tiny p-value by multilevel splitting. It gives no interval.

A population of permutations is raised level by level. At each, the most extreme quarter is kept and
copied, and the copies wander by swaps that stay above the level. The p-value is the product of the
shares kept. See Au and Beck, "Estimation of small failure probabilities in high dimensions by
subset simulation".
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.counting.arrangement import Arrangement, arrangements, permutations
from gpumc.counting.blocks import BlockShare, keys_for
from gpumc.counting.few_sums import FewSums
from gpumc.counting.scorer import product
from gpumc.counting.source import FeatureSource
from gpumc.numerics.arrays import take
from gpumc.numerics.batching import positions
from gpumc.numerics.bits import fold, random_words
from gpumc.numerics.devices import in_turns
from gpumc.numerics.shapes import padded

_PARTICLES = 256
_MOST_LEVELS = 200  # which reach about 10⁻¹²⁰
_SWEEPS = 3
_BATCH = 32


def _sums(scorer: FewSums, own: Arrangement, values: Array) -> Array:
    pairs = zip(own.basis, scorer.powers, strict=True)
    return jnp.stack([product(weights, values**power) for weights, power in pairs])


def _sweep(
    scorer: FewSums, own: Arrangement, order: Array, level: Array, key: Array, values: Array
) -> Array:
    """Offer swaps of neighbours in `order`, a bundle at a time, and take those that keep the level.

    All copies are offered the same pairs, each with chance ½, which parts them.
    """
    first, second = order.reshape(2, -1, order="F")
    words = random_words(key, first[:, None], jnp.arange(_PARTICLES // 32))[0]
    coins = ((words[:, :, None] >> jnp.arange(32, dtype=jnp.uint32)) & 1).reshape(first.size, -1)
    offered = (coins > 0) & (own.stratum[first] == own.stratum[second])[:, None]
    a, b = take(values, first), take(values, second)
    bundles = max(size for size in range(1, 33) if first.size % size == 0)
    changes = [
        product(
            (weights[first] - weights[second]).reshape(bundles, 1, -1),
            jnp.where(offered, b**power - a**power, 0).reshape(bundles, -1, _PARTICLES),
        )
        for weights, power in zip(own.basis, scorer.powers, strict=True)
    ]

    def one_bundle(sums: Array, change: Array) -> tuple[Array, Array]:
        takes = scorer.reaches(list(sums + change), own.rows.terms, level)
        return jnp.where(takes, sums + change, sums), takes

    takes = lax.scan(one_bundle, _sums(scorer, own, values), jnp.concatenate(changes, axis=1))[1]
    swapped = offered & jnp.repeat(takes, first.size // bundles, axis=0)
    place = jnp.zeros_like(order).at[order].set(jnp.arange(order.size, dtype=order.dtype))
    return jnp.where(take(swapped, place // 2), take(values, take(order, place ^ 1)), values)


def _climb(scorer: FewSums, own: Arrangement, key: Array) -> Array:
    """Return the log of one hypothesis's estimate, and the levels that it took."""
    floor, lane = own.rows.floor, jnp.arange(_PARTICLES)
    orders = permutations(fold(key, 0), jnp.arange(2 * _PARTICLES), own.stratum)

    def score(values: Array) -> Array:
        return scorer.score_sums(list(_sums(scorer, own, values)), own.rows.terms)

    def one_level(state: Any) -> Any:
        values, scores, logs, turn = state
        above = jnp.sum(scores >= scores[:, None], axis=1)
        level = jnp.max(jnp.where(above >= _PARTICLES // 4, scores, -jnp.inf))
        # Scores this close are ties. Where they fill the population, only the next one is progress.
        slack = 1e-9 * (abs(level) + own.rows.terms.unit)
        higher = jnp.min(jnp.where(scores > level + slack, scores, jnp.inf))
        level = jnp.where(jnp.all(scores >= level - slack) & (higher < jnp.inf), higher, level)
        level = jnp.minimum(level - slack, floor)
        kept = jnp.sum(scores >= level)
        values = values[:, positions(scores >= level, _PARTICLES)[lane % kept]]

        def one_sweep(number: Array, values: Array) -> Array:
            # The shift pairs up a stratum that begins at an odd place.
            order = jnp.roll(orders[:, _PARTICLES + number % _PARTICLES], number % 2)
            return _sweep(scorer, own, order, level, fold(key, 1, number), values)

        values = lax.fori_loop(turn * _SWEEPS, (turn + 1) * _SWEEPS, one_sweep, values)
        return (
            values,
            score(values),
            logs + jnp.log(kept / _PARTICLES),
            turn + 1,
        )

    def far(state: Any) -> Array:
        return (8 * jnp.sum(state[1] >= floor) < _PARTICLES) & (state[3] < _MOST_LEVELS)

    values = take(own.rows.values, orders[:, :_PARTICLES])
    start = (values, score(values), jnp.zeros(()), jnp.zeros((), int))
    _, scores, logs, levels = lax.while_loop(far, one_level, start)
    share = jnp.maximum(jnp.sum(scores >= floor), 1) / _PARTICLES
    return jnp.stack([logs + jnp.log(share), levels])


def climb(scorer: FewSums, hypotheses: Arrangement, share: BlockShare) -> Array:
    """Return `_climb` of this device's hypotheses, and zeros for the others."""

    def one_hypothesis(turn: Array, results: Array) -> Array:
        at = share.turn + turn * share.turns
        return results.at[at].set(_climb(scorer, take(hypotheses, at), take(share.key, at)))

    count = -((share.turn - share.size) // share.turns)
    return lax.fori_loop(0, count, one_hypothesis, jnp.zeros((share.blocks.size, 2)))


def estimate(source: FeatureSource, key: np.ndarray, index: np.ndarray, work: float) -> np.ndarray:
    """Estimate those hypotheses' p-values in order, until `work` is spent. The rest get NaN."""
    assert isinstance(source.scorer, FewSums)
    found = np.full(index.size, np.nan)
    step = int(np.clip(4096 // source.width, 4, _BATCH))
    for at in range(0, index.size, step):
        some = index[at : at + step]
        given = (arrangements(source, some, _BATCH), padded(keys_for(key, some), _BATCH), some.size)

        def share(device: int, turn: int, turns: int, given: Any = given) -> tuple[Any, ...]:
            numbers = np.array([given[2], turn, turns], np.int64)
            return given[0], BlockShare(np.zeros(_BATCH, np.int64), given[1], *numbers)

        logs, levels = in_turns(climb, source.scorer, (), share, some.size).sum(axis=0).T
        found[at : at + step] = np.exp(logs[: some.size])
        work -= levels.sum() * source.width * (3000 + 600 * len(source.scorer.powers))
        if work < 0:
            break
    return found
