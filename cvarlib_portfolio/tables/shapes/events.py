"""Event loss tables: each event occurs as a Poisson process at its yearly rate."""

import numpy as np
import pandas as pd

from cvarlib.core.grid import Array
from cvarlib_portfolio.tables.cells import Cells
from cvarlib_portfolio.tables.columns import is_just
from cvarlib_portfolio.tables.shapes import laws, layout, periods

EVENT = "event( (id|no|num|number|code|name))?"


def from_events(cells: Cells, values: Array, names: list[str]) -> pd.DataFrame:
    """Return a row for each event, with its rate in the index and 0 for the lines it misses."""
    options = cells.options
    rates = laws.read_weights(cells, cells.name(options.rates), "rate")
    for name, losses in zip(names, values.T, strict=True):
        cells.require(~(losses < 0), name, "an event's loss must not be negative")
    labels = [name for name in cells.names if is_just(name, EVENT) and name not in names]
    label = cells.name(options.period) if options.period else next(iter(labels), None)
    events = _events(cells, label, rates) if label else np.arange(len(cells))
    count = int(events.max()) + 1
    table = periods.add_up(periods.split_by_risk(cells, values, names, options.risk), events, count)
    of_events = np.zeros(count)
    of_events[events] = rates
    if not of_events.any():
        raise ValueError(f"every rate in column {options.rates!r} is 0")
    layout.warn_of_alternatives(cells, events if label else pd.factorize(rates)[0], values, names)
    if count < len(cells):
        cells.notes.append(f"Added up the rows with the same {label!r} and rate, as one event.")
    cells.notes.append(
        f"Read {count:,} events, each a Poisson process at its rate: {of_events.sum():.6g} a year "
        "in all. An event's loss is taken as fixed; if it varies, the CVaR may be higher."
    )
    level = laws.MARGINAL_RATE if options.risk and not label else laws.JOINT_RATE
    return laws.with_probabilities(table, of_events, level)


def _events(cells: Cells, label: str, rates: Array) -> np.ndarray:
    """Number the events. Two models may use one label for different events, at different rates."""
    codes = cells.categories(label)[0]
    codes = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    events = pd.factorize(codes * len(codes) + pd.factorize(rates)[0])[0]
    if cells.options.period and events.max() + 1 > len(pd.unique(codes)):
        raise ValueError(f"with --rates, --period names the event, but one {label!r} has two rates")
    return events
