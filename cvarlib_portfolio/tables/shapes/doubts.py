"""Signs that a table is not simply one scenario a row and one risk a column."""

import re

import numpy as np
import pandas as pd

from cvarlib_portfolio.tables.amounts import Column, as_text
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import PERIOD, TIME, ends_in, is_just, mentions, plain
from cvarlib_portfolio.tables.options import flag
from cvarlib_portfolio.tables.shapes.periods import period_column

WEIGHT = "weights?|wt|prob|probability|probabilities|likelihood|wahrscheinlichkeit|probabilit[éà]"
RATE = "p|pr|((annual|event) )?(rate|freq|frequency)"
RETURN_PERIOD = "return periods?|returnperiod|rp|rtp|ari"
LEVEL = "[ao]?ep|exceedance|percentile|quantile"
KIND_OF_RISK = (
    "(perils?|risk|lob|line|class|hazard|segment|summary)( (id|code|name|type|of business))?"
)
AMOUNT = (
    "((gross|net|total|claim|mean|paid|incurred|insured|ultimate) )?"
    "(loss|losses|cost|amount|value|paid|incurred|mean|damage|ultimate|severity)( (usd|eur|gbp))?"
)
USUAL_RETURN_PERIODS = np.outer([1, 2, 2.5, 5], [1, 10, 100, 1000, 10_000])
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
NAMES_A_PERIOD = re.compile(
    rf"(?i)(\D{{0,3}}|\D*({PERIOD})\W*)((19|20)\d\d)(\W?[qhm]?\d\d?)*( 00:00:00)?"
    rf"|([qh]?\d\d?\W)+(19|20)\d\d|({PERIOD}|month|week|day|[acuf]y|q)[\W_]*\d+(\W\d+)?"
    rf"|({MONTHS})(\W*\d+|uary|ruary|ch|il|e|y|ust|tember|ober|ember)?"
)


class Doubt(ValueError):
    """A table that can be read in two ways. The message gives the flags for each."""

    def __init__(self, sign: str, risks: list[str], suspect: str = "", reading: str = "") -> None:
        others = [name for name in risks if name != suspect]
        lines = [f"{sign}. Give", reading] if reading else [f"{sign}. Give"]
        if suspect in risks and others:
            lines.append(f"{flag('columns', *others)} to leave it out, or")
        lines.append(f"{flag('columns', *risks)} to take each row as one scenario of these risks")
        super().__init__("\n".join(lines))


def check_meaning(cells: Cells, risks: list[Column]) -> None:
    """Stop at a column of probabilities or return periods."""
    names = [risk.name for risk in risks]
    if cells.options.return_periods or cells.options.rates:
        return
    for name in cells.names:
        if cells.names.count(name) == 1 and _holds_return_periods(cells, name, risks):
            reading = f"{flag('return-periods', name)} if the rest are exceedance curves, or"
            raise Doubt(f"column {name!r} may hold return periods", names, name, reading)
    shares = [risk for risk in risks if not (risk.numbers < 0).any()]
    wholes = [risk.name for risk in shares if _sums_to_one(risk, risks)]
    if len(wholes) == len(cells.names) - 1 > 1:
        values = next(name for name in cells.names if name not in wholes)
        reading = f"{flag('pmf', values)} if they are the probabilities of {values!r}, or"
        raise Doubt(f"the columns {', '.join(map(repr, wholes))} each sum to 1", names, "", reading)
    for risk in shares if len(risks) > 1 else []:
        name, largest = risk.name, np.nanmax(risk.numbers, initial=0)
        if mentions(name, LEVEL) and 0 < largest <= (100 if mentions(name, "percentile") else 1):
            reading = "--return-periods, with a column of 1 / (the chance of exceeding), or"
            raise Doubt(f"column {name!r} may hold the levels of a curve", names, name, reading)
        is_called_so = mentions(name, WEIGHT) and (largest <= 1 or ends_in(name, WEIGHT))
        is_rate = is_just(name, RATE) and (largest <= 1 or is_just(name, "freq|frequency"))
        if name in wholes or is_called_so or is_rate:
            reading = f"{flag('rates', name)} if it holds the yearly rates of events,"
            if name in wholes or not is_rate or largest > 1:
                reading = f"{flag('weights', name)} if it holds the rows' probabilities,\n{reading}"
            raise Doubt(f"column {name!r} may hold weights", names, name, reading)


