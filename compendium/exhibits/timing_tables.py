"""Lay out the timed instances of data/runs/ as the paper's tables, with its own times quoted."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from IPython.display import Markdown
from pandas.api.types import is_numeric_dtype
from scipy import stats

from compendium.files import ROOT, RUNS
from compendium.runs.stopwatch import DONE, OVER

OURS, QUOTED = "ours", "paper (quoted)"
# Clarabel stands in for SDPT3, and HiGHS for Gurobi.
KINDS = {"clarabel": "conic", "sdpt3": "conic", "highs": "simplex", "gurobi": "simplex"}
INTERFACES = {"cvx": "CVX", "cvx+": "CVX+", "direct": "direct"}
# Two times that are this close, relatively, are not ranked however many instances agree.
NOISE = 0.1
READINGS = {1: "slower", 0: "no clear difference", -1: "faster"}


def load(number: str) -> pd.DataFrame:
    """Return a row for each instance that we timed for a table, and for each cell of the paper."""
    ours = pd.read_csv(RUNS / f"table_{number.replace('.', '_')}.csv")
    ours["source"] = np.where(ours.route.str.startswith("gurobi"), "ours, on Gurobi", OURS)
    quoted = pd.read_csv(ROOT / "data" / "quoted_times.csv", comment="#", dtype={"table": str})
    quoted = quoted[quoted.pop("table") == number].assign(source=QUOTED, seed=0, limit=900)
    quoted["status"] = np.where(quoted.seconds.notna(), DONE, OVER)
    runs = pd.concat([ours, quoted], ignore_index=True)
    return runs.join(pd.DataFrame(map(_labels, runs.scheme, runs.route)))


def _labels(scheme: str, route: str) -> dict[str, str]:
    if route == "auto":
        return {"method": "certified search", "way": "default"}
    solver, interface, form = route.split()
    return {
        "method": f"{scheme}, {form}",
        "way": f"{KINDS.get(solver, solver)}, {INTERFACES[interface]}",
    }


def layout(runs: pd.DataFrame, rows: list[str], across: str) -> pd.DataFrame:
    """Summarise the instances of each cell. One of the keys must tell ours from the paper's."""
    keys = [*rows, across]
    cells = pd.Series({key: _cell(instances) for key, instances in runs.groupby(keys)})
    table = cells.rename_axis(keys).unstack(across).fillna("")
    return table if is_numeric_dtype(runs[across]) else table[runs[across].unique()]


def by_method(runs: pd.DataFrame) -> pd.DataFrame:
    """Lay out a table with a row for each grid, and a column for each method and source."""
    labelled = runs.assign(column=runs.method + ": " + runs.source)
    return layout(labelled, ["n", "m"], "column").rename_axis(columns=None)


def _cell(instances: pd.DataFrame) -> str:
    seconds, failures = instances.seconds, instances.status[instances.status != DONE]
    if not failures.empty:
        return f"over {instances.limit.max():g} s" if OVER in set(failures) else failures.iloc[0]
    if (instances.source == QUOTED).all():
        return f"{seconds.mean():.2f} s"
    digits = 1 if seconds.mean() >= 1 else 2 if seconds.mean() >= 0.1 else 3
    spread = f" ± {seconds.std():.{digits}f}" if len(seconds) > 1 else ""
    lps = f"{instances.lp_count.mean():.0f}"
    return f"{seconds.mean():.{digits}f}{spread} s, {lps} LP{'s' * (lps != '1')} ({len(seconds)})"


def caption(number: str, subject: str) -> Markdown:
    limit = load(number).query("source != @QUOTED").limit.max()
    return Markdown(
        f"**Table {number}.** {subject} Our cells give the mean time ± its standard deviation, the "
        "mean number of LPs, and the number of instances in brackets. The epigraph scheme halves "
        f"its interval. An instance may take {limit:g} s; after one that took longer, larger "
        f"grids were not run. Measured on {machine('timings')}. The paper's cells are means over "
        "30 instances, in MATLAB on a 1.2 GHz laptop, so compare the patterns and not the seconds."
    )


class Ratio(NamedTuple):
    """A geometric mean of ratios of times, with its 95% confidence interval."""

    mean: float
    low: float
    high: float

    @property
    def direction(self) -> int:
        """Return 1 for clearly slower, -1 for clearly faster, and 0 within the noise."""
        return int(self.low > 1 + NOISE) - int(self.high < 1 / (1 + NOISE))

    def __str__(self) -> str:
        interval = f" ({self.low:.2f} to {self.high:.2f})" if self.high < inf else ""
        return f"{self.mean:.2f} times as long{interval}"


def ratio(
    runs: pd.DataFrame, column: str, first: object, second: object, measure: str = "seconds"
) -> Ratio:
    """Compare a measure at two values of a column, on the instances that both finished."""
    case = [name for name in ("scheme", "way", "n", "m", "seed") if name != column]
    means = runs.groupby([*case, column])[measure].mean().unstack(column)
    means = means.reindex(columns=[first, second])
    logs = np.log(means[first] / means[second]).dropna()
    margin = stats.t.ppf(0.975, len(logs) - 1) * logs.sem() if len(logs) > 1 else inf
    return Ratio(*np.exp(logs.mean() + np.array([0, -margin, margin])).tolist())


def compare(runs: pd.DataFrame, column: str, pairs: dict[str, tuple[Any, Any]]) -> pd.DataFrame:
    """Give each named ratio of our times and of our counts of LPs, and that of the paper's times.

    Each pair is written so that the paper's text calls its first member the slower.
    """
    ours, quoted = (runs[runs.source == source] for source in (OURS, QUOTED))
    rows = []
    for name, (first, second) in pairs.items():
        found = ratio(ours, column, first, second)
        lps = ratio(ours, column, first, second, "lp_count").mean
        papers = ratio(quoted, column, first, second).mean
        figures = f"{lps:.2f}", "" if np.isnan(papers) else f"{papers:.2f}"
        rows.append((name, str(found), READINGS[found.direction], *figures))
    columns = ["comparison", OURS, "reading", "LPs, ours", "from the paper's table"]
    return pd.DataFrame(rows, columns=columns).set_index("comparison")


def conclusions(ratios: pd.DataFrame) -> str:
    """Say in words what a table from `compare` shows."""
    is_unclear = ratios.reading == READINGS[0]
    is_below_one = ratios[OURS].map(lambda text: float(text.split()[0]) < 1)
    findings = {
        "The first is slower, as the paper's text says": ratios.reading == READINGS[1],
        "Our times neither confirm nor contradict the paper's text": is_unclear,
        "Of those, our mean ratio leans against the paper": is_unclear & is_below_one,
        "The first is faster, the opposite of the paper's text": ratios.reading == READINGS[-1],
    }
    return "\n".join(
        f"{finding}: {'; '.join(ratios.index[applies])}."
        for finding, applies in findings.items()
        if applies.any()
    )


def machine(name: str) -> str:
    return (RUNS / f"{name}.machine.txt").read_text().strip()
