"""Cells with no number, and numbers that stand for none."""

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
            text, count = f"{extreme:.15g}", (is_extreme := column == extreme).sum()
            if extreme and count and _is_code(extreme, int(count), column[~is_extreme]):
                cells.warnings.append(
                    f"Column {name!r} holds {text} in {count:,} row(s), at the end of its range. "
                    f"If it is a code for no number, give --missing-code={text} --missing drop."
                )


def _is_code(extreme: float, count: int, rest: Array) -> bool:
    """The more a number looks like a code, the less it need repeat or stand apart."""
    digits = set(f"{extreme:.15g}") - set("-.")
    largest = np.fmax.reduce(np.abs(rest)) if np.count_nonzero(rest) > 2 else np.inf
    if digits in ({"7"}, {"8"}, {"9"}) and not -99 < extreme <= 99:
        return bool(count > 1 or abs(extreme) > 3 * largest)
    if extreme > 0:  # a largest loss often repeats, at a policy's limit
        return bool(extreme > 1e6 * largest)
    if extreme in (-1, -9) and len(rest) > 2 and not (rest < 0).any():
        return count > 1
    return bool(-extreme > (3 if count > 1 else 100) * largest)
