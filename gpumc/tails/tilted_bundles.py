"""Bundles of tilted resamples. docs/guarantee.md derives it.

A subset with a fixed quota from each stratum is drawn with probability proportional to exp(sum of
its `gain`). Strata are cut into parts of at most SLOTS slots. A bundle first draws how many slots
each part gives, then fills every part in LANES ways. Given those numbers the parts are independent,
so any filling of the even parts joins any filling of the odd ones: LANES² tilted subsets, for the
price of LANES. Each bundle is of one of the two tails, chosen at random.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gpumc.numerics.arrays import Tensor, take
from gpumc.numerics.bits import as_uniform, halves, random_bits
from gpumc.numerics.elementary import total
from gpumc.protocol import BLOCK, LEVELS
from gpumc.tails.shortcut import moments
from gpumc.tails.tilt import Grid, Tilt

LANES = BLOCK // 2
SLOTS = 27
# A GPU starts kernels for each turn of a loop, and fuses these many into fewer.
_UNROLLED = 8
_BITS = ((np.arange(256) >> np.arange(8)[:, None]) & 1).astype(float)
# A lane adds its offset to a slot's uniform word, which leaves that uniform. The lanes' words are
# evenly spread, and in another order for each slot: any scrambling of the lanes would do.
_SCRAMBLED = np.arange(1, 1 + SLOTS * LANES) ** 3 * 48271 % 65537
_OFFSETS = (np.argsort(_SCRAMBLED.reshape(SLOTS, LANES)) * (2**32 // LANES)).astype(np.uint32)


class Conditionals(NamedTuple):
    """The conditional probabilities of one tail. Both together have a leading axis."""

    threshold: Array  # slots × parts × still to take: the chance of taking the slot, times 2³¹
    gain: Array  # bytes × parts × 256: of the slots that a byte of a filling takes
    part: Array  # parts × r: the chance that independent slots give r
    later: Array  # parts × r: the same for the stratum's later parts together
    log_chance: Array  # that independent slots meet all quotas
    upto: Array | None = None  # the running sum of the chances of a random quota


class Prepared(NamedTuple):
    """One hypothesis."""

    tables: Conditionals
    gate: Array
    quota: Array
    shares: Array  # the tails' shares of C
    scale: Array  # C, and the slack of the bundles' mean
    key: Array


def _log_product(chances: Array) -> Array:
    """Return the log of the product, or −inf if a factor is so small that underflow matters."""
    return jnp.sum(jnp.where(chances > 1e-200, jnp.log(chances), -jnp.inf))


def _tables(most: int, unroll: int, tilt: Tilt) -> Conditionals:
    (slots, parts), quota = tilt.logit.shape, tilt.quota
    by_bit = jnp.pad(tilt.gain, ((0, -slots % 8), (0, 0))).reshape(-1, 8, parts)
    gain = jnp.einsum("bip,iv->bpv", by_bit, _BITS, precision="highest")

    def one_slot(rest: Array, logit: Tensor) -> tuple[Array, Array]:
        taken = jax.nn.sigmoid(logit)[:, None] * jnp.pad(rest, ((0, 0), (1, 0)))[:, :-1]
        either = taken + jax.nn.sigmoid(-logit)[:, None] * rest
        chance = jnp.where(either > 0, taken / either, 0)
        return either, (chance * 2.0**31 + 0.5).astype(jnp.uint32)

    nothing = jnp.zeros((parts, slots + 1)).at[:, 0].set(1)
    part, threshold = lax.scan(one_slot, nothing, tilt.logit, reverse=True, unroll=unroll)
    if not most:
        return Conditionals(
            threshold, gain, part, part, _log_product(part[jnp.arange(parts), quota])
        )
    none, lag = (
        jnp.zeros(most + 1).at[0].set(1),
        jnp.arange(most + 1) - jnp.arange(slots + 1)[:, None],
    )

    def one_part(later: Array, inputs: Any) -> Any:
        chances, quota = inputs
        joint = total(jnp.where(lag >= 0, chances[:, None] * take(later, jnp.abs(lag)), 0), 0)
        return jnp.where(quota >= 0, none, joint), (later, jnp.where(quota >= 0, joint[quota], 1))

    scanned: Any = lax.scan(one_part, none, (part, quota), reverse=True, unroll=unroll)
    joint, (later, chances) = scanned
    if tilt.leaves is None:
        return Conditionals(threshold, gain, part, later, _log_product(chances))
    upto = jnp.cumsum(joint * tilt.leaves)
    return Conditionals(threshold, gain, part, later, _log_product(upto[-1]), upto)


def _quotas(
    most: int, tables: Conditionals, quota: Tensor, tail: Array, chances: Array, unroll: int
) -> Array:
    """Draw how many slots each part gives, from uniform `chances`: (1 + parts) × bundles."""
    if not most:
        return jnp.broadcast_to(quota[:, None], chances[1:].shape)
    first = jnp.zeros(chances.shape[1], jnp.int32)
    if tables.upto is not None:
        upto = jnp.where(tail, tables.upto[1, :, None], tables.upto[0, :, None])
        first = total((upto < chances[0] * upto[-1]).astype(jnp.int32), 0)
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

    inputs = (tables.part.swapaxes(0, 1), tables.later.swapaxes(0, 1), quota, chances[1:])
    return lax.scan(one_part, first, inputs, unroll=unroll)[1]


def _weights(
    most: int, own: Prepared, tail: Array, chances: Array, words: Array, gpu: bool
) -> Array:
    """Return each bundle's average of exp(gate − gain) over its subsets that exceed in its tail."""
    (slots, parts, bundles), tables = words.shape, own.tables
    quotas = _quotas(most, tables, own.quota, tail, chances, _UNROLLED if gpu else 1)
    part = tail * parts + jnp.arange(parts, dtype=jnp.int32)[:, None, None]

    # One word holds how many slots are still to take, and below that a bit for each one taken.
    def one_slot(state: Array, inputs: Any) -> tuple[Array, None]:
        threshold, word, offset, change = inputs
        index = part * (slots + 1) + (state >> SLOTS).astype(jnp.int32)
        takes = (word[:, None] + offset[:, None]) >> 1 < take(threshold.ravel(), index)
        return jnp.where(takes, state + change, state), None

    start = jnp.broadcast_to(quotas.astype(jnp.uint32)[:, None] << SLOTS, (parts, LANES, bundles))
    changes = (2 ** np.arange(slots) - 2**SLOTS).astype(np.uint32)
    inputs = (tables.threshold.swapaxes(0, 1), words, _OFFSETS[:slots], changes)
    taken, _ = lax.scan(one_slot, start, inputs, unroll=gpu)
    gains = sum(
        take(table.ravel(), 256 * part + ((taken >> 8 * byte) & 255).astype(jnp.int32))
        for byte, table in enumerate(tables.gain.swapaxes(0, 1))
    )
    even, odd = total(jnp.reshape(gains, (-1, 2, LANES, bundles)), 0)
    gate = jnp.where(tail, own.gate[1], own.gate[0])
    excess = ((even - gate)[:, None] + odd).astype(jnp.float32)
    weights = jnp.where(excess >= 0, jnp.exp(-excess), 0)
    return total(total(weights, 0).astype(float), 0) / LANES**2


