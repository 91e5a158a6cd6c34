"""Signs in a table's structure that its rows are not what the options take them for."""

import re

import numpy as np
import pandas as pd

from cvarlib.core.grid import Array
from cvarlib_portfolio.tables.amounts import as_text
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import PERIOD, TIME, ends_in, is_just, listed, mentions
from cvarlib_portfolio.tables.options import flag
from cvarlib_portfolio.tables.shapes.ambiguity import ask
from cvarlib_portfolio.tables.shapes.periods import first_dates, period_column

AMOUNT = (
    "((gross|net|total|claim|mean|paid|incurred|insured|ultimate) )?"
    "(loss|losses|cost|amount|value|paid|incurred|mean|damage|ultimate|severity)( (usd|eur|gbp))?"
)
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
NAMES_A_PERIOD = re.compile(
    rf"(?i)(\D{{0,3}}|\D*({PERIOD})\W*)((19|20)\d\d)(\W?[qhm]?\d\d?)*( 00:00:00)?"
    rf"|([qh]?\d\d?\W)+(19|20)\d\d|({PERIOD}|month|week|day|[acuf]y|q)[\W_]*\d+(\W\d+)?"
    rf"|({MONTHS})(\W*\d+|uary|ruary|ch|il|e|y|ust|tember|ober|ember)?"
)
SAMPLE = 5_000  # rows, enough to show a column's structure
FEW = 12  # values in a column that may tell estimates apart, or number the risks


def check_layout(cells: Cells, risks: list[str], labels: list[str]) -> None:
    """Stop at risks that lie in rows, or at a list of events. `labels` are the unused columns."""
    labels = [n for n in labels if cells.names.count(n) == 1 and cells.frame[n].notna().any()]
    times = [name for name in labels if _is_time(cells, name)]
    texts = [name for name in labels if name not in times and not cells.column(name).has_amounts]
    if texts and len(risks) > 1 and all(map(NAMES_A_PERIOD.fullmatch, risks)):
        sign = f"the columns {risks[0]!r} to {risks[-1]!r} are named like periods"
        ask(sign, risks, f"--transpose if {texts[0]!r} names the risks")
    # The columns that could name each row's risk. Those with few values are the likeliest.
    counts = {name: _count_values(cells, name) for name in texts}
    kinds = [name for name in texts if 1 < counts[name] < min(len(cells), SAMPLE)]
    kinds.sort(key=lambda name: counts[name] > FEW)
    if cells.options.period:
        _check_summed(cells, risks, kinds)
    else:
        _check_rows(cells, risks, kinds, times, period_column(cells, labels))


def _check_summed(cells: Cells, risks: list[str], kinds: list[str]) -> None:
    """Rows are added up by period. Does a column name their risks?"""
    codes = [name for name in risks if _holds_codes(cells, name)]
    amounts = _amounts([name for name in risks if name not in codes] or risks)
    if len(risks) > 1 and amounts and (kinds or codes):
        readings = [f"{each} if it names the risks" for each in _by_risk(kinds or codes, amounts)]
        if kinds:
            ask(f"column {kinds[0]!r} repeats", risks, *readings)
        cells.warnings.append(f"Added up {codes[0]!r}, which looks like codes. Give {readings[0]}.")


def _by_risk(kinds: list[str], amounts: list[str]) -> list[str]:
    return [f"{flag('risk', kind)} {flag('loss', amounts[0])}" for kind in kinds[:3]]


def _check_rows(
    cells: Cells, risks: list[str], kinds: list[str], times: list[str], period: str | None
) -> None:
    """Each row is taken for a scenario. Is it an event?"""
    repeats = period is not None and not cells.frame[period].dropna().is_unique
    # Rows that share a year are events, unless a quarter or a date tells them apart.
    shares_year = repeats and not _is_time(cells, period or "", TIME)
    is_told_apart = any(name != period for name in times)
    if shares_year and not is_told_apart and not kinds:
        kinds = [name for name in risks if _holds_codes(cells, name)][: len(risks) - 1][:1]
    others = [name for name in risks if name not in kinds]
    amounts, by_period = _amounts(others), flag("period", period or "COLUMN")
    flags = [f"{by_period} {each}" for each in _by_risk(kinds, amounts or others)]
    flags += [by_period] * (not kinds or not amounts)
    sign = f"this may be a list of events, as {[*kinds, period][0]!r} repeats"
    has_events = any(mentions(name, "event") for name in cells.names if name not in risks)
    if (kinds and amounts) or (shares_year and (has_events or not is_told_apart)):
        ask(sign, risks, *(f"{each} to add up the losses by period" for each in flags))
    if kinds and period and _are_irregular(cells, [period, *times], shares_year):
        cells.warnings.append(
            f"Took each row for a scenario, but {sign} and the dates are irregular. If so, give "
            f"{flags[0]} (or another column of losses)."
        )


