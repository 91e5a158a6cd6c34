"""Read a sheet of an xlsx, xls or ods workbook with calamine.

calamine takes memory for the whole rectangle that a sheet spans, and reads an error or a formula
with no value as an empty cell. So the sheet's XML is looked through first.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cvarlib_portfolio.tables import limits
from cvarlib_portfolio.tables.amounts import UNCALCULATED, is_amount
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import plain
from cvarlib_portfolio.tables.formats.header import find_header, from_grid
from cvarlib_portfolio.tables.options import Options

BLOCK_BYTES = 1 << 22
FAR_CELL = re.compile(rb' r="[A-Z](?:[A-Z]|\d{6})')  # beyond column Z or row 99,999
FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d+)"[^>/]*>')
FORMULA_OR_ERROR = re.compile(
    rb' r="([A-Z]{1,3})(\d+)"([^>]*+)>\s*+(?:(<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[^>]*>))\s*'
    rb"|(?=<(?:\w+:)?v>#))(?:<(?:\w+:)?v>([^<]*))?"
)
ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[ />])([^>]*)>")

Faults = dict[tuple[int, int], str]


def read_workbook(content: bytes, options: Options, notes: list[str]) -> Cells:
    try:
        rows = _sheet_rows(content, options.sheet, notes)
    except (ValueError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # on a damaged file calamine may panic, which is no Exception
        raise ValueError(f"cannot read this as an xlsx, xls or ods workbook: {error}") from None
    header = find_header(rows[: limits.HEAD_ROWS], options, notes)
    grid = np.array(rows[header.end :], dtype=object).reshape(-1, len(rows[0]))
    grid[grid == ""] = np.nan
    cells = from_grid(pd.DataFrame(grid).infer_objects(), header, options, notes)
    if not content.startswith(b"PK") and cells.frame.isna().all().any():
        cells.warnings.append("In an xls file, errors and uncalculated formulas look like blanks.")
    return cells


def _sheet_rows(content: bytes, wanted: str | None, notes: list[str]) -> list[list[Any]]:
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    size = sum(part.file_size for part in archive.infolist()) if archive else len(content)
    limits.check_bytes(size, limits.MAX_WORKBOOK_BYTES, "the unpacked workbook")
    is_xlsx = archive is not None and "xl/workbook.xml" in archive.namelist()
    ods_faults = _inspect_ods(archive) if archive and not is_xlsx else []
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = ", ".join(repr(sheet.name) for sheet in sheets)
    if wanted is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [sheet.name for sheet in sheets if plain(sheet.name) == plain(wanted)]
    if not names:
        raise ValueError(f"the workbook has no --sheet {wanted or 'in view'!r}, only {titles}")
    best: tuple[int, str, list[list[Any]]] = (-1, "", [])
    for name in names:
        faults = ods_faults[book.sheet_names.index(name)] if ods_faults else {}
        faults = _inspect_xlsx(archive, name) if archive and is_xlsx else faults
        rows: list[list[Any]] = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if faults:
            height, width = (
                np.max([*faults, (len(rows) - 1, len(rows[0]) - 1 if rows else 0)], 0) + 1
            )
            limits.check_size(height, width, limits.SHEET, "the sheet")
            rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
        for (row, column), fault in faults.items():
            rows[row][column] = fault
        # A row of several numbers makes a table; failing that, the longest column of them.
        counts = [sum(map(is_amount, row[:100])) for row in rows[: limits.HEAD_ROWS]]
        if max(counts, default=0) > 1:
            best = (0, name, rows)
            break
        best = max(best, (sum(counts), name, rows), key=lambda found: found[0])
    if wanted is None and len(sheets) > 1:
        notes.append(f"Read the sheet {best[1]!r} of {titles}; --sheet picks another.")
    return best[2]


def _blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """Yield a part's XML in blocks that end with a row."""
    rest = b""
    with archive.open(part) as file:
        while block := file.read(BLOCK_BYTES):
            whole, end, rest = (rest + block).rpartition(b"row>")
            yield whole + end
    yield rest


def _inspect_xlsx(archive: zipfile.ZipFile, name: str) -> Faults:
    """Check a sheet's size, and return its errors and the formulas that were never calculated."""
    workbook = archive.read("xl/workbook.xml")
    sheets = ElementTree.fromstring(workbook).iterfind(".//{*}sheet")
    about = next(sheet.attrib for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in about.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    part = target[1:] if target.startswith("/") else f"xl/{target}"
    height, width, count, reaches_far = 0, 0, 0, False
    for block in _blocks(archive, part):
        count += block.count(b"/row>") + block.count(b":row>")
        reaches_far |= bool(FAR_CELL.search(block))
        if b' r="A' not in block:  # cells need not state their place
            width = max(width, *(row.count(b"c>") // 2 for row in block.split(b"row>")))
        limits.check_size(count, width, limits.SHEET, "the sheet")
    faults, formulas = {}, {}
    for block in _blocks(archive, part):
        if reaches_far and (filled := FILLED_CELL.findall(block)):
            height = max(height, *(int(row) for row in {row for _, row in filled}))
            width = max(width, *map(_column_number, {letters for letters, _ in filled}))
            limits.check_size(height, width, limits.SHEET, "the sheet")
        if b't="e"' in block or b"f>" in block or b"<f " in block:
            for letters, row, attributes, formula, value in FORMULA_OR_ERROR.findall(block):
                if b't="e"' in attributes:
                    faults[int(row) - 1, _column_number(letters) - 1] = value.decode()
                elif formula and (value or b't="str"' not in attributes):
                    formulas[int(row) - 1, _column_number(letters) - 1] = value
    # A program that cannot calculate stores 0, and asks Excel to do the work on opening the file.
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', workbook)
    no_value = {b"", b"0"} if is_stale and set(formulas.values()) <= {b"", b"0"} else {b""}
    return faults | {cell: UNCALCULATED for cell, value in formulas.items() if value in no_value}


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))


def _inspect_ods(archive: zipfile.ZipFile) -> list[Faults]:
    """Do the same for every sheet of an ods file, where one tag may stand for many cells."""
    if "mimetype" in archive.namelist() and b"spreadsheet" not in (
        kind := archive.read("mimetype")
    ):
        raise ValueError(f"this is {kind[:80].decode()!r}, not a spreadsheet")
    sheets: list[Faults] = []
    rows = row = column = width = 0
    for block in _blocks(archive, "content.xml"):
        for tag, attributes in ODS_TAG.findall(block):
            repeated = re.search(rb'-repeated="(\d+)"', attributes)
            count = int(repeated[1]) if repeated else 1
            if tag == b"table":
                sheets.append({})
                rows = width = 0
            elif tag == b"table-row":
                row, rows, column = rows, rows + count, 0
            else:
                if b'value-type="error"' in attributes:
                    sheets[-1][row, column] = "#ERROR!"
                elif b"table:formula" in attributes and b"value-type" not in attributes:
                    sheets[-1][row, column] = UNCALCULATED
                column += count
                if b"value-type" in attributes or b"table:formula" in attributes:
                    width = max(width, column)
                    if rows > limits.SHEET.rows or rows * width > limits.SHEET.cells:
                        limits.check_size(rows, width, limits.SHEET, "the sheet")
    return sheets
