"""How large an input may be. Each limit is checked before the memory is spent."""

from gpumc.errors import InputError

BYTES = 8 << 30  # of text, after decompression
LINES = 20_000_000
COLUMNS = 5_000_000
LINE_BYTES = 64 << 20
VALUES = 1_000_000_000  # cells of a table; stored values of a sparse one
HELD_CELLS = 30_000_000  # of a workbook or a sample sheet, which are held as Python objects
WORKBOOK_BYTES = 1 << 30  # after decompression
EXPANSION = 250  # decompressed size over compressed size ...
EXPANSION_FREE_BYTES = 128 << 20  # ... once the former is above this

_FEWER = "Test fewer features, or give gpumc.permutation_test a memory map or a sparse matrix."


def check(path: object, amount: int, limit: int, unit: str, cure: str = _FEWER) -> None:
    """Refuse a file that has more of something than the limit."""
    if amount > limit:
        raise InputError(
            f"{path} is too large: it has more than {limit:,} {unit}, the limit. {cure}"
        )


def check_expansion(path: object, expanded: int, compressed: int) -> None:
    """Refuse a compressed file as soon as it has grown as real data do not."""
    if expanded > max(EXPANSION_FREE_BYTES, EXPANSION * compressed):
        raise InputError(
            f"{path} is too large: it expands to more than {EXPANSION} times its size, the "
            "limit. If it is a real table, decompress it first or save it as CSV."
        )
