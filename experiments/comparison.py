"""Every method on the same work, beside the limit: `python -m experiments.comparison`."""

import click
import numpy as np
from scipy import stats

import gpumc
from experiments.lookahead import ALPHA, SIZE, mean
from gpumc import allocation

EACH = 1000
METHODS: dict[str, gpumc.Method | str] = {
    "`lookahead`": "lookahead",
    '`QuickMMCTest(prior="fitted")`': gpumc.QuickMMCTest(prior="fitted"),
    "`MCFDR(h=65)`": gpumc.MCFDR(h=65),
} | {
    f"`{name}`": name
    for name in (
        *("quick", "guo-peddada", "jiang-salzman", "van-wieringen", "besag-clifford"),
        *("anytime-besag-clifford", "naive", "certify", "mmctest", "amt", "merit", "gandy-hahn"),
    )
}


def limit() -> float:
    """Return the fewest expected errors of any sequential rule, under Bonferroni."""
    threshold = ALPHA / SIZE
    edges = np.r_[0, np.geomspace(1e-8, threshold, 80)[:-1], np.geomspace(threshold, 1, 120)]
    weights = SIZE * np.diff(0.9 * edges + 0.1 * stats.beta.cdf(edges, 0.25, 25))
    pvalues = (edges[:-1] + edges[1:]) / 2
    best = allocation.optimal_rule(pvalues, threshold, EACH * SIZE, weights=weights, width=32)
    return float(best.lower_bound)


@click.command()
@click.option("--replicates", type=click.IntRange(2), default=20, show_default=True)
def main(replicates: int) -> None:
    """Print each method's mean wrong and undecided verdicts, on the same p-values and budget."""
    pvalues = gpumc.mixture_pvalues(SIZE, replicates=replicates, rng=0)
    click.echo("| Method | BH: wrong | Undecided | Bonferroni: wrong | Undecided |\n|" + "---|" * 5)
    for name, method in METHODS.items():
        cells = []
        for procedure in ("bh", "bonferroni"):
            if (method, procedure) == ("merit", "bonferroni"):
                cells += ["", ""]
                continue
            study = gpumc.simulate(
                pvalues, method, procedure, ALPHA, max_samples=EACH * SIZE, rng=0
            )
            wrong = mean(study.misclassified) if study.misclassified.any() else "0"
            cells += [wrong, f"{study.undecided.mean():.0f}"]
        click.echo(f"| {name} | {' | '.join(cells)} |")
    click.echo(f"| The limit of any rule that decides all | | | {limit():.2f} | 0 |")


if __name__ == "__main__":
    main()
