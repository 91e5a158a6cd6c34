"""Decide which columns hold risks."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.tables.amounts import Column

TOTAL = "total|totals|totale|totaal|subtotal|sum|summe|summa|somme|gesamt|aggregate"
LABEL = (
    "date|datum|dato|fecha|time|timestamp|year|yr|jahr|quarter|month|week|day|period|"
    "id|index|idx|no|nr|number|row|rownames|code|zip|postcode|policy|scenario|simulation|trial"
)


def plain(name: object) -> str:
    """Return a name without the differences that its reader does not see."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def position(name: object, names: Sequence[str]) -> int:
    """Find a name as it is written or, failing that, in any letter case and spacing."""
    found = [at for at, other in enumerate(names) if other == str(name)]
    found = found or [at for at, other in enumerate(names) if plain(other) == plain(name)]
    if len(found) > 1:
        raise ValueError(f"{len(found)} columns are named {name!r}; rename all but one")
    if not found:
        raise ValueError(f"there is no {name!r} among {', '.join(map(repr, names[:30]))}")
    return found[0]


def unnamed(at: int) -> str:
    return f"column {at + 1}"


def guess_risks(columns: list[Column], notes: list[str]) -> list[Column]:
    """Leave out text, dates, indices and totals, and note each with the reason."""
    is_named = any(column.name != unnamed(at) for at, column in enumerate(columns))
    reasons, amounts = {}, {}
    for at, column in enumerate(columns):
        # camelCase is split too, as in ClaimID.
        words = re.findall(r"[^\W\d_]+", plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", column.name)))
        if not column.is_numeric:
            reasons[at] = "not amounts"
        elif column.name.startswith("Unnamed: ") or (is_named and column.name == unnamed(at)):
            reasons[at] = "no name"
        elif any(re.fullmatch(TOTAL, word) for word in words[:1] + words[-1:]):
            reasons[at] = "named as a total"
        elif words and re.fullmatch(LABEL, words[-1]) and "per" not in words:
            reasons[at] = "named as a date or an index"
        elif _counts_or_dates(values := _either_reading(column), is_first=at == 0):
            reasons[at] = "runs like a date or an index"
        else:
            amounts[at] = values
    if (total := _find_total(amounts)) is not None:
        reasons[total] = "the sum of the others"
    risks = [column for at, column in enumerate(columns) if at not in reasons]
    left_out = [f"{columns[at].name!r} ({reason})" for at, reason in sorted(reasons.items())]
    notes.append(
        f"Used the columns {', '.join(repr(risk.name) for risk in risks) or '(none)'}"
        + (f"; left out {', '.join(left_out)}" if left_out else "")
        + ". --columns chooses others."
    )
    return risks


def _either_reading(column: Column) -> Array:
    return column.values("." if column.example(point=False, comma=True) is None else ",")


def _counts_or_dates(values: Array, *, is_first: bool) -> bool:
    values = values[~np.isnan(values)]
    if len(values) < 3 or (values % 1).any():
        return False
    steps, low, high = np.diff(values), values.min(), values.max()
    is_yyyymmdd = 19e6 < low <= high < 21e6 and (values % 10_000 <= 1231).all()
    is_serial_date = is_first and 25_000 < low < high < 55_000 and (steps >= 0).all()
    is_count_or_year = (steps == 1).all() or 1900 <= low < high <= 2100
    return bool(
        is_yyyymmdd or is_serial_date or (is_count_or_year and (is_first or len(values) > 9))
    )


def _find_total(amounts: dict[int, Array]) -> int | None:
    filled = {at: np.nan_to_num(values) for at, values in reversed(amounts.items())}
    everything = sum(filled.values())
    for at, values in filled.items():
        if len(filled) > 2 and values.any() and adds_up(everything - values, values).mean() > 0.95:
            return at
    return None


def adds_up(sums: Array, stated: Array) -> np.ndarray:
    """Compare sums with stated totals, which were probably rounded."""
    return np.abs(sums - stated) <= 2e-3 * (np.abs(stated) + np.abs(stated).mean())
