"""Find the table in a file or a DataFrame, and account for every row of it."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvarlib.core.checks import check_choice
from cvarlib.core.grid import Array
from cvarlib.tables.amounts import Column, find_decimal, is_amount
from cvarlib.tables.cells import HEAD_ROWS, Row, check_size, open_rows
from cvarlib.tables.columns import TOTAL, adds_up, guess_risks, plain, position, unnamed

DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ",", None: None}
SUMMARY_WORDS = f"{TOTAL}|i alt|average|mean"
SUMMARY = re.compile(rf"[\d\W]*(grand |sub.?)?({SUMMARY_WORDS})[\d\W]*", re.IGNORECASE)


def read_losses(
    source: str | Path | pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    *,
    returns: bool = False,
    missing: str = "error",
    totals: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Return the losses in a CSV, TSV or xlsx file, or a DataFrame: one column a risk.

    Without `columns`, dates, indices, totals and text are left out. `returns` changes the sign.
    `missing` ("error", "drop" or "zero") treats cells that are not numbers, and `totals` ("drop"
    or "keep") rows of totals. The other options settle what a file leaves open: docs/files.md.
    All that was guessed or left out is listed in the result's `attrs["notes"]`.

    >>> read_losses(pd.DataFrame({"Year": [1, 2], "Fire": ["$1,200.50", "(30)"], "Wind": [0, 7]}))
         Fire  Wind
    0  1200.5   0.0
    1   -30.0   7.0
    """
    check_choice(missing, "missing", ("error", "drop", "zero"))
    if totals is not None:
        check_choice(totals, "totals", ("drop", "keep"))
    if decimal not in DECIMALS:
        check_choice(decimal, "decimal", ("point", "comma"))
    wanted = next(csv.reader([" ".join(columns.split())])) if isinstance(columns, str) else columns
    notes: list[str] = []
    try:
        if isinstance(source, pd.DataFrame):
            notes += source.attrs.get("notes", [])
            table, delimiter = _frame_cells(source), ","
        else:
            rows, delimiter = open_rows(Path(source), encoding, delimiter, sheet, notes)
            table = _file_cells(rows, wanted, header_row, delimiter is not None, notes)
        losses = _amounts(table, wanted, DECIMALS[decimal], delimiter, notes)
        kept = ~_total_rows(table, losses, totals, notes)
        losses = _fill_or_drop(table[kept], losses[kept], missing, notes)
    except ValueError as error:
        place = "" if isinstance(source, pd.DataFrame) else f"{source}: "
        raise ValueError("\n".join([f"{place}{error}", *notes])) from None
    if returns:
        losses = 0.0 - losses
        notes.append("Took the numbers as returns: a loss is minus a return.")
    elif not isinstance(source, pd.DataFrame) and (losses.to_numpy() < 0).mean() > 0.35:
        notes.append("Many numbers are negative and count as gains; for returns, give --returns.")
    losses.attrs = {"notes": notes, "warnings": [], "risks": list(losses.columns)}
    return losses


@dataclass(frozen=True, eq=False)
class Table:
    """Scenarios of losses, one a row. Without `weights` they are equally likely."""

    names: tuple[str, ...]
    values: Array
    weights: Array | None
    is_joint: bool  # else only each column's own law counts
    notes: list[str]
    warnings: list[str]


def as_table(risks: Any) -> Table | None:
    """Return the scenarios in a table, or None if `risks` is no table."""
    if not isinstance(risks, pd.DataFrame):
        return None
    if set(risks.columns) <= set(risks.attrs.get("risks", [])):
        risks = read_losses(risks, list(risks), totals="keep")
    else:
        risks = read_losses(risks)
    return Table(tuple(risks), risks.to_numpy(), None, True, risks.attrs["notes"], [])


def _frame_cells(frame: pd.DataFrame) -> pd.DataFrame:
    columns = [
        cells.to_numpy(float, na_value=np.nan) if cells.dtype.kind in "iuf" else cells.map(str)
        for _, cells in frame.items()
    ]
    table = pd.DataFrame(dict(enumerate(map(np.asarray, columns))), index=frame.index)
    return table.set_axis([str(name) for name in frame.columns], axis=1)


