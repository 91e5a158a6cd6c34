"""Ask the user when a table can be read in several ways, as when a column may hold weights."""

from typing import NoReturn

import numpy as np

from cvarlib_portfolio.tables.amounts import Column
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import ends_in, is_just, mentions, quoted
from cvarlib_portfolio.tables.options import flag

WEIGHT = "weights?|wt|prob|probability|probabilities|likelihood|wahrscheinlichkeit|probabilit[éà]"
RATE = "p|pr|((annual|event) )?(rate|freq|frequency)"
RETURN_PERIOD = "return periods?|returnperiod|rp|rtp|ari"
LEVEL = "[ao]?ep|exceedance|percentile|quantile"
USUAL_RETURN_PERIODS = np.outer([1, 2, 2.5, 5], [1, 10, 100, 1000, 10_000])


class AmbiguousTableError(ValueError):
    """A table that can be read in several ways. The message gives the flags for each."""

    def __init__(self, sign: str, *readings: str) -> None:
        super().__init__(f"{sign}. Give\n" + ", or\n".join(readings))


def ask(sign: str, risks: list[str], *readings: str, suspect: str = "") -> NoReturn:
    """Offer the readings, then to leave the suspect column out, then to read the table as it is."""
    if suspect in risks and (others := [name for name in risks if name != suspect]):
        readings += (f"{flag('columns', *others)} to leave it out",)
    as_it_is = f"{flag('columns', *risks)} to take each row as one scenario of these risks"
    raise AmbiguousTableError(sign, *readings, as_it_is)


def check_meaning(cells: Cells, risks: list[Column]) -> None:
    """Stop at a column of probabilities, rates or return periods."""
    names = [risk.name for risk in risks]
    for name in cells.distinct_names:
        if _holds_return_periods(cells, name, risks):
            reading = f"{flag('return-periods', name)} if the rest are exceedance curves"
            ask(f"column {name!r} may hold return periods", names, reading, suspect=name)
    shares = [risk for risk in risks if not (risk.numbers < 0).any()]
    wholes = [risk.name for risk in shares if _sums_to_one(risk, risks)]
    if len(wholes) == len(cells.names) - 1 > 1:
        values = next(name for name in cells.names if name not in wholes)
        reading = f"{flag('pmf', values)} if they are the probabilities of {values!r}"
        ask(f"the columns {quoted(wholes)} each sum to 1", names, reading)
    for risk in shares if len(risks) > 1 else []:
        _check_chances(cells, risk, names, risk.name in wholes)


def _check_chances(cells: Cells, risk: Column, names: list[str], sums_to_one: bool) -> None:
    name, largest = risk.name, np.nanmax(risk.numbers, initial=0)
    if mentions(name, LEVEL) and 0 < largest <= (100 if mentions(name, "percentile") else 1):
        reading = "--return-periods, with a column of 1 / (the chance of exceeding)"
        ask(f"column {name!r} may hold the levels of a curve", names, reading, suspect=name)
    is_weight = mentions(name, WEIGHT) and (largest <= 1 or ends_in(name, WEIGHT))
    is_rate = is_just(name, RATE) and (largest <= 1 or is_just(name, "freq|frequency"))
    readings = [f"{flag('rates', name)} if it holds the yearly rates of events"]
    if sums_to_one or is_weight or is_rate:
        if sums_to_one or not is_rate or not (risk.numbers % 1).any():
            readings.insert(0, f"{flag('weights', name)} if only one of the rows can occur")
        ask(f"column {name!r} may hold weights or rates", names, *readings, suspect=name)
    if is_just(name, RATE) and not is_just(name, "p|pr"):
        cells.warnings.append(f"Added {name!r} as a loss. Give {readings[0]}.")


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
    """Small losses may sum to about 1 by chance, so ask for a fitting name or larger neighbours."""
    total = np.nansum(risk.numbers)
    if mentions(risk.name, f"{WEIGHT}|p|w|share|chance"):
        return bool(abs(total - 1) < 0.01 or abs(total - 100) < 1)
    if abs(total - 1) > 0.002 or np.nanmax(risk.numbers) >= 1:
        return False
    return bool(abs(total - 1) < 1e-5 or any((other.numbers > 1).any() for other in risks))
