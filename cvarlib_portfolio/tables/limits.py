"""How large a table may be. Each limit is checked before the memory is taken."""

from typing import NamedTuple

MAX_BYTES = 1_000_000_000
MAX_WORKBOOK_BYTES = 500_000_000
MAX_RISKS = 1_000
HEAD_ROWS = 200  # searched for the header, and sampled for the delimiter and decimal mark


class Size(NamedTuple):
    rows: int
    columns: int
    cells: int


FILE = Size(12_000_000, 20_000, 150_000_000)
SHEET = Size(1_048_576, 16_384, 25_000_000)
SCENARIOS = Size(12_000_000, MAX_RISKS, 50_000_000)


def check_size(rows: int, columns: int, limits: Size, what: str = "the table") -> None:
    counts = (rows, columns, rows * columns)
    for name, count, limit in zip(Size._fields, counts, limits, strict=True):
        if count > limit:
            raise ValueError(f"{what} has more than the limit of {limit:,} {name}: {count:,}")


def check_bytes(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"{what} is larger than the limit of {limit / 1e6:,g} MB")
