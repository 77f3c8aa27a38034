"""Missing values in lines of text, rewritten so that NumPy's reader takes them."""

from collections.abc import Collection


def with_nan(line: str, delimiter: str, marks: Collection[str]) -> str:
    """Return the line with "nan" in each cell that holds one of the marks.

    >>> with_nan("NA,1,,,NAT,NA", ",", ["NA", ""])
    'nan,1,nan,nan,NAT,nan'
    """
    padded = whole = delimiter + line.rstrip("\n") + delimiter
    for mark in marks:
        gap, filled = delimiter + mark + delimiter, f"{delimiter}nan{delimiter}"
        if mark in padded and gap in padded:  # twice, since neighbours share a delimiter
            padded = padded.replace(gap, filled).replace(gap, filled)
    return line if padded is whole else padded[1:-1]