def _holds_return_periods(cells: Cells, name: str, risks: list[Column]) -> bool:
    if mentions(name, RETURN_PERIOD):
        return not (cells.column(name).numbers < 1).any()
    if name != cells.names[0] or not 3 < len(cells) <= USUAL_RETURN_PERIODS.size:
        return False
    years = cells.column(name).numbers
    if not np.isin(years, USUAL_RETURN_PERIODS).all() or len(set(years)) < len(years):
        return False
    curves = [risk.numbers[np.argsort(years)] for risk in risks if risk.name != name]
    return bool(curves) and bool((np.diff(curves) >= 0).all())


def _sums_to_one(risk: Column, risks: list[Column]) -> bool:
    """Small losses may come near 1 by chance, so those need a name or larger neighbours."""
    total = np.nansum(risk.numbers)
    if mentions(risk.name, f"{WEIGHT}|p|w|share|chance"):
        return bool(abs(total - 1) < 0.01 or abs(total - 100) < 1)
    if abs(total - 1) > 0.002 or np.nanmax(risk.numbers) >= 1:
        return False
    return bool(abs(total - 1) < 1e-5 or any((other.numbers > 1).any() for other in risks))


def check_layout(cells: Cells, risks: list[str], labels: list[str]) -> None:
    """Stop at risks that lie in rows, or at a list of events."""
    options = cells.options
    if options.risk or options.return_periods or options.rates or options.transpose:
        return
    labels = [name for name in labels if cells.names.count(name) == 1]
    labels = [name for name in labels if cells.frame[name].notna().any()]
    clocks = [name for name in labels if _is_time(cells, name)]
    texts = [name for name in labels if name not in clocks and not cells.column(name).has_amounts]
    if texts and len(risks) > 1 and all(map(NAMES_A_PERIOD.fullmatch, risks)):
        sign = f"the columns {risks[0]!r} to {risks[-1]!r} are named like periods"
        raise Doubt(sign, risks, "", f"--transpose if {texts[0]!r} names the risks, or")
    period = cells.name(options.period) if options.period else period_column(cells, labels)
    repeats = period is not None and not cells.frame[period].dropna().is_unique
    # Columns that could name each row's risk, the likeliest first.
    likely = [name for name in labels if is_just(name, KIND_OF_RISK)]
    likely += [name for name in risks if repeats and re.fullmatch(KIND_OF_RISK, plain(name))]
    kinds = [name for name in dict.fromkeys(likely + texts) if _is_category(cells.frame[name])]
    others = [name for name in risks if name not in kinds]
    # In a wide table the columns are named after risks, not after money.
    amounts = [name for name in others if is_just(name, AMOUNT) or len(others) == 1]
    is_long = bool(amounts)
    how = (
        f" {flag('risk', kinds[0])} {flag('loss', (amounts or others)[0])}"
        if kinds and others
        else ""
    )
    if options.period:
        if how and is_long and len(risks) > 1:
            reading = f"{how.strip()} if it names the risks, or"
            raise Doubt(f"column {kinds[0]!r} repeats", risks, "", reading)
        return
    # Rows that share a year are events, unless a quarter or a date tells them apart.
    shares_year = repeats and not _is_time(cells, period or "", TIME)
    has_events = any(mentions(name, "event") for name in labels) or bool({*likely} & {*kinds})
    is_told_apart = any(name != period for name in clocks)
    if (kinds and is_long) or (shares_year and (has_events or not is_told_apart)):
        flags = flag("period", period or "COLUMN") + how * (
            is_long or has_events or len(kinds) == 1
        )
        sign = f"this may be a list of events, as {[*kinds, period][0]!r} repeats"
        raise Doubt(sign, risks, "", f"{flags} to add up the losses by period, or")


def _is_category(cells: pd.Series) -> bool:
    some = cells.iloc[:: 1 + len(cells) // 50_000]
    return 1 < some.nunique() < len(some)


def _is_time(cells: Cells, name: str, hint: str = f"{PERIOD}|{TIME}") -> bool:
    first = as_text(cells.frame[name].dropna().iloc[0])
    is_calendar = NAMES_A_PERIOD.fullmatch(first) and not (first.isdecimal() and len(first) == 4)
    return ends_in(name, hint) or bool(is_calendar or re.match(r"\d+\W\w+\W\d", first))
