"""Choosing the tilt. Any choice is valid, so this needs no more than to be good."""

import numpy as np

# For values of size at most 1. Beyond it, rounding would blur the p-value.
MOST_TILT = 1e10


def saddlepoint(
    values: np.ndarray, present: np.ndarray, starts: np.ndarray, quota: np.ndarray, gate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return θ ≥ 0 for each row, and an offset ν for each of its strata, which begin at `starts`.

    If value x is taken independently with log-odds θx + ν, about `quota` are taken from each
    stratum, and they add up to about `gate`. In a stratum of s values, a fixed quota spreads the
    sum as if the log-odds were s/(s − 1) times as large. Newton's method minimises the convex
    function whose gradient says so.
    """
    lengths = np.diff(starts, append=values.shape[1])

    def by_stratum(x: np.ndarray) -> np.ndarray:
        return np.add.reduceat(x, starts, axis=1)

    sizes = by_stratum(present.astype(float))
    factor = sizes / np.maximum(sizes - 1, 1) + (sizes == 0)
    boost = np.repeat(factor, lengths, axis=1)
    theta = np.zeros(len(values))
    offset = np.log(np.maximum(quota, 0.5) / np.maximum(sizes - quota, 0.5)) / factor

    def odds(row: np.ndarray, theta: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return boost[row] * (theta[:, None] * values[row] + np.repeat(offset, lengths, axis=1))

    def objective(row: np.ndarray, theta: np.ndarray, offset: np.ndarray) -> np.ndarray:
        logit = odds(row, theta, offset)
        terms = (
            (np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))) * present[row] / boost[row]
        )
        return terms.sum(axis=1) - theta * gate[row] - (offset * quota[row]).sum(axis=1)

    row = np.arange(len(values))
    height, stride = objective(row, theta, offset), np.ones(len(values))
    for _ in range(100):
        x = values[row]
        chance = (1 + np.tanh(odds(row, theta[row], offset[row]) / 2)) / 2 * present[row]
        weight = boost[row] * (chance * (1 - chance) + 1e-18 * present[row])
        mass = by_stratum(weight) + 1e-12
        pivot, surplus = by_stratum(weight * x) / mass, by_stratum(chance) - quota[row]
        slope = (chance * x).sum(axis=1) - gate[row] - (pivot * surplus).sum(axis=1)
        curvature = (weight * (x - np.repeat(pivot, lengths, axis=1)) ** 2).sum(axis=1) + 1e-30
        move = np.clip(
            -slope / curvature, -theta[row], np.minimum(4 * theta[row] + 8, MOST_TILT - theta[row])
        )
        shift = np.clip(-surplus / mass, -4, 4) - pivot * move[:, None]
        trial = theta[row] + stride[row] * move, offset[row] + stride[row, None] * shift
        reached = objective(row, *trial)
        gain = height[row] - reached
        better = row[gain > 0]
        theta[better], offset[better], height[better] = (x[gain > 0] for x in (*trial, reached))
        stride[row] = np.where(gain > 0, np.minimum(2 * stride[row], 1), stride[row] / 4)
        row = row[(np.abs(gain) > 1e-7) & (height[row] > -1e4)]
        if not row.size:
            break
    return theta, offset
