"""Add up events by period, and put back the periods that had no loss."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cvarlib.core.grid import Array
from cvarlib_portfolio.tables import limits
from cvarlib_portfolio.tables.amounts import as_text, is_amount
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import DATE, PERIOD, YEAR, ends_in, listed, mentions, position

DAY, MONTH = r"\d\d?(?:st|nd|rd|th)?", r"(?:\d\d?|[^\W\d]{3,}\.?)"
DAY_AND_MONTH = rf"(?:{DAY}\W+{MONTH}|{MONTH}\W+{DAY}|\d\d[^\W\d]{{3}})"
FULL_DATE = re.compile(
    rf"(\d{{4}})\W+{MONTH}\W+\d\d?\.?"
    rf"|(?:[^\W\d]+,? )?{DAY_AND_MONTH}\W*(\d{{4}})|(\d{{4}})[01]\d[0-3]\d"
)
SHORT_DATE = re.compile(rf"{DAY_AND_MONTH}\W*\d\d")
CLOCK = r"[T ]\d\d?:\d\d.*"


def are_years(values: Array) -> bool:
    return bool(1900 <= values.min() <= values.max() <= 2100)


def are_months(values: Array) -> bool:
    """Whether whole numbers are like 202401."""
    return are_years(values // 100) and bool(np.isin(values % 100, range(1, 13)).all())


def are_dates(values: Array) -> bool:
    """Whether whole numbers are like 20240131."""
    if values.min() < 19_000_000:
        return False
    return are_months(values // 100) and bool(np.isin(values % 100, range(1, 32)).all())


def period_column(cells: Cells, labels: Sequence[str]) -> str | None:
    """Find the column of years or periods or, failing that, of dates."""
    labels = [name for name in labels if cells.names.count(name) == 1]
    for name in labels:
        if ends_in(name, PERIOD) or ends_in(name, f"({PERIOD}) (id|no|number)"):
            return name
    for name in labels:
        first = [as_text(cell) for cell in cells.frame[name].head(20).dropna()]
        if first and all(re.fullmatch(r"(19|20)\d\d", cell) for cell in first):
            return name
        if mentions(name, DATE) or (first and FULL_DATE.fullmatch(re.sub(CLOCK, "", first[0]))):
            return name
    return None


def first_dates(column: pd.Series) -> Array:
    """Return the first few hundred dates in days, or nothing if the column holds no dates."""
    texts = [re.sub(CLOCK, "", as_text(cell)) for cell in column.head(300).dropna()]
    texts = [text for text in texts if FULL_DATE.fullmatch(text)]
    dates = pd.to_datetime(texts, format="mixed", errors="coerce").dropna()
    return dates.to_numpy("datetime64[D]").astype(float)


def read_periods(cells: Cells, name: str) -> tuple[np.ndarray, pd.Index, bool]:
    """Return each row's period as a code, the periods, and whether they are the years of dates."""
    column = cells.frame.iloc[:, position(name, cells.names)]
    if column.dtype.kind == "M":
        column = column.dt.normalize()
    elif pd.api.types.is_string_dtype(column) and ":" in as_text(column.iloc[0]):
        column = column.str.replace(CLOCK, "", regex=True)
    codes, distinct = pd.factorize(column)
    cells.require(codes >= 0, name, "each row needs its period")
    labels, is_dated = np.asarray(distinct), False
    if labels.dtype.kind not in "iuf":
        texts = [re.sub(CLOCK, "", as_text(cell)) for cell in distinct]
        dates = [FULL_DATE.fullmatch(text) for text in texts]
        tests = (dates, "dates"), (map(is_amount, texts), "numbers"), (texts, "filled")
        is_clear = np.array([not SHORT_DATE.fullmatch(text) for text in texts])
        cells.require(is_clear[codes], name, "a date needs a year of four digits")
        for results, kind in tests:
            if (fits := np.fromiter(map(bool, results), bool)).any():
                cells.require(fits[codes], name, f"the other periods are {kind}")
                break
        if is_dated := any(dates):
            labels = np.array([int(date[date.lastindex or 0]) for date in dates if date])
        else:
            is_numbered = all(text.isdecimal() and len(text) < 16 for text in texts)
            labels = np.array(texts, dtype=int if is_numbered else object)
    if labels.dtype.kind in "iuf" and not is_dated:
        labels, is_dated = _numbered(labels.astype(float), name)
        cells.require((labels % 1 == 0)[codes], name, "a period must be a whole number or a date")
        labels = labels.astype(int)
    merged, periods = pd.factorize(labels, sort=True)
    return merged[codes], pd.Index(periods, name=name), is_dated


def _numbered(numbers: Array, name: str) -> tuple[Array, bool]:
    if are_dates(numbers):
        return numbers // 10_000, True
    if mentions(name, DATE) and 10_000 < numbers.min() <= numbers.max() < 80_000:
        days = pd.to_datetime(numbers, unit="D", origin="1899-12-30")  # as spreadsheets count
        return days.year.to_numpy(float), True
    return numbers, False


