"""Open a CSV, TSV or xlsx file as rows of cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from cvarlib.tables.amounts import is_amount

MAX_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1_000
HEAD_ROWS = 200

# UTF-32 comes first because its mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}

Row = list[str | float]


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file or a pipe, unless it is longer than `limit`."""
    if path.stat().st_size <= limit:
        with path.open("rb") as file:
            if len(content := file.read(limit + 1)) <= limit:
                return content
    raise ValueError(f"the file is larger than the limit of {limit / 1e6:g} MB")


def open_rows(
    path: Path, encoding: str | None, delimiter: str | None, sheet: str | None, notes: list[str]
) -> tuple[Iterator[Row], str | None]:
    """Return the rows, blank ones too, and the delimiter (None for a workbook)."""
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_rows(content, sheet, notes), None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or password-protected workbook; save it as xlsx or CSV")
    if sheet is not None:
        raise ValueError("--sheet is for xlsx workbooks, and this is a text file")
    text = decode(content, encoding, notes).replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter or _find_delimiter(text)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(f"--delimiter must be one character, or tab; got {delimiter!r}")
    lines = text.count("\n")
    check_size(lines, 1, lines + text.count(delimiter))
    return _text_rows(text, delimiter), delimiter


def check_size(rows: int, columns: int, cells: int) -> None:
    counts = {"rows": (rows, MAX_ROWS), "columns": (columns, MAX_COLUMNS)}
    for name, (count, limit) in {**counts, "cells": (cells, MAX_CELLS)}.items():
        if count > limit:
            raise ValueError(f"the table has more than the limit of {limit:,} {name}")


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """Believe a byte-order mark, then `encoding`; else try UTF-8, then Windows-1252."""
    marked = [name for name, marks in BYTE_ORDER_MARKS.items() if content.startswith(marks)]
    if not encoding and content[:2].count(0) == 1:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    stated = marked or ([encoding] if encoding else [])
    for name in stated or ["utf-8", "cp1252"]:
        try:
            text = content.decode(name)
        except LookupError:
            raise ValueError(f"--encoding {name!r} is not a known text encoding") from None
        except UnicodeDecodeError as error:
            problem = f"byte {error.start + 1} is not valid {name}; name the right --encoding"
            continue
        if "\0" in text:
            raise ValueError("this is not text (it holds zero bytes); give a CSV, TSV or xlsx file")
        if name == "cp1252" and not stated:
            notes.append("Read as Windows-1252, as it is not UTF-8; --encoding names another.")
        return text
    raise ValueError(problem)


def _find_delimiter(text: str) -> str:
    """Take the delimiter that sets numbers apart. Commas come last: numbers hold them too."""
    lines = list(islice(filter(str.strip, text[:500_000].split("\n")), HEAD_ROWS))
    scores = {}
    for delimiter in "\t;|,":
        rows = (next(csv.reader([line[:100_000]], delimiter=delimiter)) for line in lines)
        scores[delimiter] = sum(len(row) > 1 and any(map(is_amount, row)) for row in rows)
    best = max(scores.values())
    return next((mark for mark, score in scores.items() if score > best / 2), ",")


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    # A strict reader does not let an unclosed quote swallow rows, but minds spaces after a quote.
    if '" ' in text and delimiter != " ":
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    finished = 0
    try:
        for row in rows:
            finished = rows.line_num
            yield row  # type: ignore[misc]
    except csv.Error as error:
        raise ValueError(f"line {finished + 1} has a stray or unclosed quote ({error})") from None


def _workbook_rows(content: bytes, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {page.title.strip().casefold(): page for page in book.worksheets}
        titles = ", ".join(repr(page.title) for page in pages.values())
        for page in pages.values():
            page.reset_dimensions()  # some programs state a wrong size
        if sheet is None:
            shown = [page for page in pages.values() if page.sheet_state == "visible"]
            page = next(filter(_has_amounts, shown), shown[0])
            if len(pages) > 1:
                notes.append(f"Read the sheet {page.title!r} of {titles}; --sheet picks another.")
        elif (page := pages.get(sheet.strip().casefold())) is None:
            raise ValueError(f"it has no --sheet {sheet!r}, only {titles}")
        for row in page.iter_rows(values_only=True):
            cells = [cell if type(cell) in (int, float) else _as_text(cell) for cell in row]
            while cells and cells[-1] == "":
                cells.pop()
            yield cells
    except Exception as error:  # a damaged workbook can fail in any of the parsers beneath
        raise ValueError(f"cannot read this as an xlsx workbook: {error}") from None


def _has_amounts(page: Any) -> bool:
    rows = page.iter_rows(max_row=HEAD_ROWS, max_col=MAX_COLUMNS, values_only=True)
    return any(sum(is_amount(str(c)) for c in row if c is not None) > 1 for row in rows)


def _as_text(cell: object) -> str:
    return "" if cell is None else str(cell)
