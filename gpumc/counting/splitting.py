"""Estimating a tiny p-value by multilevel splitting. It gives no interval.

A population of permutations is raised level by level. At each, the most extreme quarter is kept and
copied, and the copies wander by swaps that stay above the level. The p-value is the product of the
shares kept. See Au and Beck, "Estimation of small failure probabilities in high dimensions by
subset simulation".
"""

from typing import Any, NamedTuple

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
from gpumc.numerics.bits import below, fold, random_bits
from gpumc.numerics.devices import in_turns
from gpumc.numerics.shapes import padded

_PARTICLES = 256
_MOST_LEVELS = 200  # which reach about 10⁻¹²⁰
_BATCH = 32


class Climb(NamedTuple):
    """What is compiled in."""

    scorer: FewSums
    lookups: bool = True  # see numerics/compiling.py


def _steps(width: int) -> int:
    """Return how many swaps are tried at each level."""
    return width + 48


def _climb(scorer: FewSums, own: Arrangement, key: Array) -> Array:
    """Return the log of one hypothesis's estimate, and the levels that it took."""
    floor, width, lane = own.rows.floor, own.stratum.size, jnp.arange(_PARTICLES)
    ends = jnp.searchsorted(own.stratum, own.stratum, "right", method="compare_all")

    def sums_of(values: Array) -> Array:
        pairs = zip(own.basis, scorer.powers, strict=True)
        return jnp.stack([product(weights, values**power) for weights, power in pairs])

    def score(sums: Array) -> Array:
        return scorer.score_sums(list(sums), own.rows.terms)

    def one_level(state: Any) -> Any:
        values, scores, logs, turn = state
        level = jnp.sort(scores)[-_PARTICLES // 4]
        # Where ties fill the population, only a strictly higher level makes progress.
        higher = jnp.min(jnp.where(scores > level, scores, jnp.inf))
        level = jnp.where(jnp.all(scores >= level) & (higher < jnp.inf), higher, level)
        level = jnp.minimum(level, floor)
        kept = jnp.sum(scores >= level)
        values = values[:, positions(scores >= level, _PARTICLES)[lane % kept]]

        # All copies try the same pair of positions, each with chance ½, which parts them.
        step, keys = jnp.arange(_steps(width)), fold(key, turn + 1, jnp.arange(3))
        first = below(random_bits(keys[0], step, 0), own.samples)
        start = own.stratum[first]
        second = start + below(random_bits(keys[1], step, 0), ends[first] - start)
        coins = random_bits(keys[2], step[:, None], jnp.arange(_PARTICLES // 64))
        change = (own.basis[:, first] - own.basis[:, second]).T

        def swap(carry: tuple[Array, Array], move: Any) -> tuple[tuple[Array, Array], None]:
            (values, sums), (pair, weights, coin) = carry, move
            a, b = two = take(values, pair)
            moved = sums + weights[:, None] * jnp.stack([b**p - a**p for p in scorer.powers])
            tries = ((coin[:, None] >> jnp.arange(64, dtype=jnp.uint64)) & 1).ravel() > 0
            takes = tries & (score(moved) >= level)
            values = values.at[pair].set(jnp.where(takes, two[::-1], two), mode="promise_in_bounds")
            return (values, jnp.where(takes, moved, sums)), None

        moves = (jnp.stack([first, second], axis=1), change, coins)
        values, sums = lax.scan(swap, (values, sums_of(values)), moves)[0]
        return values, jnp.maximum(score(sums), level), logs + jnp.log(kept / _PARTICLES), turn + 1

    def far(state: Any) -> Array:
        return (8 * jnp.sum(state[1] >= floor) < _PARTICLES) & (state[3] < _MOST_LEVELS)

    values = take(own.rows.values, permutations(fold(key, 0), lane, own.stratum))
    start = (values, score(sums_of(values)), jnp.zeros(()), jnp.zeros((), int))
    _, scores, logs, levels = lax.while_loop(far, one_level, start)
    return jnp.stack(
        [logs + jnp.log(jnp.maximum(jnp.sum(scores >= floor), 1) / _PARTICLES), levels]
    )


def climb(settings: Climb, hypotheses: Arrangement, share: BlockShare) -> Array:
    """Return `_climb` of this device's hypotheses, and zeros for the others."""

    def one_hypothesis(turn: Array, results: Array) -> Array:
        at = share.turn + turn * share.turns
        return results.at[at].set(
            _climb(settings.scorer, take(hypotheses, at), take(share.key, at))
        )

    count = -((share.turn - share.count) // share.turns)
    return lax.fori_loop(0, count, one_hypothesis, jnp.zeros((share.blocks.size, 2)))


def estimate(source: FeatureSource, key: np.ndarray, index: np.ndarray, work: float) -> np.ndarray:
    """Estimate those hypotheses' p-values in order, until `work` is spent. The rest get NaN."""
    assert isinstance(source.scorer, FewSums)
    found = np.full(index.size, np.nan)
    for at in range(0, index.size, _BATCH):
        some = index[at : at + _BATCH]
        given = (arrangements(source, some, _BATCH), padded(keys_for(key, some), _BATCH), some.size)

        def share(device: int, turn: int, turns: int, given: Any = given) -> tuple[Any, ...]:
            numbers = np.array([given[2], turn, turns], np.int64)
            return given[0], BlockShare(np.zeros(_BATCH, np.int64), given[1], *numbers)

        logs, levels = in_turns(climb, Climb(source.scorer), (), share, some.size).sum(axis=0).T
        found[at : at + _BATCH] = np.exp(logs[: some.size])
        work -= levels.sum() * _steps(source.width) * (600 + 100 * len(source.scorer.powers))
        if work < 0:
            break
    return found
