"""The tilted kernel. docs/guarantee.md derives it.

A subset with a fixed quota from each stratum is drawn with probability proportional to exp(sum of
its `gain`). Strata are cut into parts of at most SLOTS slots. A block first draws how many slots
each part gives, then fills every part in LANES ways. Given those numbers the parts are independent,
so any filling of the even parts joins any filling of the odd ones: LANES² tilted subsets, for the
price of LANES. Each block is of one of the two tails, chosen at random.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.counting.blocks import BlockShare, moments
from gpumc.numerics.arrays import Tensor, take
from gpumc.numerics.bits import as_uniform, halves, random_bits
from gpumc.numerics.elementary import total
from gpumc.protocol import BLOCK, LEVELS

LANES = BLOCK // 2
SLOTS = 27
_BITS = ((np.arange(256) >> np.arange(8)[:, None]) & 1).astype(float)
# A lane adds its offset to a slot's uniform word, which leaves that uniform. The lanes' words are
# evenly spread, and in another order for each slot: any scrambling of the lanes would do.
_SCRAMBLED = np.arange(1, 1 + SLOTS * LANES) ** 3 * 48271 % 65537
_OFFSETS = (np.argsort(_SCRAMBLED.reshape(SLOTS, LANES)) * (2**32 // LANES)).astype(np.uint32)


class TiltTiling(NamedTuple):
    """What is compiled in."""

    most: int  # no quota is larger; 0 where every stratum is a single part
    blocks: int  # in a tile
    together: int = 1  # tiles at a time
    lookups: bool = True  # see numerics/compiling.py


class Tilt(NamedTuple):
    """One hypothesis."""

    gain: Tensor  # float64 (tails, slots, parts): θx, with an even number of parts
    logit: Tensor  # the same shape: of taking a slot, were slots independent; −inf if there is none
    gate: Tensor  # float64 (tails,): a subset exceeds if its gain is at least this
    constant: Tensor  # float64 (tails,): log C, less the log chance that such slots meet the quotas
    quota: Tensor  # int32 (parts,): at the first part of each stratum; −1 at its other parts


_BY_TAIL: Any = Tilt._make([0, 0, 0, 0, None])


class Conditionals(NamedTuple):
    """The conditional probabilities of one tail. Both together have a leading axis."""

    threshold: Array  # slots × parts × still to take: the chance of taking the slot, times 2³¹
    gain: Array  # bytes × parts × 256: of the slots that a byte of a filling takes
    part: Array  # parts × r: the chance that independent slots give r
    later: Array  # parts × r: the same for the stratum's later parts together
    log_chance: Array  # that independent slots meet all quotas


def _log_product(chances: Array) -> Array:
    """Return the log of the product, or −inf if a factor is so small that underflow matters."""
    return jnp.sum(jnp.where(chances > 1e-200, jnp.log(chances), -jnp.inf))


def _tables(most: int, tilt: Tilt) -> Conditionals:
    (slots, parts), quota = tilt.logit.shape, tilt.quota
    by_bit = jnp.pad(tilt.gain, ((0, -slots % 8), (0, 0))).reshape(-1, 8, parts)
    gain = jnp.einsum("bip,iv->bpv", by_bit, _BITS, precision="highest")

    def one_slot(rest: Array, logit: Tensor) -> tuple[Array, Array]:
        taken = jax.nn.sigmoid(logit)[:, None] * jnp.pad(rest, ((0, 0), (1, 0)))[:, :-1]
        either = taken + jax.nn.sigmoid(-logit)[:, None] * rest
        chance = jnp.where(either > 0, taken / either, 0)
        return either, (chance * 2.0**31 + 0.5).astype(jnp.uint32)

    nothing = jnp.zeros((parts, slots + 1)).at[:, 0].set(1)
    part, threshold = lax.scan(one_slot, nothing, tilt.logit, reverse=True)
    if not most:
        return Conditionals(
            threshold, gain, part, part, _log_product(part[jnp.arange(parts), quota])
        )
    none, lag = (
        jnp.zeros(most + 1).at[0].set(1),
        jnp.arange(most + 1) - jnp.arange(slots + 1)[:, None],
    )

    def one_part(later: Array, inputs: tuple[Array, Tensor]) -> tuple[Array, tuple[Array, Array]]:
        chances, quota = inputs
        joint = total(jnp.where(lag >= 0, chances[:, None] * take(later, jnp.abs(lag)), 0), 0)
        return jnp.where(quota >= 0, none, joint), (later, jnp.where(quota >= 0, joint[quota], 1))

    later, chances = lax.scan(one_part, none, (part, quota), reverse=True)[1]
    return Conditionals(threshold, gain, part, later, _log_product(chances))


def _quotas(most: int, tables: Conditionals, quota: Tensor, tail: Array, chances: Array) -> Array:
    """Draw how many slots each part gives, from uniform `chances`: parts × blocks."""
    if not most:
        return jnp.broadcast_to(quota[:, None], chances.shape)
    r = jnp.arange(tables.part.shape[2], dtype=jnp.int32)[:, None]
    triangle = np.tril(np.ones((r.size, r.size)))

    def one_part(left: Array, inputs: Any) -> tuple[Array, Array]:
        part, later, quota, chance = inputs
        left = jnp.where(quota >= 0, quota, left)
        rest = take(later.ravel(), tail * (most + 1) + jnp.maximum(left - r, 0))
        weights = jnp.where(
            r <= left, jnp.where(tail, part[1, :, None], part[0, :, None]) * rest, 0
        )
        upto = jnp.matmul(triangle, weights, precision="highest")
        given = total((upto < chance * upto[-1]).astype(jnp.int32), 0)
        return left - given, given

    inputs = (tables.part.swapaxes(0, 1), tables.later.swapaxes(0, 1), quota, chances)
    return lax.scan(one_part, jnp.zeros(chances.shape[1], jnp.int32), inputs)[1]


def _weights(
    most: int, tables: Conditionals, tilt: Tilt, tail: Array, chances: Array, words: Array
) -> Array:
    """Return each block's average of exp(gate − gain) over its subsets that exceed in its tail."""
    slots, parts, blocks = words.shape
    quotas = _quotas(most, tables, tilt.quota, tail, chances)
    part = tail * parts + jnp.arange(parts, dtype=jnp.int32)[:, None, None]

    # One word holds how many slots are still to take, and below that a bit for each one taken.
    def one_slot(state: Array, inputs: Any) -> tuple[Array, None]:
        threshold, word, offset, change = inputs
        index = part * (slots + 1) + (state >> SLOTS).astype(jnp.int32)
        takes = (word[:, None] + offset[:, None]) >> 1 < take(threshold.ravel(), index)
        return jnp.where(takes, state + change, state), None

    start = jnp.broadcast_to(quotas.astype(jnp.uint32)[:, None] << SLOTS, (parts, LANES, blocks))
    changes = (2 ** np.arange(slots) - 2**SLOTS).astype(np.uint32)
    inputs = (tables.threshold.swapaxes(0, 1), words, _OFFSETS[:slots], changes)
    taken, _ = lax.scan(one_slot, start, inputs)
    gains = sum(
        take(table.ravel(), 256 * part + ((taken >> 8 * byte) & 255).astype(jnp.int32))
        for byte, table in enumerate(tables.gain.swapaxes(0, 1))
    )
    even, odd = total(jnp.reshape(gains, (-1, 2, LANES, blocks)), 0)
    gate = jnp.where(tail, tilt.gate[1], tilt.gate[0])
    excess = ((even - gate)[:, None] + odd).astype(jnp.float32)
    weights = jnp.where(excess >= 0, jnp.exp(-excess), 0)
    return total(total(weights, 0).astype(float), 0) / LANES**2


