"""Setting up tilts on the host, and running the tilted kernel over the devices."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gpumc.counting.blocks import BlockShare, keys_for
from gpumc.counting.scorer import Rows
from gpumc.design.base import Design
from gpumc.numerics.devices import device_count, in_turns, on_accelerator, on_every_device
from gpumc.numerics.shapes import capacity, padded
from gpumc.protocol import BLOCK, LEVELS, Batch
from gpumc.tilting import kernel
from gpumc.tilting.kernel import LANES, SLOTS, Tilt, TiltTiling
from gpumc.tilting.saddlepoint import saddlepoint
from gpumc.tilting.tails import Strata, Tails

# An estimate from this many blocks is good to about a tenth.
_ESTIMATE_BLOCKS = 64


class Tilter:
    """Tilted samples of a sum over the first group, or over signs.

    `prepare(index)` returns those hypotheses' rows under `OneSum`, and which values they have.
    """

    def __init__(
        self, design: Design, prepare: Callable[[np.ndarray], tuple[Rows, np.ndarray]], memory: int
    ) -> None:
        self._prepare, self._strata = prepare, Strata(design)
        stratum, lengths = self._strata.stratum, self._strata.lengths
        longest = int(lengths.max())
        self._log_factorial = np.array([math.lgamma(n + 1) for n in range(longest + 1)])
        cuts = 2 * -(-longest // (2 * SLOTS)) if lengths.size == 1 else -(-longest // SLOTS)
        self._slots = -(-longest // cuts)
        parts = -(-lengths // self._slots)
        self._heads = np.cumsum(parts) - parts
        self._parts = int(parts.sum() + parts.sum() % 2)
        # Sorted values are dealt to and fro, so that the parts of a stratum are alike.
        self._slot, turn = np.divmod(self._strata.rank, parts[stratum])
        turn = np.where(self._slot % 2, parts[stratum] - 1 - turn, turn)
        self._part = self._heads[stratum] + turn

        # Spare slots and parts let nearby designs share a compiled program.
        self._slots = next(size for size in (2, 4, 8, 16, 24, SLOTS) if size >= self._slots)
        self._parts += -self._parts % 8 if self._parts > 8 else 0
        cells = self._slots * self._parts
        most = int(np.bincount(stratum, self._strata.first).max()) if cuts > 1 else 0
        most = most and -(-most // 32) * 32
        self._batch = int(np.clip(capacity(2**14 // cells) // 2, 1, 64))
        self._known: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.cost = (10 + 0.45 * cells + 2.5 * self._parts) * (1 + (most > 0) * self._parts / 50)
        # Each slot is drawn with an error below 2⁻³²; float32 weights add the rest.
        self._slack = cells * 2.0**-31 + 2e-6
        # What is offered must not depend on the device, so a GPU's tiles grow only while they fit.
        blocks = int(np.clip(2 ** np.floor(np.log2(2**9 / self._parts)), 8, 128))
        each = 16 * (cells + 2 * self._parts * LANES + LANES**2)
        fixed = 32 * (self._parts * (most + 1) + cells * (self._slots + 2 * self._batch))
        self.bytes, together = fixed + blocks * each, 1
        if on_accelerator():
            room = (memory / 4 - fixed * self._batch) / (blocks * each)
            together, more = (
                int(np.clip(room / fewer, 1, limit)) for fewer, limit in ((1, 32), (32, 16))
            )
            blocks *= more
        self._settings = TiltTiling(most, blocks, together)

    def prepare(self) -> None:
        """Start to load or compile the kernel in the background."""
        if device_count() == 1:
            batch, number = self._batch, np.int64(0)
            table, two = np.zeros((batch, 2, self._slots, self._parts)), np.zeros((batch, 2))
            tilts = Tilt(table, table, two, two, np.zeros((batch, self._parts), np.int32))
            share: Any = (np.zeros(batch, np.int64), two.astype(np.uint32), number, number, number)
            on_every_device(kernel.sample, self._settings).prepare(tilts, BlockShare(*share))

    def draw(self, key: np.ndarray, samples: np.ndarray) -> Batch:
        """Return a tilted batch."""
        index, size = np.flatnonzero(samples), samples.size
        totals, squares = np.zeros((2, size), np.int64)
        scale, slack = np.ones(size), np.zeros(size)
        for at in range(0, index.size, self._batch):
            some = index[at : at + self._batch]
            tilts = self._tilts(some)
            keys = keys_for(key, some)
            totals[some], squares[some], scale[some] = self._run(
                tilts, samples[some] // BLOCK, keys
            )
            # C is the exponential of a sum of gains, and carries that sum's rounding.
            slack[some] = self._slack + 2.0**-48 * np.abs(tilts.gain).sum(axis=(1, 2, 3))
        return Batch(totals, samples, squares, scale, slack)

    def estimate(self, key: np.ndarray, index: np.ndarray, size: int, work: float) -> np.ndarray:
        """Estimate p-values from a few blocks each or, if that is beyond `work`, from none."""
        found = np.zeros(index.size)
        if index.size * 4 * _ESTIMATE_BLOCKS * BLOCK * self.cost <= work:
            samples = np.zeros(size, np.int64)
            samples[index] = _ESTIMATE_BLOCKS * BLOCK
            batch: Any = self.draw(key, samples)
            found = (batch.scale * batch.exceedances / (LEVELS * _ESTIMATE_BLOCKS))[index]
        rest = np.flatnonzero(found == 0)
        for at in range(0, rest.size, self._batch):
            found[rest[at : at + self._batch]] = self._approximate(
                index[rest[at : at + self._batch]]
            )
        return found

    def _approximate(self, index: np.ndarray) -> np.ndarray:
        """Return the p-values, were the counts and the sum of the tilted slots jointly normal."""
        tilts: Any = self._tilts(index)
        gain, logit = (
            x[:, :, self._slot, self._part].reshape(2 * index.size, -1) for x in tilts[:2]
        )
        weight = (1 - np.tanh(logit / 2) ** 2) / 4
        mass, moment = self._strata.totals(weight), self._strata.totals(weight * gain)
        variance = (weight * gain**2).sum(axis=1) - (moment**2 / (mass + 1e-300)).sum(axis=1)
        spread = np.sqrt(np.maximum(variance, 0))
        # Mills's ratio, to within 6%, and the chance of meeting each quota.
        mean = 2 / (spread + np.sqrt(spread**2 + 8 / np.pi)) / np.sqrt(2 * np.pi)
        quotas = -np.log(np.maximum(2 * np.pi * mass, 1)).sum(axis=1) / 2
        return (np.exp(tilts.constant.ravel() + quotas) * mean).reshape(-1, 2).sum(axis=1)

    def _run(self, tilts: Tilt, blocks: np.ndarray, keys: np.ndarray) -> tuple[Any, ...]:
        size, tiles = blocks.size, int(blocks.sum()) // self._settings.blocks
        tilts, blocks, keys = jax.tree.map(
            lambda x: padded(x, self._batch, x.dtype), (tilts, blocks, keys)
        )

        def share(device: int, turn: int, turns: int) -> tuple[Tilt, BlockShare]:
            return tilts, BlockShare(blocks, keys, *np.array([size, turn, turns], np.int64))

        found = in_turns(kernel.sample, self._settings, (), share, tiles)
        totals, squares, scale = (x[:, :size] for x in found)
        return totals.sum(axis=0), squares.sum(axis=0), scale[0]

    def _saddlepoints(self, index: np.ndarray, tails: Tails) -> tuple[np.ndarray, np.ndarray]:
        if len(self._known) * tails.quota.shape[1] > 2**16:
            self._known.clear()
        new = np.repeat([row not in self._known for row in index], 2)
        if new.any():
            values, present, quota, gate = (x[new] for x in tails[:4])
            theta, offset = saddlepoint(values, present, self._strata.starts, quota, gate)
            for at, row in enumerate(index[new[::2]]):
                self._known[row] = theta[2 * at : 2 * at + 2], offset[2 * at : 2 * at + 2]
        thetas, offsets = zip(*(self._known[row] for row in index), strict=True)
        # θ > 0 makes the gain order subsets as their sum does.
        return np.maximum(np.concatenate(thetas), 1e-3), np.concatenate(offsets)

    def _tilts(self, index: np.ndarray) -> Tilt:
        tails = values, present, quota, gate, weight = self._strata.tails(*self._prepare(index))
        theta, offset = self._saddlepoints(index, tails)
        gain = theta[:, None] * values
        logit = np.where(present, gain + offset[:, self._strata.stratum], -np.inf)
        sizes, taken, logs = (
            self._strata.totals(present).astype(int),
            quota.astype(int),
            self._log_factorial,
        )
        subsets = (logs[sizes] - logs[taken] - logs[sizes - taken]).sum(axis=1)
        constant = np.logaddexp(0, logit).sum(axis=1) - (offset * quota).sum(axis=1)
        constant += np.log(weight) - theta * gate - subsets

        def dealt(x: np.ndarray, empty: float) -> np.ndarray:
            table = np.full((len(x), self._slots, self._parts), empty, float)
            table[:, self._slot, self._part] = x
            return table.reshape(index.size, 2, self._slots, self._parts)

        quotas = np.full((index.size, self._parts), -1, np.int32)
        quotas[:, self._part.max() + 1 :] = 0
        quotas[:, self._heads] = quota[::2]
        gates, constants = (theta * gate).reshape(-1, 2), constant.reshape(-1, 2)
        return Tilt(dealt(gain, 0), dealt(logit, -np.inf), gates, constants, quotas)
