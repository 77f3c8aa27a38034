"""Lookahead against QuickMMCTest's fitted prior: `python -m experiments.lookahead [CASE ...]`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import click
import numpy as np

import gpumc

SIZE, ALPHA = 5000, 0.1


class Case(NamedTuple):
    """A family of p-values, drawn afresh for each replicate, and how it is tested."""

    draw: Callable[..., np.ndarray]
    procedure: str
    replicates: int
    each: int = 1000  # resamples a hypothesis


FAMILIES = {
    "mixture": gpumc.mixture_pvalues,
    "normal": gpumc.merit_pvalues,
    "weak": partial(gpumc.mixture_pvalues, pi0=0.7, a=0.5, b=5),
    "strong": partial(gpumc.merit_pvalues, pi0=0.95, effect=5),
    # This density rises from 0, which the fitted mixture cannot follow.
    "hump": partial(gpumc.mixture_pvalues, a=3, b=1000),
    "null": partial(gpumc.mixture_pvalues, pi0=1),
}
CASES = {
    f"{family}-{procedure}": Case(draw, procedure, 20)
    for family, draw in FAMILIES.items()
    for procedure in ("bonferroni", "bh")
} | {
    "mixture-bonferroni": Case(gpumc.mixture_pvalues, "bonferroni", 400),
    "mixture-bh": Case(gpumc.mixture_pvalues, "bh", 40),
    "mixture-bonferroni-100": Case(gpumc.mixture_pvalues, "bonferroni", 20, 100),
    "mixture-bonferroni-10000": Case(gpumc.mixture_pvalues, "bonferroni", 20, 10_000),
}


def mean(values: np.ndarray) -> str:
    """Return the mean with its standard error."""
    return f"{values.mean():.2f} ± {values.std(ddof=1) / values.size**0.5:.2f}"


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--replicates", type=click.IntRange(2), help="In place of each case's own number.")
def main(names: tuple[str, ...], replicates: int | None) -> None:
    """Print the mean wrong verdicts of both methods, on the same p-values."""
    click.echo("| Case | Replicates | Lookahead | Fitted prior | Difference |\n|" + "---|" * 5)
    for name in names or CASES:
        case = CASES[name]
        pvalues = case.draw(SIZE, replicates=replicates or case.replicates, rng=0)
        ours, theirs = (
            gpumc.simulate(
                pvalues, method, case.procedure, ALPHA, max_samples=case.each * SIZE, rng=0
            ).misclassified
            for method in (gpumc.Lookahead(), gpumc.QuickMMCTest(prior="fitted"))
        )
        figures = " | ".join(map(mean, (ours, theirs, ours - theirs)))
        click.echo(f"| {name} | {len(pvalues)} | {figures} |")


if __name__ == "__main__":
    main()
