"""Genomic regions from a BED file."""

import re
from dataclasses import dataclass

import numpy as np

from gpumc.atomic import PathLike
from gpumc.errors import InputError
from gpumc.files.source import InputFile
from gpumc.wording import quoted

_NOT_A_REGION = re.compile(r"#|(?:track|browser)(?:\s+[^\s\d]|$)")
_POSITION = re.compile(r"\+?([0-9]{1,18})(?:\.0*)?")
_ROUND = re.compile(r"([0-9])(?:\.([0-9]+))?e\+([01][0-9])")
_STRANDS = {"+": "+", "-": "-", "\u2212": "-", ".": ".", "": ".", "*": ".", "?": "."}


@dataclass(frozen=True, eq=False)
class Bed:
    """Regions in the file's order. Positions count from 0, and `end` is just past a region."""

    chrom: np.ndarray  # str
    start: np.ndarray  # int64
    end: np.ndarray  # int64
    name: np.ndarray  # str, as objects; chrom:start-end where the file has none
    strand: np.ndarray  # "+", "-" or "."

    def __len__(self) -> int:
        return len(self.start)


def read_bed(path: PathLike) -> Bed:
    """Read a BED file, plain or gzip, with its fields separated by tabs or by spaces."""
    source = InputFile(path)
    if source.format != "text":
        raise InputError(f"{source.name} is not a text file. Save it as tab-separated BED.")
    regions: list[tuple[str, int, int, str, str]] = []
    with source.text(source.find_encoding(None, [])) as text:
        for number, line in enumerate(text, 1):
            line = line.lstrip("\ufeff").strip().rstrip("\x1a")
            if not line or _NOT_A_REGION.match(line):
                continue
            fields = _fields(line)
            if not regions and _is_header(fields):
                continue
            try:
                regions.append(_region(fields))
            except InputError as error:
                raise InputError(f"line {number} of {source.name} {error}") from None
    if not regions:
        raise InputError(f"{source.name} has no regions. Give lines of chromosome, start and end.")
    chrom, start, end, name, strand = zip(*regions, strict=True)
    return Bed(
        np.array(chrom),
        np.array(start, dtype=np.int64),
        np.array(end, dtype=np.int64),
        np.array(name, dtype=object),
        np.array(strand),
    )


def _fields(line: str) -> list[str]:
    """Split at tabs, so that a name may hold spaces, unless spaces do the separating."""
    fields = [field.strip() for field in line.split("\t")]
    if len(fields) < 3 or " " in fields[0] + fields[1]:
        fields = line.split()
    if '"' in line:  # R and spreadsheets quote text
        fields = [f[1:-1].replace('""', '"') if f[:1] == f[-1:] == '"' else f for f in fields]
    return fields


def _is_header(fields: list[str]) -> bool:
    return len(fields) >= 3 and "start" in fields[1].lower() and fields[2][:1].isalpha()


def _region(fields: list[str]) -> tuple[str, int, int, str, str]:
    if len(fields) < 3:
        raise InputError(
            f"is {quoted(' '.join(fields))}, but a region needs a chromosome, a start and an "
            "end, separated by tabs. Begin a comment with #."
        )
    chrom, start, end = fields[0], _position(fields[1], "start"), _position(fields[2], "end")
    if len(chrom) > 255:
        raise InputError(f"has the chromosome {quoted(chrom)}. BED allows 255 characters.")
    if end < start:
        raise InputError(
            f"ends at {end}, before its start at {start}. Put the smaller first, on either strand."
        )
    name = fields[3] if len(fields) > 3 and fields[3] not in ("", ".") else f"{chrom}:{start}-{end}"
    strand = fields[5] if len(fields) > 5 else "."
    if strand not in _STRANDS:
        raise InputError(f'has the strand {quoted(strand)} in field 6. Use "+", "-" or ".".')
    return chrom, start, end, name, _STRANDS[strand]


def _position(field: str, which: str) -> int:
    if whole := _POSITION.fullmatch(field):
        return int(whole[1])
    # R writes 100000 as 1e+05, exactly. A spreadsheet's 1.23E+08 has lost digits.
    if (short := _ROUND.fullmatch(field)) and len(short[2] or "") <= int(short[3]) < 18:
        return int(short[1] + (short[2] or "").ljust(int(short[3]), "0"))
    raise InputError(
        f"has the {which} {quoted(field)}. Write positions as whole numbers from 0 up, in plain "
        "digits, and begin a comment with #."
    )
