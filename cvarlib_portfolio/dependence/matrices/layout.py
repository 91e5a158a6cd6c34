"""Find a matrix's labels and entries among the cells of a sheet."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cvarlib_portfolio.tables.columns import normalised

MAX_COLUMNS = 2000
NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)(%?)")
BLANKS = {"", "-", "\N{EM DASH}", ".", "na", "n/a", "nan"}

Table = list[list[Any]]


class Layout(NamedTuple):
    """A matrix's entries, and the labels that it has."""

    body: Table
    rows: list[str] | None = None
    columns: list[str] | None = None


def number_in(cell: Any) -> float | None:
    """Return a cell's number, NaN if it is blank, or None if it holds other text."""
    if isinstance(cell, float | Real) and not isinstance(cell, bool):
        return float(cell)
    text = (
        "".join(normalised(cell).split()).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    )
    if cell is None or cell is pd.NA or text in BLANKS:
        return np.nan
    if not (match := NUMBER.fullmatch(re.sub(r"^\((.*)\)$", r"-\1", text))):
        return None
    return float(match[1].replace(",", ".")) / (100 if match[2] else 1)


def _label(cell: Any) -> str:
    if isinstance(cell, float):  # a workbook holds a line named 2024 as a number
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell).strip()


def find_layout(rows: Table, names: Sequence[str]) -> Layout:
    """Find the labels. Titles above the matrix, remarks below it and empty rows are left out."""
    known = set(map(normalised, names))
    rows = [row for row in rows if any(map(_label, row))]
    if max(map(len, rows), default=0) > MAX_COLUMNS:
        raise ValueError(f"it has {max(map(len, rows)):,} columns, for {len(names)} risks")
    header, start = _header(rows, known)
    body = [
        row
        for row in rows[start:]
        if any(map(_is_number, row)) or normalised(next(filter(None, map(_label, row)))) in known
    ]
    if not body:
        raise ValueError("it holds no numbers")
    width = max(len(header), *map(len, body))
    header, *body = (row + [""] * (width - len(row)) for row in [header, *body])
    return _split(header, body, known)


def _split(header: list[Any], body: Table, known: set[str]) -> Layout:
    """Take out the column of labels, and leave out row numbers and remarks beside the matrix."""
    columns = list(zip(*body, strict=True))
    titles = [normalised(_label(cell)) for cell in header]
    labelled = [at for at, column in enumerate(columns) if _are_labels(column, known)]
    place = max(labelled, key=lambda at: len(known & _texts(columns[at])), default=-1)
    # R writes a header with no corner, so that each title stands one column too far left.
    if labelled and titles[place] in known and titles.count(titles[place]) == 1:
        header, titles = ["", *header], ["", *titles]
    kept = [
        at
        for at, column in enumerate(columns)
        if at != place and (titles[at] in known or (at > place and any(map(_is_number, column))))
    ]
    if not kept:
        raise ValueError("it holds no numbers beside its labels")
    rows = [_label(cell) for cell in columns[place]] if labelled else None
    titles = [_label(header[at]) for at in kept]
    entries = _aligned([[row[at] for at in kept] for row in body])
    return Layout(entries, rows, titles if any(titles) else None)


def _texts(cells: Sequence[Any]) -> set[str]:
    return {normalised(_label(cell)) for cell in cells}


def _is_number(cell: Any) -> bool:
    return (number := number_in(cell)) is not None and not np.isnan(number)


def _header(rows: Table, known: set[str]) -> tuple[list[Any], int]:
    """Return the row of labels, if there is one, and the place of the first row below it."""
    header: list[Any] = []
    for at, row in enumerate(rows):
        labels = [normalised(label) for label in map(_label, row) if label]
        if known <= set(labels) and len(known) > 1:
            return row, at + 1
        numbers = [number_in(cell) for cell in row if _is_number(cell)]
        if numbers[1:] and numbers == list(range(1, len(known) + 1)) and not known & set(labels):
            return [], at + 1  # the columns are numbered, in the order of the rows
        if numbers:
            break
        if len(labels) > 1:
            header, start = row, at + 1
    return (header, start) if header else ([], 0)


def _are_labels(cells: Sequence[Any], known: set[str]) -> bool:
    is_worded = sum(number_in(cell) is None for cell in cells) > len(cells) / 2
    return is_worded or _texts(cells) == known


def _aligned(body: Table) -> Table:
    """Move into place an upper triangle whose rows each start on the diagonal."""
    width, lengths = len(body[0]), [sum(map(_is_number, row)) for row in body]
    if lengths == list(range(width, 0, -1)) and all(number_in(row[0]) in (1, 100) for row in body):
        return [[""] * at + row[: width - at] for at, row in enumerate(body)]
    return body
