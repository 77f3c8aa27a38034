"""The seed of a run."""

import secrets

import numpy as np

from gpumc.numerics.devices import from_every_process
from gpumc.numerics.seeds import as_seed as as_seed


def fresh_seed() -> int:
    """Return a new seed, the same in every process."""
    return int(from_every_process(np.array([secrets.randbits(31)], np.int32))[0, 0])
