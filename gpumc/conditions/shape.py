"""Whether skewed noise, or too few samples, can mislead a test that is only approximate.

Flips take the noise to be symmetric, and rotations take it to be normal. Welch's t and the
bootstrap allow for unequal spread only in large samples. No formula gives their error in the far
tail, so the test is tried on noise with the shape and the spreads of the data's residuals.
"""

import math
from functools import cached_property

import numpy as np

from gpumc.conditions import harm
from gpumc.conditions.fitted import Fitted
from gpumc.conditions.rehearsal import Test, share_below_level, trial_of
from gpumc.design.base import Design
from gpumc.numerics.arrays import inverse

_MOST_VALUES, _MOST_FEATURES = 2**21, 2**15  # that are made up
_LEAST_FEATURES = 256
_LEAST_RESIDUALS = 200  # fewer do not show a shape
_SKEWED = 0.2
_ACCIDENT = 2.5  # standard errors
_SCHEMES = {"flip": "random signs", "rotation": "rotations", "bootstrap": "the bootstrap"}


class Noise:
    """Made-up features with no effect, whose noise is like the residuals of a fit."""

    def __init__(self, fit: Fitted) -> None:
        self.fit, design = fit, fit.design
        variances, known = fit.sample_variances
        variances = np.where(known, variances, 1)
        if not design.shuffled:
            # Differences within a group and block are accidents, which the test allows for.
            cell = np.unique(design.block * design.groups + design.group, return_inverse=True)[1]
            variances = (np.bincount(cell, variances) / np.bincount(cell))[cell]
        self.scales = np.sqrt(variances)
        self.count = min(_MOST_VALUES // variances.size, _MOST_FEATURES)

    @cached_property
    def pool(self) -> np.ndarray:
        """The residuals of the features without a clear effect, on one scale."""
        fit = self.fit
        errors = (fit.standardised * inverse(self.scales))[fit.quiet]
        seen = np.broadcast_to(fit.free > 0, fit.errors.shape)[fit.quiet]
        # Features may be skewed in opposite ways. Each half of the samples says how to turn the
        # other, since a sample that turned itself would make symmetric noise look skewed.
        turned = errors.copy()
        for half in (0, 1):
            other = errors[:, 1 - half :: 2]
            cubes = np.sum((other - other.mean(axis=1, keepdims=True)) ** 3, axis=1, keepdims=True)
            turned[:, half::2] *= np.where(cubes < 0, -1, 1)
        pools = [x[seen] - x[seen].mean() for x in (errors, turned)]
        pool = max(pools, key=lambda x: abs(np.mean(x * x * x)))
        return np.asarray(pool * inverse(pool.std()), np.float32)

    @property
    def skewness(self) -> float:
        """The pool's third moment."""
        return float(np.mean(self.pool * self.pool * self.pool))

    @property
    def possible(self) -> bool:
        """Whether there are residuals enough to imitate, and samples few enough to afford it."""
        residuals = self.fit.quiet.sum() * np.median(self.fit.model.df)
        return bool(self.count >= _LEAST_FEATURES and residuals >= _LEAST_RESIDUALS)

    @cached_property
    def _values(self) -> np.ndarray:
        drawn = harm.generator().integers(self.pool.size, size=(self.count, self.scales.size))
        return np.asarray(self.pool[drawn] * self.scales.astype(np.float32))

    def share(self, test: Test, symmetric: bool = False) -> float:
        """Return a test's share of p-values below the level, on this noise or a symmetric twin."""
        values = self._values
        if symmetric:
            values = values * (
                1 - 2 * np.random.default_rng(1).integers(2, size=values.shape, dtype=np.int8)
            )
        return share_below_level(trial_of(self.fit.design, self.fit.ranks, *test), values)

    @property
    def tolerated(self) -> float:
        """The share that is no cause to warn, with room for the error of its estimate."""
        error = 3.5 * np.sqrt(harm.LEVEL / self.count) + 1 / self.count
        return max(harm.TOLERATED, harm.LEVEL + float(error))

    def remedy(self, used: Test, share: float = 1.0) -> str:
        """Name the other tests that do best on this noise, where the one `used` has that share."""
        design, names = self.fit.design, {}
        # Rotation serves designs whose other tests keep the level only by never reaching it.
        if used.scheme == "rotation" and _least_pvalue(design) > harm.LEVEL:
            return self._with_caveats("There are too few samples for any other scheme.")
        with_t = "" if used.pools_spread else " with the statistic t"
        if not design.signed:
            names[Test("flip", True)] = f'scheme="flip" (--scheme flip){with_t}'
            if not self.possible:
                return f"Use {names[Test('flip', True)]}."
        if design.groups == 2 and not (design.shuffled or design.paired or self.fit.ranks):
            default = "" if used.scheme == "permutation" else " with the default scheme"
            names[Test("permutation", False)] = f"the statistic welch (--statistic welch){default}"
        if not design.signed and used.scheme != "permutation":
            names[Test("permutation", True)] = (
                f"the default scheme, permutation{with_t and ','}{with_t}"
            )
        shares = {name: self.share(test) for test, name in names.items() if test != used}
        if good := [name for name in shares if shares[name] <= self.tolerated]:
            return f"Use {' or '.join(good)}, which kept the level on noise like this."

        best = min(shares, key=shares.__getitem__, default="")
        advice = "No other test did much better on noise like this."
        if best and shares[best] < share / 2:
            advice = f"Use {best}: on noise like this it left {harm.percent(shares[best])}."
        return self._with_caveats(advice)

    def _with_caveats(self, advice: str) -> str:
        """Add what is left to do where no test keeps the level."""
        if abs(self.skewness) > _SKEWED and not self.fit.ranks:
            return (
                f"{advice} If the values are amounts, test their logarithms, which are less skewed."
            )
        return f"{advice} Doubt the discoveries that are near the threshold, or add samples."


def _looks_normal(fit: Fitted) -> bool:
    """Tell whether the standardised errors have the third and fourth moments of normal noise's."""
    errors, df = fit.standardised, fit.model.df[:, None]
    fourth = (fit.free > 0) * 3 * df / (df + 2)
    excess = np.stack([errors**3, errors**4 - fourth]).sum(axis=2)[:, fit.usable]
    error = np.sqrt(np.sum(excess**2, axis=1))
    return bool(np.all(abs(excess.sum(axis=1)) <= _ACCIDENT * error + 1e-6))


def _least_pvalue(design: Design) -> float:
    """Return the smallest two-sided p-value that both flips and permutations can give."""
    size = min(design.columns.size, 64)
    ways = 2**size if design.shuffled or design.groups != 2 else math.comb(size, size // 2)
    return float(2 / ways)


def shape(noise: Noise, test: Test) -> str:
    """Warn if the test loses its level on noise like the data's."""
    if not noise.possible:
        return ""
    # The signs of one sample are exact under symmetry.
    design = noise.fit.design
    signs = test.scheme == "flip" and design.signed and not design.shuffled
    if signs and abs(noise.skewness) < _SKEWED:
        return ""
    # Few residuals over their own spread have short tails, which would pass for the noise's shape.
    if test.scheme == "rotation" and _looks_normal(noise.fit):
        return ""
    share = noise.share(test)
    # Permuting t has passed the formula for normal noise, so a small excess is the trial's error.
    if share <= max(noise.tolerated, 2 * harm.LEVEL * (test == Test("permutation", True))):
        return ""
    name = _SCHEMES.get(test.scheme, "permuting" if test.pools_spread else "Welch's t")
    cause = f"With noise of this spread and shape, there are too few samples for {name}."
    if abs(noise.skewness) > _SKEWED and noise.share(test, symmetric=True) < 0.7 * share:
        also = " and of unequal spread" * (test.scheme == "permutation")
        cause = f"The noise is skewed (skewness {noise.skewness:.2g}){also}, which misleads {name}."
    return f"{cause} {harm.in_words(share)} {noise.remedy(test, share)}"
