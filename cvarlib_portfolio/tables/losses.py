"""Read a table of losses from a file or a DataFrame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvarlib.core.checks import finite_array
from cvarlib.core.grid import Array
from cvarlib_portfolio.tables.cells import from_frame
from cvarlib_portfolio.tables.formats.files import read_cells
from cvarlib_portfolio.tables.options import Options
from cvarlib_portfolio.tables.shapes.laws import JOINT, MARGINAL
from cvarlib_portfolio.tables.shapes.scenarios import scenarios

AS_RETURNS = "Took the numbers as returns: a loss is minus a return."
LIKE_RETURNS = (
    "Many numbers are negative and count as gains; for returns, give --returns "
    "(in Python, read_losses(..., returns=True))."
)


def read_losses(
    source: Any,
    columns: str | Sequence[str] | None = None,
    *,
    period: str | None = None,
    risk: str | None = None,
    loss: str | None = None,
    periods: int | str | range | tuple[int, int] | None = None,
    weights: str | None = None,
    where: str | Sequence[str] | Mapping[str, Any] | None = None,
    transpose: bool = False,
    pmf: str | None = None,
    return_periods: str | None = None,
    returns: bool = False,
    missing: str = "error",
    totals: str | None = None,
    units: str = "check",
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Return the losses in a file, or in a pandas, polars or Arrow table: one column a risk.

    Without `columns`, text, dates, indices and totals are left out. `period`, `risk` and `loss` add
    up a list of events, and `periods` puts back the periods with no loss. `weights`, `pmf` and
    `return_periods` give probabilities, which become the last level of the index. A table that can
    be read in two ways is an error that names the options for each: see docs/tables.md. What was
    decided is listed in the result's `attrs["notes"]`, and what to check in `attrs["warnings"]`.

    >>> read_losses(pd.DataFrame({"Year": [1, 2], "Fire": ["$1,200.50", "(30)"], "Wind": [0, 7]}))
         Fire  Wind
    0  1200.5   0.0
    1   -30.0   7.0
    >>> events = pd.DataFrame({"Year": [1, 1, 3], "Peril": ["Hail", "Hail", "Fire"], "Cost": 5})
    >>> read_losses(events, period="Year", risk="Peril", loss="Cost", periods=3).T
    Year     1    2    3
    Hail  10.0  0.0  0.0
    Fire   0.0  0.0  5.0
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    frame = _as_frame(source)
    if frame is None and not isinstance(source, str | Path) and not hasattr(source, "__fspath__"):
        raise ValueError(f"give a file's name or a table; got a {type(source).__name__}")
    earlier = {} if frame is None else frame.attrs
    notes = list(earlier.get("notes", []))
    try:
        if frame is None:
            cells = read_cells(Path(source), options, notes)
        else:
            cells = from_frame(frame, options, notes)
        if _level(cells.frame) and (options.roles or options.periods or options.transpose):
            raise ValueError("the rows have their probabilities already, and cannot be regrouped")
        with np.errstate(over="ignore", invalid="ignore"):  # huge numbers just fail to add up
            losses = scenarios(cells)
    except ValueError as error:
        place = f"{source}: " if frame is None else ""
        raise ValueError("\n".join([f"{place}{error}", *notes])) from None
    if returns:
        notes.append(AS_RETURNS)
    elif AS_RETURNS not in notes and (losses.to_numpy() < 0).mean() > 0.35:
        notes.append(LIKE_RETURNS)
    losses.attrs = {
        "notes": [note for note in dict.fromkeys(notes) if not (returns and note == LIKE_RETURNS)],
        "warnings": list(dict.fromkeys([*earlier.get("warnings", []), *cells.warnings])),
        "risks": list(losses.columns),
    }
    return losses


@dataclass(frozen=True, eq=False)
class Table:
    """Scenarios of losses, one a row. Without `weights` they are equally likely."""

    names: tuple[str, ...]
    values: Array
    weights: Array | None
    is_joint: bool  # else only each column's own law counts
    notes: list[str]
    warnings: list[str]


def as_table(risks: Any) -> Table | None:
    """Return the scenarios in a table, or None if `risks` is no table.

    The columns and rows that `read_losses` has chosen are not chosen again.

    >>> table = pd.DataFrame({"p": [0.9, 0.1, 0], "Wind": [0, 5, 7]})
    >>> as_table(read_losses(table, weights="p")).weights
    array([0.9, 0.1])
    """
    if (losses := _as_frame(risks)) is None:
        return None
    is_read = set(losses.columns) <= set(losses.attrs.get("risks", [])) and losses.columns.is_unique
    if not is_read or losses.empty:
        losses = read_losses(losses)
    elif not all(kind.kind == "f" for kind in losses.dtypes) or not np.isfinite(losses).all(
        axis=None
    ):
        losses = read_losses(losses, list(losses), totals="keep", units="ignore")
    values, weights = losses.to_numpy(float), None
    if level := _level(losses):
        weights = finite_array(losses.index.get_level_values(level), "the rows' probabilities")
        if weights.min() < 0 or not weights.any():
            raise ValueError(f"the rows' probabilities must be positive; got {weights.min():g}")
        values, weights = values[weights > 0], weights[weights > 0] / weights.sum()
        weights = None if level == JOINT and np.ptp(weights) == 0 else weights
    notes, warnings = (list(losses.attrs.get(key, [])) for key in ("notes", "warnings"))
    return Table(tuple(losses.columns), values, weights, level != MARGINAL, notes, warnings)


def _level(losses: pd.DataFrame) -> str | None:
    return next((name for name in reversed(losses.index.names) if name in (JOINT, MARGINAL)), None)


def _as_frame(table: Any) -> pd.DataFrame | None:
    """Neither polars nor Arrow is imported: whoever has such a table has its library."""
    library = type(table).__module__.partition(".")[0]
    if library == "polars" and hasattr(table, "lazy"):
        # Column by column, since to_pandas would need pyarrow.
        return pd.DataFrame({column.name: column.to_numpy() for column in table.lazy().collect()})
    if library == "pyarrow" and hasattr(table, "column_names"):
        return table.to_pandas(date_as_object=False)
    return table if isinstance(table, pd.DataFrame) else None