def prepared(grid: Grid, tilt: Tilt, key: Array, gpu: bool) -> Prepared:
    """Return all that the bundles of one hypothesis are drawn from."""
    tables = jax.vmap(functools.partial(_tables, grid.most, _UNROLLED if gpu else 1))(tilt)
    logs = tilt.constant + tables.log_chance
    # Unsound tables get no weight, and a C so large that their interval says nothing.
    sound = jnp.all(jnp.isfinite(logs))
    scale = jnp.where(sound, jnp.sum(jnp.exp(logs)), 1e300)
    # Each slot is drawn with an error below 2⁻³², and the weights are float32. C is the exponential
    # of a sum of gains, and carries that sum's rounding.
    slack = grid.slots * grid.parts * 2.0**-31 + 2e-6 + 2.0**-48 * jnp.sum(jnp.abs(tilt.gain))
    shares = jnp.where(sound, jax.nn.softmax(logs), 0)
    return Prepared(tables, tilt.gate, tilt.quota[0], shares, jnp.stack([scale, slack]), key)


def tile_of_bundles(grid: Grid, own: Prepared, numbers: Array, wanted: Array, gpu: bool) -> Array:
    """Return the sum of the values of those bundles that are wanted, and that of their squares."""
    uniforms = 3 + grid.parts
    rows = jnp.arange(uniforms + grid.slots * grid.parts // 2)[:, None]
    bits = random_bits(own.key, rows, numbers)
    chances = as_uniform(bits[:uniforms])
    words = jnp.concatenate(halves(bits[uniforms:])).reshape(grid.slots, grid.parts, -1)
    tail = (chances[0] >= own.shares[0]).astype(jnp.int32)
    # Rounding at random keeps the mean, and whole numbers add up alike in any order.
    value = LEVELS * _weights(grid.most, own, tail, chances[2:], words, gpu) + chances[1]
    values = jnp.minimum(value, LEVELS).astype(int)
    return moments(values, (numbers < wanted) & (own.shares[0] + own.shares[1] > 0))
