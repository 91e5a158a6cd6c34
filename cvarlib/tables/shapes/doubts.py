"""Signs that a table is not simply one scenario a row and one risk a column."""

import re

import numpy as np

from cvarlib.tables.amounts import Column
from cvarlib.tables.cells import Cells
from cvarlib.tables.columns import DATE, PERIOD, TIME, ends_in, is_just, mentions
from cvarlib.tables.options import flag
from cvarlib.tables.shapes.periods import period_column

WEIGHT = "weights?|wt|prob|probability|probabilities|likelihood"
RATE = "p|pr|((annual|event) )?(rate|freq|frequency)"
RETURN_PERIOD = "return periods?|returnperiod|rp|rtp|ari"
LEVEL = "[ao]?ep|exceedance|percentile|quantile"
KIND_OF_RISK = "perils?|risk|lob|line|class|hazard|business|segment|summary"
AMOUNT = (
    "((gross|net|total|claim|mean|ultimate) )?(loss|losses|cost|amount|value|paid|incurred|mean)"
)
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
    if cells.options.return_periods:
        return
    for name in cells.names:
        if mentions(name, RETURN_PERIOD) and np.all(~(cells.column(name).numbers < 1)):
            reading = f"{flag('return-periods', name)} if the rest are exceedance curves, or"
            raise Doubt(f"column {name!r} may hold return periods", names, name, reading)
    shares = [risk for risk in risks if not (risk.numbers < 0).any()]
    wholes = [risk.name for risk in shares if _sums_to_one(risk)]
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
            reading = f"{flag('weights', name)} if it holds the rows' probabilities,"
            raise Doubt(f"column {name!r} may hold weights", names, name, reading)


def _sums_to_one(risk: Column) -> bool:
    """A column of small losses may come near 1 by chance, but hardly so near."""
    total, is_called_so = np.nansum(risk.numbers), mentions(risk.name, f"{WEIGHT}|p")
    if is_called_so:
        return bool(abs(total - 1) < 0.01 or abs(total - 100) < 1)
    return bool(abs(total - 1) < 1e-5 and np.nanmax(risk.numbers) < 1)


def check_layout(cells: Cells, risks: list[str], labels: list[str]) -> None:
    """Stop at a list of events, or at risks that lie in rows."""
    options = cells.options
    if options.risk or options.return_periods or options.transpose:
        return
    labels = [name for name in labels if cells.names.count(name) == 1]
    counts = {name: cells.frame[name].nunique() for name in labels}
    texts = [name for name in labels if counts[name] and _is_wording(cells, name)]
    if texts and len(risks) > 2 and all(map(NAMES_A_PERIOD.fullmatch, risks)):
        sign = f"the columns {risks[0]!r} to {risks[-1]!r} are named like periods"
        raise Doubt(sign, risks, "", f"--transpose if {texts[0]!r} names the risks, or")
    period = options.period or period_column(cells, labels)
    repeats = bool(period) and cells.frame[cells.name(period or "")].duplicated().any()
    kinds = [name for name in labels if name != period and counts[name] > 1]
    kinds = [
        name
        for name in kinds
        if (mentions(name, KIND_OF_RISK) and (repeats or counts[name] < len(cells)))
        or (name in texts and counts[name] < len(cells))
    ]
    kinds.sort(key=lambda name: not mentions(name, KIND_OF_RISK))
    amounts = [name for name in risks if is_just(name, AMOUNT) or len(risks) == 1]
    is_yearly = repeats and ends_in(period or "", PERIOD)
    has_clock = any(ends_in(name, TIME) and not ends_in(name, DATE) for name in labels)
    has_events = is_yearly and any(mentions(name, "event") for name in labels)
    has_perils = is_yearly and any(mentions(name, "perils?|lob|line|risk") for name in kinds)
    is_list = amounts and (kinds or (repeats and not has_clock))
    if not options.period and (is_list or has_events or has_perils):
        flags = [flag("period", period or "COLUMN")]
        if kinds and (amounts or has_perils):
            flags += [flag("risk", kinds[0]), flag("loss", (amounts or risks)[0])]
        sign = f"this may be a list of events, as {[*kinds, period][0]!r} repeats"
        raise Doubt(sign, risks, "", f"{' '.join(flags)} to add up the losses by period, or")
    if options.period and kinds and amounts and len(risks) > 1:
        reading = f"{flag('risk', kinds[0])} {flag('loss', amounts[0])} if it names the risks, or"
        raise Doubt(f"column {kinds[0]!r} repeats", risks, "", reading)


def _is_wording(cells: Cells, name: str) -> bool:
    """Whether a column holds words that are neither dates nor the names of periods."""
    first = str(cells.frame[name].dropna().iloc[0])
    is_time = ends_in(name, f"{PERIOD}|{TIME}") or NAMES_A_PERIOD.fullmatch(first)
    return not is_time and not cells.column(name).has_amounts and not first[:1].isdigit()
