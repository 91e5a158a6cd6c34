"""Account for every row: those that sum up others, and those with no number."""

import re

import numpy as np
import pandas as pd

from cvarlib.core.grid import Array
from cvarlib_portfolio.tables.amounts import UNCALCULATED, distinct_cells
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import TOTAL, listed

STATISTIC = (
    r"average|avg|mean|aal|median|min|minimum|max|maximum|count|variance|"
    r"sd|std|st\.? ?dev|std\.? ?dev|standard deviation|[ct]?var|percentile|cv"
)
SUMMARY = f"{TOTAL}|i alt|gesamtergebnis|ergebnis|all|overall|{STATISTIC}"
HINT = rf"(?:^|[^a-z])(?:{SUMMARY})(?:$|[^a-z])"
# A label that says nothing else. "Total loss" may describe a claim, and Max may have made it.
OUTRIGHT = re.compile(rf"[\d\W]*(grand |sub.?)?({TOTAL}|i alt|average|mean)[\d\W]*")
LONGEST_BLOCK = 400
LEAST_ROWS = 5


def summary_labels(cells: Cells) -> np.ndarray:
    """Return for each row 2 if a label calls it a total, 1 if one might, and else 0."""
    strength = np.zeros(len(cells), dtype=np.int8)
    for _, column in cells.frame.items():
        if column.dtype.kind == "O":
            codes, distinct = distinct_cells(column)
            texts = pd.Series(distinct).astype(str).str.lower()
            hinted = texts[texts.str.contains(HINT, na=False)]
            levels = np.zeros(len(texts) + 1, dtype=np.int8)
            levels[hinted.index] = [1 + bool(OUTRIGHT.fullmatch(text[:40])) for text in hinted]
            strength = np.maximum(strength, levels[codes])
    return strength


def total_rows(cells: Cells, values: Array, labels: np.ndarray, is_wide: bool) -> np.ndarray:
    """Mark the rows that the numbers show to sum up others. In doubt, the user decides."""
    proved, doubtful = np.zeros((2, len(values)), dtype=bool)
    if cells.options.totals == "keep":
        return proved
    if labels.any():
        proved, doubtful = _labelled(values, labels)
    if is_wide:
        rest = np.flatnonzero(~(proved | doubtful))
        grand, blocks = _unlabelled(values[rest] if labels.any() else values)
        proved[rest[grand]], doubtful[rest[blocks]] = True, True
    index = cells.frame.index
    if doubtful.any() and cells.options.totals is None:
        raise ValueError(
            f"totals or statistics seem to stand in {listed(index[doubtful], 'row')}; "
            "give --totals drop to leave them out, or --totals keep if they are losses"
        )
    if (marked := proved | doubtful).any():
        rows = listed(index[marked], "row")
        cells.notes.append(f"Left out the totals in {rows}; --totals keep counts them as losses.")
    return marked


