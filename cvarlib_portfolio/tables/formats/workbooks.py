"""Read a sheet of an xlsx, xls or ods workbook with calamine."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cvarlib_portfolio.tables import limits
from cvarlib_portfolio.tables.amounts import is_amount
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import normalised, quoted
from cvarlib_portfolio.tables.formats.header import find_header, from_grid
from cvarlib_portfolio.tables.formats.markup import Markup, inspect_ods, inspect_xlsx
from cvarlib_portfolio.tables.options import Options

Rows = list[list[Any]]


def read_workbook(content: bytes, options: Options, notes: list[str]) -> Cells:
    rows, markup = sheet_rows(content, options.sheet, notes)
    header = find_header(rows[: options.head_rows], options, notes)
    grid = np.array(rows[header.end :], dtype=object).reshape(-1, len(rows[0]))
    grid[grid == ""] = np.nan
    cells = from_grid(pd.DataFrame(grid).infer_objects(), header, options, notes)
    if hidden := [n for at, n in enumerate(cells.names) if any(at in run for run in markup.hidden)]:
        notes.append(f"The sheet hides {quoted(hidden, 'column')}. Hidden cells count like others.")
    if not content.startswith(b"PK") and cells.frame.isna().all().any():
        cells.warnings.append("In an xls file, errors and uncalculated formulas look like blanks.")
    return cells


def sheet_rows(content: bytes, wanted: str | None, notes: list[str]) -> tuple[Rows, Markup]:
    """Read the wanted sheet, or else the first visible one with a table of numbers."""
    try:
        return _sheet_rows(content, wanted, notes)
    except (ValueError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # on a damaged file calamine may panic, which is no Exception
        raise ValueError(f"cannot read this as an xlsx, xls or ods workbook: {error}") from None


def _sheet_rows(content: bytes, wanted: str | None, notes: list[str]) -> tuple[Rows, Markup]:
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    size = sum(part.file_size for part in archive.infolist()) if archive else len(content)
    limits.check_bytes(size, limits.MAX_WORKBOOK_BYTES, "the unpacked workbook")
    is_xlsx = archive is not None and "xl/workbook.xml" in archive.namelist()
    in_ods = inspect_ods(archive) if archive and not is_xlsx else []
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = ", ".join(repr(sheet.name) for sheet in sheets)
    if wanted is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [sheet.name for sheet in sheets if normalised(sheet.name) == normalised(wanted)]
    if not names:
        raise ValueError(f"the workbook has no --sheet {wanted or 'in view'!r}, only {titles}")
    best: tuple[int, str, Rows, Markup] = (-1, "", [], Markup())
    for name in names:
        markup = in_ods[book.sheet_names.index(name)] if in_ods else Markup()
        markup = inspect_xlsx(archive, name) if archive and is_xlsx else markup
        rows = _as_shown(book.get_sheet_by_name(name).to_python(skip_empty_area=False), markup)
        # A row of several numbers makes a table; failing that, the longest column of them.
        counts = [sum(map(is_amount, row[:100])) for row in rows[: limits.HEAD_ROWS]]
        if max(counts, default=0) > 1:
            best = (0, name, rows, markup)
            break
        best = max(best, (sum(counts), name, rows, markup), key=lambda found: found[0])
    if wanted is None and len(sheets) > 1:
        notes.append(f"Read the sheet {best[1]!r} of {titles}; --sheet picks another.")
    return best[2:]


def _as_shown(rows: Rows, markup: Markup) -> Rows:
    """Write in the errors and currencies that a spreadsheet shows, as its CSV export would."""
    if markup.errors:
        corner = (len(rows) - 1, len(rows[0]) - 1 if rows else 0)
        height, width = np.max([*markup.errors, corner], axis=0) + 1
        limits.check_size(height, width, limits.SHEET, "the sheet")
        rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
    for (row, column), error in markup.errors.items():
        rows[row][column] = error
    is_mixed = len({*markup.currencies.values()}) > 1
    for (row, column), currency in markup.currencies.items() if is_mixed else []:
        if type(value := rows[row][column]) in (int, float):
            # Three decimals could be taken for thousands, so add a fourth.
            rows[row][column] = currency + re.sub(r"\.\d{3}$", r"\g<0>0", f" {value}")
    return rows
