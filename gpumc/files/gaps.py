"""Numbers that stand for a missing value, such as 0 among intensities."""

import numpy as np

from gpumc.errors import InputError
from gpumc.files import conventions
from gpumc.files.matrix import Matrix
from gpumc.files.numerals import is_blank, parse
from gpumc.files.options import ReadOptions
from gpumc.wording import counted, quoted


def mark_missing(
    matrix: Matrix, table: str, options: ReadOptions, notes: list[str], warnings: list[str]
) -> None:
    """Blank the numbers that --missing names, and warn of another that seems to mean the same."""
    values = matrix.values
    marks = [(mark, parse(mark, ".")) for mark in options.missing if not is_blank(mark)]
    numbers = {mark: number for mark, number in marks if number is not None}
    if not isinstance(values, np.ndarray) or values.dtype.kind != "f":
        if numbers:
            raise InputError(
                f"--missing {next(iter(numbers))} needs a dense table of floats, which {table} is "
                "not. Put NaN for the missing values there."
            )
        return
    for mark, number in numbers.items():
        gaps = values == number
        values[gaps] = np.nan
        notes.append(f"Took {counted(int(gaps.sum()), 'value')} of {quoted(mark)} as missing.")
    least = float(np.fmin.reduce(values, axis=None))
    mark = f"{least:g}"
    if mark in options.keep or not (least == 0 or conventions.is_missing_code(mark)):
        return
    others = values > least
    low = values.min(where=others, initial=np.inf)
    high = values.max(where=others, initial=-np.inf)
    # Counts come close to 0. Intensities do not, and neither do their logarithms.
    apart = low >= 0 if least else low >= 100 or (low >= 8 and low % 1 > 0 and high < 5 * low)
    if apart and low <= high:
        warnings.append(
            f"{table} has {counted(int((values == least).sum()), 'value')} of {mark}, and no other "
            f"below {low:g}, so {mark} may mean missing. It was tested as a measurement. If it "
            f"means missing, give --missing {mark}; if not, --keep {mark}."
        )
