"""The runs whose checkpoints gpumc 0.1.0 wrote. Never change one: add another.

Only public names are used. The data come from formulas and are exact in binary, so that they are
the same on every machine. All runs have one shape, which spares compilations.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import gpumc

SIZE, SAMPLES = 12, 64
PVALUES = np.array([2, 30, 400, 900, 1500, 2300, 4000, 9000, 20000, 40000, 70000, 95000]) / 10**5

_AT = np.arange(SAMPLES)
TWO, THREE, UNEQUAL = _AT % 2, _AT % 3, (_AT % 4 == 0).astype(int)
PAIRS, BLOCKS = _AT // 2, _AT // 32
# Three quarters of the first block are in one group, and a quarter of the second.
UNEVEN = UNEQUAL ^ BLOCKS
UNEVEN_THREE = np.where(BLOCKS, [0, 1, 2, 2] * 16, [0, 0, 1, 2] * 16)
DOSE = _AT * 5 % 8 + 3 * BLOCKS


def data(signal, strength=1, offset=0, missing=False, floor=None):
    """Return samples by features, with effects that grow from none and alternate in sign."""
    noise = np.arange(1, 1 + SAMPLES * SIZE).reshape(SAMPLES, SIZE) ** 3 * 48271 % 65537 // 64
    effects = np.array([0, 60, -130, 170, -200, 230, -250, 270, -290, 320, -360, 420])
    values = noise - 512 + np.outer(signal, effects) * int(8 * strength) // 8
    values = (values + offset * BLOCKS[:, None]) / 128
    if missing:
        values[3, ::3] = np.nan
    return values if floor is None else np.maximum(values, floor)


def squares(a, b):
    return jnp.sum(a * a) - jnp.sum(b * b)


def halved(rank, size, alpha):
    return alpha * rank / (2 * size)


@dataclass(frozen=True)
class Doubling(gpumc.Method):
    """A user's method, with a memory of its own."""

    first: int = 100

    def init(self, problem):
        state = super().init(problem)
        return state._replace(memory={"batch": state.samples + self.first})

    def request(self, state, key):
        return jnp.where(state.round < 7, state.memory["batch"], 0)

    def update(self, state, counts, key):
        state = super().update(state, counts, key)
        batch = jnp.where(state.estimate < 0.2, 2 * state.memory["batch"], 0)
        return state._replace(memory={"batch": batch})


def chains():
    """Return the points of each region, which is 10,000 long."""
    gaps = 50 + np.arange(1, 1 + SIZE * 9).reshape(SIZE, 9) ** 3 % 401
    starts = np.array([0, 10, 40, 80, 130, 200, 300, 500, 1000, 2000, 4000, 6000])
    return starts[:, None] + np.cumsum(np.sort(gaps), axis=1) - gaps.min(axis=1, keepdims=True)


def regions(folder):
    genes = [f"chr{at}\t0\t10000\tg{at}\n" for at in range(SIZE)]
    points = [f"chr{at}\t{x}\t{x + 1}\n" for at, chain in enumerate(chains()) for x in chain]
    (folder / "genes.bed").write_text("".join(genes))
    (folder / "points.bed").write_text("".join(points))
    return gpumc.RegionSampler(folder / "genes.bed", folder / "points.bed")


def coins(indices, samples, rng):
    return rng.binomial(samples, PVALUES[indices])


def ctrl_c(indices, samples, rng):
    raise KeyboardInterrupt


def simulator(function=coins):
    """Known p-values in plain Python. Unlike BernoulliSampler, it can be stopped before a draw."""
    return gpumc.PythonSampler(function, SIZE, replicates="independent", name="coins")


@dataclass
class Run:
    """A study for `permutation_test`, or a function of a folder that returns a sampler."""

    source: Any = lambda folder: simulator()
    options: dict = field(default_factory=dict)
    tilted: bool = False  # whether the file holds tallies of tilted resamples

    def __call__(self, folder, **limits):
        if callable(self.source):
            return gpumc.run(self.source(folder), **self.options, **limits)
        return gpumc.permutation_test(**self.source, **self.options, **limits)


def study(values, groups=None, tilted=False, procedure="bh", **design):
    options = {"alpha": 0.001 if tilted else 0.02, "procedure": procedure}
    return Run({"data": values, "groups": groups, **design}, options, tilted)


def uniforms(key):
    return jax.random.uniform(key, (SIZE,), jnp.float32) < PVALUES


SAMPLERS = {
    "two_groups_missing": study(data(TWO, missing=True), TWO, tilted=True),
    "one_sample": study(data(_AT**0, 0.5), tilted=True),
    "pairs_t": study(data(TWO), TWO, pairs=PAIRS),
    "pairs_wilcoxon": study(data(TWO, 0.75), TWO, pairs=PAIRS, statistic="wilcoxon"),
    "blocks_t": study(data(UNEVEN, offset=200), UNEVEN, blocks=BLOCKS, tilted=True),
    "blocks_wilcoxon": study(data(UNEVEN, offset=400), UNEVEN, blocks=BLOCKS, statistic="wilcoxon"),
    "blocks_f": study(data(UNEVEN_THREE, 0.5, offset=800), UNEVEN_THREE, blocks=BLOCKS),
    "blocks_pearson": study(data(DOSE, 0.125, 800), DOSE, blocks=BLOCKS, statistic="pearson"),
    "welch_balanced": study(data(TWO), TWO, statistic="welch", alternative="less"),
    "welch_unbalanced": study(data(UNEQUAL), UNEQUAL, statistic="welch"),
    "f": study(data(THREE, 0.5), THREE),
    "kruskal": study(data(THREE, 0.5), THREE, statistic="kruskal"),
    "spearman": study(data(DOSE, 0.125), DOSE, statistic="spearman"),
    "bootstrap": study(data(TWO), TWO, scheme="bootstrap"),
    "own_statistic": study(data(TWO) + 8, TWO, statistic=squares),
    "maxt": study(data(TWO), TWO, procedure="maxt"),
    "sparse": study(scipy.sparse.csr_array(data(TWO, floor=0)), TWO),
    "regions": Run(regions),
    "jax": Run(lambda folder: gpumc.JaxSampler(uniforms)),
    "bernoulli_pounds_cheng": Run(
        lambda folder: gpumc.BernoulliSampler(PVALUES),
        {"method": "mmctest", "alpha": gpumc.PoundsCheng(0.02)},
    ),
}
# These checkpoints know a user's function by what JAX makes of it, which differs between versions.
TRACED = ("own_statistic", "jax", "naive_own_step_up")

ENUMERATION = Run({"data": data(TWO, 3)[:16], "groups": TWO[:16]})

BUDGET = 20_000 * SIZE
METHODS = {
    name: Run(options={"method": name, "max_samples": BUDGET})
    for name in (
        *("certify", "mmctest", "quick", "merit", "gandy-hahn", "mcfdr", "besag-clifford"),
        *("guo-peddada", "jiang-salzman", "van-wieringen"),
    )
} | {
    "naive_own_step_up": Run(
        options={"method": "naive", "procedure": gpumc.StepUp(halved), "max_samples": BUDGET}
    ),
    "own_method": Run(options={"method": Doubling(), "max_samples": BUDGET}),
    "guaranteed": Run(options={"method": gpumc.Guaranteed(Doubling(50)), "max_samples": BUDGET}),
}
