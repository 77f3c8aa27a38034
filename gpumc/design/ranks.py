"""Mid-ranks, with ties up to rounding."""

import numpy as np

from gpumc.numerics.arrays import Tensor, namespace, running_max, unsorted


def mid_ranks(values: Tensor, noise: Tensor | None = None) -> Tensor:
    """Rank each row from 1, NaN last. Neighbours within their `noise` together share a rank."""
    xp = namespace(values)
    order, place = xp.argsort(values, axis=1), np.arange(values.shape[1])
    gaps = xp.diff(xp.take_along_axis(values, order, axis=1), axis=1)
    if noise is not None:
        noise = xp.take_along_axis(noise, order, axis=1)
        gaps = gaps - (noise[:, 1:] + noise[:, :-1])
    apart, edge = ~(gaps <= 0), np.ones((len(values), 1), bool)
    before = running_max(xp.hstack([edge, apart]) * place)
    after = running_max(xp.hstack([apart, edge])[:, ::-1] * place)[:, ::-1]
    return unsorted((before + (place.size + 1) - after) / 2, order)