def _labelled(values: Array, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Check each labelled row against the blocks of rows beside it, and the table's statistics."""
    agrees = _agreeing(values, labels > 0)
    hints = labels == 1
    if hints.any() and agrees[hints].mean() < 0.5:
        # Then the words describe losses, except in rows that close the table or dwarf all others.
        sizes, last = np.nansum(np.abs(values), axis=1), np.flatnonzero(labels == 0).max(initial=-1)
        is_apart = (np.arange(len(values)) > last) | (sizes > sizes[labels == 0].max(initial=0))
        hints &= last >= 0 and is_apart[hints].all()
        agrees = _agreeing(values, hints | (labels == 2))
    marked = hints | (labels == 2)
    return marked & agrees, marked & ~agrees


def _agreeing(values: Array, marked: np.ndarray) -> np.ndarray:
    at, data = np.flatnonzero(marked), np.nan_to_num(values[~marked])
    agrees = np.zeros(len(values), dtype=bool)
    if not len(data) or not len(at):
        return agrees
    running = np.vstack([np.zeros(data.shape[1]), data.cumsum(axis=0)])
    above = at - np.arange(len(at))  # the count of data rows above each marked one
    edges = np.unique([0, *above, len(data)])
    own = np.searchsorted(edges, above)
    others = [edges[np.clip(own + step, 0, len(edges) - 1)] for step in range(-13, 2)] + [0]
    candidates = [running[-1], data.mean(axis=0), np.median(data, axis=0), len(data)]
    candidates += [data.min(axis=0), data.max(axis=0), data.std(axis=0)]
    candidates += [data.std(axis=0, ddof=min(1, len(data) - 1))]
    stated = values[at]
    # A sum is as exact as its terms, and a statistic may be rounded as they are.
    slack = 5e-3 * np.abs(stated) + 0.5 * (stated % 1 == 0) * (np.abs(stated) > 9)
    blocks = ((running[above] - running[end]) * np.sign(above - end)[:, None] for end in others)
    for group in (candidates, blocks):
        for candidate in group:
            agrees[at] |= ~(np.abs(candidate - stated) > slack).any(axis=1)
    return agrees


def _unlabelled(values: Array) -> tuple[list[int], list[int]]:
    """Find a first or last row that sums all others, or rows that sum up the table in blocks."""
    count = len(values)
    if count < 3:
        return [], []
    whole = np.nansum(values, axis=0)
    for order in (range(count), range(count)[::-1]):
        last = np.nan_to_num(values[order[-1]])
        if blocks := _block_totals(values[:: order.step]):
            return [], [order[at] for at in blocks]
        # One column, or a few rows, would often add up roughly by chance.
        is_exact = np.allclose(whole - last, last, rtol=1e-6, atol=0)
        is_near = np.count_nonzero(last) > 1 and np.allclose(whole - last, last, rtol=5e-3, atol=0)
        if last.any() and (is_exact or is_near):
            terms = np.count_nonzero(np.nan_to_num(values), axis=0).max() - 1
            if terms >= LEAST_ROWS:
                return [order[-1]], []
            if terms > 1 and _is_beyond_chance(whole - last, last):
                return [], [order[-1]]
    return [], []


def _is_beyond_chance(sums: Array, stated: Array) -> bool:
    """Small round numbers often happen to add up. Others, in two columns at once, do not."""
    is_telling = (stated % 0.5 > 0) | ((np.abs(stated) > 100) & (stated % 5 > 0))
    return bool(np.allclose(sums, stated, 1e-6, 0) and is_telling.any() and (stated != 0).sum() > 1)


def _block_totals(values: Array) -> list[int]:
    found: list[int] = []
    start, is_beyond_chance = 0, False
    while start < len(values) - 1:
        block = np.nan_to_num(values[start : start + LONGEST_BLOCK])
        above = block.cumsum(axis=0) - block
        is_sum = (np.abs(above - block) <= 2e-3 * np.abs(block)).all(axis=1)
        is_sum &= block.any(axis=1) & (block.any(axis=1).cumsum() > 2)
        if not is_sum.any():
            return found if is_beyond_chance else []
        at = int(is_sum.argmax())
        is_beyond_chance |= _is_beyond_chance(above[at], block[at])
        found.append(start + at)
        start = found[-1] + 1
    is_pattern = len(found) > 1 and len(np.unique(values[found])) > 2
    if found == [len(values) - 1] or not (is_beyond_chance or is_pattern):
        return []
    has_grand = start < len(values) and np.allclose(values[found].sum(axis=0), values[-1], 2e-3)
    return found + [start] * int(has_grand)


def fill_gaps(cells: Cells, values: Array, names: list[str]) -> Array:
    """Treat the cells with no number. A row that is to be dropped still holds NaN."""
    is_gap = np.isnan(values)
    if not is_gap.any():
        return values
    for name in np.array(names, dtype=object)[is_gap.any(axis=0)]:
        advice = "a number is needed; open the workbook in a spreadsheet program and save it"
        cells.require((cells.frame[name].astype(object) != UNCALCULATED).to_numpy(), name, advice)
    rows = np.flatnonzero(is_gap.any(axis=1))
    places = [cells.place(row, names[at]) for row in rows[:5] for at in is_gap[row].nonzero()[0]]
    found = f"{is_gap.sum():,} cell(s) with no number: {'; '.join(places[:5])}"
    found += "; and more" * int(is_gap.sum() > 5)
    if cells.options.missing == "error":
        raise ValueError(
            f"{found}. --missing drop leaves such rows out; --missing zero reads 0; "
            "--columns names the risks, if this is not one"
        )
    if cells.options.missing == "zero":
        cells.notes.append(f"Read 0 for {found}.")
        return np.nan_to_num(values)
    if len(rows) == len(values):
        raise ValueError("no row of losses is left")
    cells.notes.append(f"Dropped {len(rows):,} row(s) for {found}.")
    return values
