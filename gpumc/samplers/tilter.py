"""Setting up tilts on the host, and running the tilted kernel over the devices."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gpumc.numerics.devices import in_turns, on_accelerator
from gpumc.numerics.fingerprint import key_for
from gpumc.protocol import BLOCK, Batch
from gpumc.samplers import tilt_kernel
from gpumc.samplers.comparison import Rows
from gpumc.samplers.counter import padded
from gpumc.samplers.design import Design
from gpumc.samplers.saddlepoint import saddlepoint
from gpumc.samplers.tails import Strata, Tails
from gpumc.samplers.tilt_kernel import LANES, SLOTS, Plan, Settings, Tilt


class Tilter:
    """Tilted samples of a sum over the first group, or over signs.

    `prepare(index)` returns those hypotheses' rows under `Sum`, and which values they have.
    """

    def __init__(
        self, design: Design, prepare: Callable[[np.ndarray], tuple[Rows, np.ndarray]]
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

        cells = self._slots * self._parts
        most = int(np.bincount(stratum, self._strata.first).max()) if cuts > 1 else 0
        blocks = int(np.clip(2 ** np.floor(np.log2(2**8 / self._parts)), 8, 128))
        self._settings = Settings(most, blocks * (64 if on_accelerator() else 1))
        self._batch = int(np.clip(2**14 // cells, 1, 64))
        self._known: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.cost = 12 + 0.7 * cells + 4.0 * self._parts
        # Each slot is drawn with an error below 2⁻³²; float32 weights add the rest.
        self._slack = cells * 2.0**-31 + 2e-6
        tile = self._settings.blocks * (cells + 2 * self._parts * LANES + LANES**2)
        self.bytes = 32 * (
            self._parts * (most + 1) + cells * (self._slots + 2 * self._batch) + tile
        )

    def draw(self, key: np.ndarray, samples: np.ndarray) -> Batch:
        """Return a tilted batch."""
        index, size = np.flatnonzero(samples), samples.size
        totals, squares = np.zeros((2, size), np.int64)
        scale, slack = np.ones(size), np.zeros(size)
        for at in range(0, index.size, self._batch):
            some = index[at : at + self._batch]
            tilts = self._tilts(some)
            keys = np.array([key_for(*key.tolist(), row) for row in some.tolist()])
            totals[some], squares[some], scale[some] = self._run(
                tilts, samples[some] // BLOCK, keys
            )
            # C is the exponential of a sum of gains, and carries that sum's rounding.
            slack[some] = self._slack + 2.0**-48 * np.abs(tilts.gain).sum(axis=(1, 2, 3))
        return Batch(totals, samples, squares, scale, slack)

    def _run(self, tilts: Tilt, blocks: np.ndarray, keys: np.ndarray) -> tuple[Any, ...]:
        size, tiles = blocks.size, int(blocks.sum()) // self._settings.blocks
        tilts, blocks, keys = jax.tree.map(
            lambda x: padded(x, self._batch, x.dtype), (tilts, blocks, keys)
        )

        def share(device: int, turn: int, turns: int) -> tuple[Tilt, Plan]:
            count, *place = np.array([size, turn, turns], np.int64)
            return tilts, Plan(blocks, count, keys, *place)

        found = in_turns(tilt_kernel.sample, self._settings, (), share, tiles)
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