def _file_cells(
    rows: Iterator[Row],
    wanted: Sequence[str] | None,
    header_row: int | None,
    is_text: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Return the cells below the header, indexed by the row numbers that a spreadsheet shows."""
    head = list(islice(rows, HEAD_ROWS))
    check_size(0, max(map(len, head), default=0), 0)
    start = _find_header(head, wanted) if header_row is None else header_row
    if not 0 <= start <= len(head):
        raise ValueError(f"--header-row must be from 0 to {len(head)}; got {start}")
    if not all(map(_is_blank, head[: max(start - 1, 0)])):
        notes.append(f"Took row {start} as the header and skipped the rows above it.")
    header = head[start - 1] if start else []
    width = len(header) if start and is_text else max(map(len, head), default=0)
    cells: Row = []
    numbers, short = [], []
    for number, row in enumerate(chain(head[start:], rows), start + 1):
        if number % 1024 == 0:
            check_size(number, len(row), len(cells))
        if _is_blank(row):
            continue
        if len(row) != width:
            if is_text and not _is_blank(row[width:]):
                raise ValueError(
                    f"row {number} has {len(row)} cells but the header has {width}; put amounts "
                    "that hold the delimiter in quotes, or set --delimiter or --header-row"
                )
            short += [number] * (is_text and len(row) < width)
            row = (row + [""] * width)[:width]
        cells += row
        numbers.append(number)
    if short:
        notes.append(f"Took the cells lacking in {_listed(short)} to be the last ones.")
    names = [" ".join(str(name).split()) for name in (header + [""] * width)[:width]]
    names = [name or unnamed(at) for at, name in enumerate(names)]
    grid = np.array(cells, dtype=object).reshape(len(numbers), width)
    return pd.DataFrame(grid, numbers, names, dtype=object)


def _is_blank(row: Row) -> bool:
    for cell in row:  # noqa: SIM110 (three times faster than all(), on every row)
        if not isinstance(cell, str) or cell.strip():
            return False
    return True


def _find_header(head: list[Row], wanted: Sequence[str] | None) -> int:
    """Take the row with the wanted names, or else that with most names above the first numbers."""
    best = (0, 0)
    for number, row in enumerate(head, 1):
        if wanted and set(map(plain, wanted)) <= set(map(plain, row)):
            return number
    for number, row in enumerate(head, 1):
        amounts = sum(map(is_amount, row))
        if amounts >= 2:
            break
        names = [cell for cell in row if any(map(str.isalpha, str(cell)))]
        if len(names) >= 2:
            best = max(best, (len(set(names)) - amounts, number))
    if all(map(_is_blank, head)):
        raise ValueError("the file is empty")
    if not best[1]:
        raise ValueError(
            "found no row of two or more column names above the numbers; give --header-row "
            "(0 if there is none), or --delimiter if it is not a comma, semicolon, tab or bar"
        )
    return best[1]


def _amounts(
    table: pd.DataFrame,
    wanted: Sequence[str] | None,
    decimal: str | None,
    delimiter: str | None,
    notes: list[str],
) -> pd.DataFrame:
    if table.empty:
        raise ValueError("the table has no rows of data")
    names = list(table.columns)
    chosen = range(len(names)) if wanted is None else [position(name, names) for name in wanted]
    risks = [Column(names[at], table.iloc[:, at].to_numpy()) for at in chosen]
    if wanted is None:
        risks = guess_risks(risks, notes)
    if len({position(risk.name, names) for risk in risks}) < max(len(risks), 2):
        found = [risk.name for risk in risks]
        raise ValueError(f"two or more different columns of losses are needed; got {found}")
    if len(units := set().union(*(risk.units for risk in risks))) > 1:
        notes.append(f"Amounts in {' and '.join(sorted(units))} are added with no conversion.")
    decimal = decimal or find_decimal(risks, table.index, delimiter)
    return pd.DataFrame({risk.name: risk.values(decimal) for risk in risks}, index=table.index)


def _total_rows(
    table: pd.DataFrame, losses: pd.DataFrame, totals: str | None, notes: list[str]
) -> np.ndarray:
    """Mark the rows of totals. One amid the data might be a loss, so there the user decides."""
    marked = np.zeros(len(table), dtype=bool)
    if totals == "keep":
        return marked
    for name, cells in table.items():
        if name not in losses and cells.dtype.kind == "O":
            text = " ".join(map(str, cells.tolist())).lower()
            if any(word in text for word in SUMMARY_WORDS.split("|")):
                marked |= [bool(SUMMARY.fullmatch(str(cell)[:40])) for cell in cells.tolist()]
    values = losses.fillna(0).to_numpy()
    if len(values) > 5 and values[-1].all():
        marked[-1] |= adds_up(values[:-1].sum(axis=0), values[-1]).all()
    if marked.any():
        rows = _listed(table.index[marked])
        if totals is None and not marked[marked.argmax() :].all():
            raise ValueError(f"totals seem to stand in {rows}; give --totals drop or --totals keep")
        notes.append(f"Left out the totals in {rows}; --totals keep counts them as losses.")
    return marked


def _fill_or_drop(
    table: pd.DataFrame, losses: pd.DataFrame, missing: str, notes: list[str]
) -> pd.DataFrame:
    faults = np.argwhere(losses.isna().to_numpy())
    if len(faults):
        places = []
        for row, column in faults[:5]:
            cell = str(table[losses.columns[column]].iloc[row]).strip()
            content = f"holds {cell[:40]!r}" if cell else "is empty"
            places.append(f"row {table.index[row]}, column {losses.columns[column]!r} {content}")
        found = f"{len(faults):,} cell(s) with no number: {'; '.join(places)}"
        found += "; ..." * (len(faults) > len(places))
        if missing == "error":
            raise ValueError(
                f"{found}. --missing drop leaves such rows out; --missing zero reads 0"
            )
        losses = losses.dropna() if missing == "drop" else losses.fillna(0.0)
        action = f"Dropped {len(table) - len(losses):,} row(s)" if missing == "drop" else "Read 0"
        notes.append(f"{action} for {found}.")
    if losses.empty:
        raise ValueError("no row of losses is left")
    return losses


def _listed(rows: Sequence[object]) -> str:
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}{more}"
