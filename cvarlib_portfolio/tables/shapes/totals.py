"""Find the columns that sum up others."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.tables.amounts import Column
from cvarlib_portfolio.tables.columns import TOTAL, is_just, mentions, quoted

SAMPLE_ROWS = 100  # enough to rule out chance, and keeps the search quick
DERIVED = "average|avg|mean|max|maximum|cumulative( .*)?|running total"
# The relative error allowed for rounding. A column that is named as a total is allowed more.
TOLERANCE, NAMED_TOLERANCE = 2e-3, 1e-2


def find_totals(columns: dict[int, Column]) -> dict[int, str]:
    """Say which columns sum up others, and which may."""
    if len(columns) < 2:
        return {}
    # Candidates are sought in a few rows with losses, and confirmed in all.
    rows = np.nan_to_num([column.numbers[: 50 * SAMPLE_ROWS] for column in columns.values()])
    rows = rows[:, np.argsort(-np.count_nonzero(rows, axis=0), kind="stable")[:SAMPLE_ROWS]]
    sample = dict(zip(columns, rows, strict=True))
    found: dict[int, str] = {}
    searches = _neighbours(sample, 1, found), _neighbours(sample, -1, found)
    for at, terms in chain(*searches, _subsets(sample, found)):
        if at not in found and _is_total(columns[at], [columns[term] for term in terms]):
            found[at] = f"the sum of {quoted(columns[term].name for term in sorted(terms))}"
    named = [at for at, column in columns.items() if _is_called_total(column)]
    derived = [at for at, column in columns.items() if is_just(column.name, DERIVED)]
    found |= {at: "may be worked out from the others" for at in derived if at not in found}
    for at in (at for at in named if at not in found):
        is_bare = is_just(columns[at].name, rf"(grand |sub )?({TOTAL})( loss(es)?)?|all( \w+)?")
        if np.isnan(columns[at].numbers).all():
            found[at] = "named as a total, with no numbers"
        elif is_bare or (named == [at] and (sample[at] >= rows).all()):
            found[at] = "may be a total, though it is not the sum of the others"
    return found


def _is_called_total(column: Column) -> bool:
    return mentions(column.name, f"{TOTAL}|all")


def _are_close(sums: Array, stated: Array, tolerance: float = NAMED_TOLERANCE) -> np.ndarray:
    return np.abs(sums - stated) <= tolerance * (np.abs(stated) + np.abs(stated).mean())


def _neighbours(
    sample: dict[int, Array], step: int, found: dict[int, str]
) -> Iterator[tuple[int, list[int]]]:
    """Propose each column as the sum of a run of columns on one side of it."""
    before: list[int] = []
    running = np.zeros((len(sample) + 1, len(next(iter(sample.values())))))
    for at in list(sample)[::step]:
        sums = running[len(before)] - running[: max(len(before) - 1, 0)]
        for start in np.flatnonzero(_are_close(sums, sample[at]).mean(axis=1) > 0.9)[:3]:
            yield at, before[start:]
        if at not in found:
            running[len(before) + 1] = running[len(before)] + sample[at]
            before.append(at)


def _subsets(sample: dict[int, Array], found: dict[int, str]) -> Iterator[tuple[int, list[int]]]:
    """Propose each column as the sum of all the others, or of those that a regression picks."""
    for at in reversed(sample):
        others = np.array([other for other in sample if other != at and other not in found], int)
        if not 0 < len(others) < SAMPLE_ROWS:
            continue
        terms = np.array([sample[other] for other in others])
        choices = [np.ones(len(others), dtype=bool)]
        if 2 * len(others) <= len(sample[at]) and np.abs(terms).max() < 1e100:
            choices.append(np.linalg.lstsq(terms.T, sample[at])[0].round() == 1)
        for chosen in choices:
            if chosen.any() and _are_close(terms[chosen].sum(axis=0), sample[at]).mean() > 0.9:
                yield at, others[chosen].tolist()


def _is_total(total: Column, terms: list[Column]) -> bool:
    is_stated = ~np.isnan(total.numbers)
    stated, is_named = total.numbers[is_stated], _is_called_total(total)
    parts = [np.nan_to_num(term.numbers[is_stated]) for term in terms]
    sums = np.sum(parts, axis=0)
    if not stated.any():
        return False
    tolerance, matters = NAMED_TOLERANCE if is_named else TOLERANCE, (stated != 0) | (sums != 0)
    # An unnamed total needs two terms that change the sum, since two risks may just be equal.
    essential = sum(not _are_close(sums - part, stated, tolerance).all() for part in parts)
    if not is_named and (essential < 2 or len(np.unique(stated[:5000])) < 3):
        return False
    return bool(_are_close(sums, stated, tolerance)[matters].mean() > 0.95)