def _prepared(most: int, tilt: Tilt) -> tuple[Conditionals, Array, Array]:
    """Return both tails' conditionals, their shares of C, and C."""
    tables = jax.vmap(functools.partial(_tables, most), (_BY_TAIL,))(tilt)
    logs = tilt.constant + tables.log_chance
    # Unsound tables get no weight, and a C so large that their interval says nothing.
    sound = jnp.all(jnp.isfinite(logs))
    shares = jnp.where(sound, jax.nn.softmax(logs), 0)
    return tables, shares, jnp.where(sound, jnp.sum(jnp.exp(logs)), 1e300)


def _tile(
    tiling: TiltTiling, tilt: Tilt, prepared: Any, key: Array, blocks: Array, tile: Array
) -> Array:
    """Return the sum of one tile's block values, and the sum of their squares."""
    (tables, shares, _), (slots, parts) = prepared, tilt.gain.shape[1:]
    numbers = tile * tiling.blocks + jnp.arange(tiling.blocks)
    bits = random_bits(key, jnp.arange(2 + parts + slots * parts // 2)[:, None], numbers)
    chances = as_uniform(bits[: 2 + parts])
    words = jnp.concatenate(halves(bits[2 + parts :])).reshape(slots, parts, -1)
    tail = (chances[0] >= shares[0]).astype(jnp.int32)
    # Rounding at random keeps the mean, and whole numbers add up alike in any order.
    value = LEVELS * _weights(tiling.most, tables, tilt, tail, chances[2:], words) + chances[1]
    values = jnp.minimum(value, LEVELS).astype(int)
    return moments(values, (numbers < blocks) & (shares[0] + shares[1] > 0))


def sample(tiling: TiltTiling, tilts: Tilt, share: BlockShare) -> tuple[Array, Array, Array]:
    """Return each hypothesis's sum of block values, the sum of their squares, and C."""
    if tiling.together > 1:
        return _sample_together(tiling, tilts, share)

    def one_hypothesis(at: Array, results: tuple[Array, Array]) -> tuple[Array, Array]:
        tilt, key, blocks = take((tilts, share.key, share.blocks), at)
        prepared, first = _prepared(tiling.most, tilt), (share.turn + at) % share.turns

        def one_tile(turn: Array, sums: Array) -> Array:
            return sums + _tile(tiling, tilt, prepared, key, blocks, first + turn * share.turns)

        turns = -((first + blocks // -tiling.blocks) // share.turns)
        sums = lax.fori_loop(0, turns, one_tile, jnp.zeros(2, int))
        return results[0].at[at].set(sums), results[1].at[at].set(prepared[2])

    empty = (jnp.zeros((share.blocks.size, 2), int), jnp.zeros(share.blocks.size))
    sums, scale = lax.fori_loop(0, share.size, one_hypothesis, empty)
    return sums[:, 0], sums[:, 1], scale


def _sample_together(
    tiling: TiltTiling, tilts: Tilt, share: BlockShare
) -> tuple[Array, Array, Array]:
    """Do the same in one loop over the tiles of all hypotheses, since a GPU waits at each turn."""
    prepared = jax.vmap(functools.partial(_prepared, tiling.most))(tilts)
    tiles = -(share.blocks // -tiling.blocks)
    ends = jnp.cumsum(tiles)

    def one_item(item: Array) -> tuple[Array, Array]:
        at = jnp.minimum(jnp.sum(ends <= item), ends.size - 1)
        own = take((tilts, prepared, share.key, share.blocks), at)
        return at, _tile(tiling, own[0], own[1], own[2], own[3], item - take(ends - tiles, at))

    def some_items(turn: Array, sums: Array) -> Array:
        first = (share.turn + turn * share.turns) * tiling.together
        at, found = jax.vmap(one_item)(first + jnp.arange(tiling.together))
        return sums.at[at].add(found)

    turns = -((share.turn + ends[-1] // -tiling.together) // share.turns)
    sums = lax.fori_loop(0, turns, some_items, jnp.zeros((ends.size, 2), int))
    return sums[:, 0], sums[:, 1], prepared[2]