def add_up(codes: np.ndarray, count: int, values: Array) -> Array:
    """Sum the rows with the same code. A row with a gap is passed over, but its period stays."""
    limits.check_size(count, values.shape[1], limits.SCENARIOS, "the table of periods and risks")
    is_whole = ~np.isnan(values).any(axis=1)
    return np.array(
        [np.bincount(codes, np.where(is_whole, v, 0), count) for v in values.T], float
    ).T


def add_up_by_risk(
    cells: Cells, codes: np.ndarray, count: int, losses: Array, risk: str
) -> pd.DataFrame:
    """Sum one column of losses by code, and by the risk that each row names."""
    risks, names = risks_of_rows(cells, risk)
    limits.check_size(count, len(names), limits.SCENARIOS, "the table of periods and risks")
    is_chosen = (risks >= 0) & ~np.isnan(losses)
    places = (risks * count + codes)[is_chosen]
    sums = np.bincount(places, losses[is_chosen], count * len(names))
    return pd.DataFrame(sums.reshape(len(names), count).T, columns=names, copy=False)


def risks_of_rows(cells: Cells, risk: str) -> tuple[np.ndarray, list[str]]:
    """Return each row's risk, or -1 if `columns` passes over it, and the risks' names."""
    codes, names = cells.categories(risk)
    cells.require(codes >= 0, risk, "each row needs the name of its risk")
    order = list(range(len(names)))
    letters = pd.Index([re.sub(r"[^\w+]|_", "", name.casefold()) for name in names])
    if alike := [repr(names[at]) for at in np.flatnonzero(letters.duplicated(keep=False))]:
        cells.warnings.append(f"Took {listed(alike)} for different risks; check the spelling.")
    if cells.options.chosen:
        order = list(dict.fromkeys(position(name, names) for name in cells.options.chosen))
    elif all(name.isdecimal() for name in names):
        order.sort(key=lambda at: int(names[at]))
    places = np.full(len(names), -1)
    places[order] = range(len(order))
    return places[codes], [names[at] for at in order]


def unlisted_periods(cells: Cells, span: int | range, present: pd.Index, width: int) -> pd.Index:
    """Return the periods of `--periods` that the table leaves out."""
    count = span if isinstance(span, int) else len(span)
    limits.check_size(count, width, limits.SCENARIOS, "the table of periods and risks")
    if len(present) > count:
        raise ValueError(f"--periods allows {count:,} periods, but the table has {len(present):,}")
    if not _are_numbered(present):
        unlisted = pd.Index([f"no loss {at + 1}" for at in range(count - len(present))])
    else:
        first, last = int(present.min()), int(present.max())
        if isinstance(span, int):
            start = min(first, 1) if last <= count else first
            span = range(start, start + count)
        if first < span.start or last >= span.stop:
            raise ValueError(
                f"column {present.name!r} runs from {first} to {last}, which is more than "
                "--periods covers; --where can leave rows out"
            )
        unlisted = pd.Index(np.setdiff1d(np.arange(span.start, span.stop), present, True))
    cells.notes.append(f"Added {len(unlisted):,} period(s) with no loss, to make {count:,}.")
    return unlisted


def warn_of_gaps(cells: Cells, present: pd.Index) -> None:
    if not _are_numbered(present):
        return
    first, last, count = int(present.min()), int(present.max()), present.nunique()
    is_calendar = are_years(present.to_numpy()) or (ends_in(present.name, YEAR) and first > 1000)
    first = first if is_calendar else min(first, 1)
    if last - first + 1 > count:
        absent = np.setdiff1d(np.arange(first, min(last, first + count + 5) + 1), present)[:3]
        cells.warnings.append(
            f"Column {present.name!r} has only {count:,} of the periods from {first} to {last}: it "
            f"lacks {listed(absent.tolist())}{' and more' * (last - first + 1 - count > 3)}. "
            f"If those had no loss, the CVaR is overstated; give --periods {first}-{last}, or the "
            "true span."
        )


def warn_of_short_risks(cells: Cells, codes: np.ndarray, periods: pd.Index, risk: str) -> None:
    """Warn of a risk whose rows lie in too short a run of the periods for chance to explain."""
    risks, names = risks_of_rows(cells, risk)
    is_listed = np.zeros((len(names) + 1, len(periods)), dtype=bool)
    is_listed[risks, codes] = True
    for name, own in zip(names, map(np.flatnonzero, is_listed), strict=False):
        count, span, whole = len(own), own[-1] - own[0] + 1, len(periods)
        # At least the chance that `count` periods, drawn at random, lie in some run of this length.
        ahead = np.arange(count)
        chance = (whole - span + 1) * np.prod((span - ahead) / (whole - ahead))
        if span < 0.9 * whole and chance < 1e-3:
            cells.warnings.append(
                f"{name!r} has rows only from {periods[own[0]]} to {periods[own[-1]]}, of the "
                f"periods {periods[0]} to {periods[-1]}, and counts as 0 in the rest. If it was "
                "not recorded there, its CVaR is understated: keep only the periods that all share."
            )


def _are_numbered(periods: pd.Index) -> bool:
    return (
        periods.dtype.kind == "i"
        and periods.name is not None
        and not are_months(periods.to_numpy())
    )
