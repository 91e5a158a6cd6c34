"""Cells with no number, and numbers that stand for none."""

import re

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.tables.amounts import UNCALCULATED
from cvarlib_portfolio.tables.cells import Cells


def fill_gaps(cells: Cells, values: Array, names: list[str]) -> Array:
    """Treat the cells with no number. A row that is to be dropped still holds NaN."""
    if not (is_gap := np.isnan(values)).any():
        return values
    gapped = np.array(names, dtype=object)[is_gap.any(axis=0)]
    for name in gapped:
        advice = "a number is needed; open the workbook in a spreadsheet program and save it"
        cells.require((cells.frame[name].astype(object) != UNCALCULATED).to_numpy(), name, advice)
    rows = np.flatnonzero(is_gap.any(axis=1))
    places = [cells.place(row, names[at]) for row in rows[:5] for at in is_gap[row].nonzero()[0]]
    found = f"{is_gap.sum():,} cell(s) with no number: {'; '.join(places[:5])}"
    found += "; and more" * int(is_gap.sum() > 5)
    if cells.options.missing == "error":
        if any("garbled" in cells.column(name).kinds for name in gapped):
            raise ValueError(f"{found}. Write each amount as a number; --missing would lose it")
        raise ValueError(
            f"{found}. Give --missing drop if these losses are unknown (it leaves their rows out), "
            "--missing zero if there was no loss, or --columns if this is not a risk"
        )
    if cells.options.missing == "zero":
        cells.notes.append(f"Read 0 for {found}.")
        return np.nan_to_num(values)
    if len(rows) == len(values):
        raise ValueError("no row of losses is left")
    cells.notes.append(f"Dropped {len(rows):,} row(s) for {found}.")
    return values


def warn_of_codes(cells: Cells, values: Array, names: list[str]) -> None:
    """Warn of a column's least or largest value if it looks like a code for no number."""
    for name, column in zip(names, values.T, strict=True):
        for extreme in (np.fmin.reduce(column), np.fmax.reduce(column)):
            text = f"{extreme:.15g}"
            is_nines = bool(re.fullmatch(r"[-9]9+(\.9+)?", text))
            if not (is_nines or extreme < 0):  # a largest loss often repeats, at a policy's limit
                continue
            count, rest = (column == extreme).sum(), column[(column != extreme) & ~np.isnan(column)]
            is_apart = len(rest) > 2 and abs(extreme) > 3 * np.abs(rest).max()
            is_apart |= len(rest) > 2 and extreme in (-1, -9) and rest.min() >= 0
            # The more a number looks like a code, the less other evidence it needs.
            if is_nines and abs(extreme) > 99:
                is_code = is_apart or count > 1
            else:
                is_code = (is_apart or extreme == -99) and count > (1 if is_nines else 2)
            if is_code:
                cells.warnings.append(
                    f"Column {name!r} holds {text} in {count:,} row(s), at the end of its range. "
                    f"If it is a code for no number, give --missing-code={text} --missing drop."
                )
