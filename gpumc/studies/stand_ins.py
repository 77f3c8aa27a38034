"""Methods that give another's results in distribution, sooner where resamples cost nothing."""

from jax import Array

from gpumc.methods.base import Method
from gpumc.methods.besag_clifford import BesagClifford
from gpumc.methods.mcfdr import MCFDR
from gpumc.protocol import NO_LIMIT, State


class _OneBatch(BesagClifford):
    """Draw up to the limit at once. The cut then draws each stopping time from its law."""

    def _batch(self, state: State, limit: Array | int) -> Array:
        return limit - state.samples.max()


class _OneBatchOfMCFDR(_OneBatch, MCFDR):
    pass


def stand_in(method: Method, budget: int) -> Method:
    """Return the method to simulate.

    Under a budget, what is cut off a batch counts, so the batches must stay as they are. A subclass
    or a wrapper may depend on them too.
    """
    if budget != NO_LIMIT or not isinstance(method, BesagClifford):
        return method
    faster = {BesagClifford: _OneBatch, MCFDR: _OneBatchOfMCFDR}.get(type(method))
    return faster(method.h, method.limit) if faster else method
