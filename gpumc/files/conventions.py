"""What particular tools and archives write that is not data."""

import re

# For a missing label. "none", "-" and "null" are not here: they are real treatments and genotypes.
_PLACEHOLDER = re.compile(
    r"""[\[(<']?(?:
        na | n/a | n\.a\.? | nan | \#n/a | \#na | \#nv | \.  # R, pandas, spreadsheets, SAS
        | missing(?::.*)? | restricted\ access               # the sequence archives (INSDC)
        | not[ _](?:provided|collected|applicable|available|reported|recorded|specified|known)
        | not[ _]evaluated | unknown | unspecified | no\ data | \?+ | (?<=')--  # TCGA, and people
    )[\])>]?""",
    re.VERBOSE | re.IGNORECASE,
)
_MISSING_CODE = re.compile(r"-9+(?:[.,]0+)?")  # PLINK's -9, and the -99 and -999 of surveys


def is_placeholder(label: str) -> bool:
    """Tell whether a label is a usual way to say that there is none."""
    return _PLACEHOLDER.fullmatch(label) is not None


def is_missing_code(label: str) -> bool:
    """Tell whether a number would stand for a missing one, in a column with no other below 0."""
    return _MISSING_CODE.fullmatch(label) is not None