def _are_irregular(cells: Cells, times: list[str], shares_year: bool) -> bool:
    """Whether the rows fail to follow a calendar, as the rows of a time series do."""
    for name in times:
        if len(steps := np.diff(np.sort(first_dates(cells.frame[name])))) > 2:
            # Months differ in length by a tenth, and weekends lengthen a fifth of the daily steps.
            return bool(np.isclose(steps, np.median(steps) or -1, rtol=0.15).mean() < 0.6)
    # Otherwise each month or quarter of each year should have one row, but at the two ends.
    stamps = cells.frame[list(dict.fromkeys(times))].head(SAMPLE)
    is_sparse = stamps.shape[1] == 2 and 2 * len(stamps) <= stamps.nunique().prod()
    return shares_year and bool(is_sparse or stamps.duplicated().any())


def _amounts(names: list[str]) -> list[str]:
    """In a list of events the column of losses is alone, or named after money and not a risk."""
    return [name for name in names if is_just(name, AMOUNT) or len(names) == 1]


def _holds_codes(cells: Cells, name: str) -> bool:
    """Whether a column holds a few positive whole numbers, again and again."""
    values = np.unique(cells.column(name).numbers[:SAMPLE])
    return 1 < len(values) <= min(FEW, len(cells) / 2) and values[0] > 0 and not (values % 1).any()


def _count_values(cells: Cells, name: str) -> int:
    """Count the distinct values in a seeded sample of a column's rows."""
    rows = np.random.default_rng(0).choice(len(cells), min(len(cells), SAMPLE), replace=False)
    return cells.frame[name].iloc[rows].nunique()


def _is_time(cells: Cells, name: str, hint: str = f"{PERIOD}|{TIME}") -> bool:
    first = as_text(cells.frame[name].dropna().iloc[0])
    is_calendar = NAMES_A_PERIOD.fullmatch(first) and not (first.isdecimal() and len(first) == 4)
    return ends_in(name, hint) or bool(is_calendar or re.match(r"\d+\W\w+\W\d", first))


def warn_of_alternatives(cells: Cells, periods: np.ndarray, values: Array, used: list[str]) -> None:
    """Warn of an unused column under each of whose few values the same periods and risks recur."""
    used, risk = [*used, *map(cells.name, cells.options.roles)], cells.options.risk
    for name in (name for name in cells.names if name not in used and cells.names.count(name) == 1):
        if not 1 < _count_values(cells, name) <= FEW or _is_time(cells, name):
            continue
        parts, labels = cells.categories(name)
        groups = periods + len(cells) * (cells.categories(risk)[0] if risk else 0)
        groups, width = pd.factorize(groups)[0], len(labels) + 1  # the first is for empty cells
        if not 1 < len(labels) <= FEW or not groups.any():
            continue
        counts = np.bincount(groups * width + parts + 1, None, (groups.max() + 1) * width)
        counts = counts.reshape(-1, width)[:, 1:]
        # Parts that fall at random have equal counts in at most half of the groups.
        if ((np.ptp(counts, axis=1) == 0) & counts.any(axis=1)).mean() > 0.7:
            sums = np.bincount(parts + 1, np.nansum(values, axis=1))[1:]
            each = [f"{total:,.6g} for {label}" for label, total in zip(labels, sums, strict=True)]
            cells.warnings.append(
                f"Added up the rows under all values of {name!r}: {listed(each, most=FEW)}. If "
                f"these estimate the same losses, give {flag('where', f'{name}={labels[0]}')} or "
                "another value."
            )


def warn_of_prices(cells: Cells, values: Array, names: list[str]) -> None:
    """Returns change sign. Prices stay positive, and move by a small share of themselves."""
    top = values[:SAMPLE][~np.isnan(values[:SAMPLE]).any(axis=1)]
    # Interest rates do so too, but are small numbers that stand beside true returns.
    least = 1 if (top < 0).any() else 0
    prices = [
        repr(name)
        for name, column in zip(names, top.T, strict=True)
        if len(column) > 3
        and column.min() > least
        and 0 < np.median(np.abs(np.diff(np.log(column)))) < 0.15
    ]
    if prices:
        cells.warnings.append(
            f"Took {listed(prices)} for returns, but the numbers look like prices. If they are, "
            "the result is wrong: work out the returns first, as each price over the last, less 1."
        )
