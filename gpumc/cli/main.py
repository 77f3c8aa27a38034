"""The `gpumc` command and its subcommands."""

import gc
import warnings
from collections.abc import Sequence
from typing import Any

import click
import jax

from gpumc import datasets
from gpumc.api.permutation import PermutationSampler
from gpumc.api.regions import RegionSampler
from gpumc.cli.reading import reading_options
from gpumc.cli.running import Run, running_options
from gpumc.errors import InputError
from gpumc.files import ReadOptions, read_study
from gpumc.samplers.choice import ALTERNATIVES, NAN_POLICIES, SCHEMES
from gpumc.samplers.design import Labels
from gpumc.samplers.statistics import CORRELATIONS, TITLES
from gpumc.version import __version__, versions
from gpumc.wording import quoted


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="gpumc")
def gpumc() -> None:
    """Permutation tests of many features, with verdicts that do not depend on the seed.

    Start with `gpumc demo`.
    """


@gpumc.command()
@click.argument("data")
@click.option("--samples", metavar="SHEET", help="The sample sheet: a row for each sample.")
@click.option(
    "--group",
    metavar="COLUMN",
    help="The sheet's column of groups, or of numbers for a correlation.",
)
@click.option("--one-sample", is_flag=True, help="Test every feature against zero, by sign flips.")
@click.option("--compare", nargs=2, metavar="A B", help="Use these two groups, as A minus B.")
@click.option("--pair", metavar="COLUMN", help="The sheet's column that pairs the samples.")
@click.option("--block", metavar="COLUMN", help="The sheet's column of blocks to permute within.")
@click.option(
    "--statistic",
    type=click.Choice(list(TITLES), case_sensitive=False),
    help="[default: t, or f for more than two groups]",
)
@click.option("--alternative", type=click.Choice(ALTERNATIVES), default="two-sided")
@click.option("--scheme", type=click.Choice(SCHEMES[:2]), default="permutation")
@click.option("--nan-policy", type=click.Choice(NAN_POLICIES), default="omit")
@running_options
@reading_options
def test(
    data: str,
    samples: str | None,
    one_sample: bool,
    run: Run,
    reading: ReadOptions,
    **design: Any,
) -> None:
    """Test every feature of the table DATA.

    DATA and SHEET are CSV, TSV (plain or gzip), Excel, Parquet or AnnData files.
    """
    if one_sample and design["group"]:
        raise InputError("give --group or --one-sample, not both.")
    if samples and not one_sample and not design["group"]:
        raise InputError("name the sheet's column of groups with --group, or use --one-sample.")
    _test_study(data, samples, run, reading, **design)


@gpumc.command()
@running_options
def demo(run: Run) -> None:
    """Test the leukemia study that comes with gpumc."""
    credit = (
        'Data: Golub et al. 1999, "Molecular classification of cancer: class discovery and class '
        'prediction by gene expression monitoring", from the R package multtest (LGPL).'
    )
    table, sheet = map(str, datasets.leukemia_paths())
    _test_study(table, sheet, run, ReadOptions(), [credit], group="group")


@gpumc.command()
@click.argument("regions")
@click.argument("points")
@click.option(
    "--alternative",
    type=click.Choice(ALTERNATIVES),
    default="less",
    help="less is toward the upstream end.",
)
@click.option("--min-points", type=int, default=1, help="Leave regions with fewer untested.")
@running_options
def regions(regions: str, points: str, run: Run, **options: Any) -> None:
    """Test whether the POINTS gather toward one end of each of the REGIONS. Both are BED files."""
    run.begin([regions, points])
    run.finish(RegionSampler(regions, points, max_memory=run.max_memory, **options))


@gpumc.command()
def info() -> None:
    """Show the versions and the devices in use."""
    for name, version in versions().items():
        click.echo(f"{name} {version}")
    click.echo(f"backend: {jax.default_backend()}")
    for device in jax.devices():
        click.echo(f"device {device.id}: {device.device_kind}")


def _test_study(
    data: str,
    sheet: str | None,
    run: Run,
    reading: ReadOptions,
    remarks: Sequence[str] = (),
    **design: Any,
) -> None:
    run.begin([data, sheet])
    columns = [design.pop(name, None) for name in ("group", "pair", "block")]
    numeric = columns[:1] if design.get("statistic") in CORRELATIONS else []
    study = read_study(
        data,
        sheet,
        list(filter(None, columns)),
        reading,
        numeric,
        identifiers=list(filter(None, columns[1:2])),
        compare=design.get("compare") or (),
    )
    groups, pairs, blocks = (
        Labels(study.labels[name], f"column {quoted(name)} of {sheet or data}") if name else None
        for name in columns
    )
    sampler = PermutationSampler(
        study.matrix, groups, pairs=pairs, blocks=blocks, max_memory=run.max_memory, **design
    )
    sampler.subject.remarks[:0] = [*remarks, *study.notes, *study.warnings]
    run.finish(sampler)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. Bad input exits with 2, and Ctrl-C before sampling with 130."""
    if arguments is None:
        gc.freeze()  # the collector need not go through the imported modules again and again
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: click.echo(
            f"gpumc: warning: {message}", err=True
        )
        try:
            gpumc.main(arguments, "gpumc", standalone_mode=False)
        except InputError as error:
            click.echo(f"gpumc: {error}", err=True)
            raise SystemExit(2) from None
        except click.ClickException as error:
            error.show()
            raise SystemExit(error.exit_code) from None
        except click.Abort:
            raise SystemExit(130) from None
