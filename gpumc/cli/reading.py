"""The flags that settle how an ambiguous file is read."""

import click

from gpumc.cli.flags import gathered
from gpumc.files import ReadOptions

_FLAGS = (
    click.option(
        "--encoding",
        metavar="NAME",
        help="Encoding of text files that are not Unicode.  [default: cp1252]",
    ),
    click.option(
        "--delimiter",
        metavar="CHARACTER",
        help="What separates the cells: a character, or tab, comma, semicolon, bar or space.",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--samples-in",
        type=click.Choice(["columns", "rows"]),
        help="Whether the table has a column or a row for each sample.",
    ),
    click.option("--id-column", metavar="COLUMN", help="The table's column of feature IDs."),
    click.option("--sample-column", metavar="COLUMN", help="The sheet's column of sample names."),
    click.option("--worksheet", metavar="NAME", help="The Excel worksheet with the table."),
    click.option(
        "--samples-worksheet", metavar="NAME", help="The Excel worksheet with the sample sheet."
    ),
    click.option(
        "--drop-unlisted", is_flag=True, help="Leave out samples that the sheet does not list."
    ),
    click.option("--layer", metavar="NAME", help="The layer of an .h5ad to test, or raw."),
    click.option(
        "--missing", metavar="TEXT", multiple=True, help="Another mark of a missing value or label."
    ),
    click.option(
        "--keep", metavar="NAME", multiple=True, help="A feature or label to take as it stands."
    ),
)


reading_options = gathered(_FLAGS, ReadOptions, "reading")
