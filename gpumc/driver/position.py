"""How far a run has come: all that it takes to go on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumc.numerics.fingerprint import key_for
from gpumc.protocol import BLOCK, EXACT, HALVES, HALVES_COST, PLAIN, TILTED, Batch, on_first_scale
from gpumc.samplers.base import Sampler

# Nominal nanoseconds between two looks at the clock, the keyboard and the checkpoint.
SLICE = 2.5e8


@dataclass
class Position:
    """A method's state after whole rounds, and the part of the next round that has been drawn."""

    seed: int
    budget: int
    state: Any  # a `State`, whose arrays may be padded; the two below are not
    ordered: np.ndarray
    drawn: Batch
    round: int = 0
    spent: int = 0
    work: float = 0.0  # nominal nanoseconds
    seconds: float = 0.0
    history: list[tuple[int, int, float]] = field(default_factory=list)  # spent, undecided, seconds


def next_slice(position: Position, sampler: Sampler) -> tuple[int, np.ndarray, float]:
    """Return the kind, samples and work of the round's next slice.

    The cut depends on nominal costs alone, so it is the same on every machine.
    """
    rest, kinds = position.ordered - position.drawn.samples, position.drawn.kinds
    kind = PLAIN
    if kinds is not None:
        kind = int(kinds[rest > 0].min())
        rest = np.where(kinds == kind, rest, 0)
    if kind == HALVES:  # each is listed whole
        rest = rest * ((np.cumsum(rest) - rest) * HALVES_COST <= SLICE)
        return kind, rest, float(rest.sum() * HALVES_COST)

    def work(samples: np.ndarray) -> float:
        if kind != TILTED:
            return sampler.work(samples)
        return float(np.sum(samples * np.where(samples > 0, sampler.costs.tilted, 0)))

    whole = work(rest)
    if whole <= SLICE:
        return kind, rest, whole
    stride = 8 * BLOCK if kind == TILTED else sampler.stride
    samples = np.minimum(rest, stride * max(int(rest.max() * SLICE / whole / stride), 1))
    return kind, samples, work(samples)


def draw_slice(position: Position, sampler: Sampler, kind: int, samples: np.ndarray) -> Batch:
    """Return the round's counts with one more slice in them."""
    drawn, asked = position.drawn, samples > 0
    done = int(drawn.samples[np.argmax(asked)])
    key, start = key_for(position.seed, "draw", position.round, kind, done), done * (kind == EXACT)
    batch = sampler._gather(key, kind, samples, start)
    after = drawn.plus(np, batch)._replace(samples=drawn.samples + samples)
    if kind == TILTED:
        scale, slack = on_first_scale(np, drawn.samples > 0, asked, drawn, batch)
        return after._replace(scale=scale, slack=slack)
    if kind == HALVES:
        return after._replace(pvalue=np.where(asked, batch.pvalue, drawn.pvalue))  # type: ignore[arg-type]
    return after
