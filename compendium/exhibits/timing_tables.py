"""Lay out the timed instances of data/runs/ as the paper's tables, with its own times quoted."""

from math import inf
from typing import NamedTuple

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


def load(number: str) -> pd.DataFrame:
    """Return a row for each instance that we timed for a table, and for each cell of the paper."""
    ours = pd.read_csv(RUNS / f"{_stem(number)}.csv")
    ours["source"] = np.where(ours.route.str.startswith("gurobi"), "ours, on Gurobi", OURS)
    quoted = pd.read_csv(ROOT / "data" / "quoted_times.csv", comment="#", dtype={"table": str})
    quoted = quoted[quoted.pop("table") == number].assign(source=QUOTED, seed=0, limit=900)
    quoted["status"] = np.where(quoted.seconds.notna(), DONE, OVER)
    runs = pd.concat([ours, quoted], ignore_index=True)
    return runs.join(pd.DataFrame(map(_labels, runs.scheme, runs.route)))


def _stem(number: str) -> str:
    return f"table_{number.replace('.', '_')}"


def _labels(scheme: str, route: str) -> dict[str, str]:
    if route == "auto":
        return {"method": "certified search", "way": "default"}
    solver, interface, form = route.split()
    return {"method": f"{scheme}, {form}", "way": f"{KINDS[solver]}, {INTERFACES[interface]}"}


def layout(runs: pd.DataFrame, rows: list[str], across: str) -> pd.DataFrame:
    """Summarise the instances of each cell, with the paper's row under ours."""
    keys = [*rows, "source", across]
    cells = pd.Series({key: _cell(instances) for key, instances in runs.groupby(keys)})
    table = cells.rename_axis(keys).unstack(across).fillna("")
    return table if is_numeric_dtype(runs[across]) else table[runs[across].unique()]


def _cell(instances: pd.DataFrame) -> str:
    seconds, failures = instances.seconds, instances.status[instances.status != DONE]
    if not failures.empty:
        return f"over {instances.limit.max():g}" if OVER in set(failures) else failures.iloc[0]
    if (instances.source == QUOTED).all():
        return f"{seconds.mean():.2f}"
    digits = 1 if seconds.mean() >= 1 else 2 if seconds.mean() >= 0.1 else 3
    spread = f" ± {seconds.std():.{digits}f}" if len(seconds) > 1 else ""
    return f"{seconds.mean():.{digits}f}{spread} ({len(seconds)})"


def caption(number: str, subject: str) -> Markdown:
    limit = pd.read_csv(RUNS / f"{_stem(number)}.csv").limit.max()
    return Markdown(
        f"**Table {number}.** {subject} Our cells give the mean seconds ± their standard "
        f"deviation, and the number of instances in brackets. An instance may take {limit:g} s; "
        f"after one that took longer, larger grids were not run. Measured on "
        f"{machine(_stem(number))}. The paper's cells are means over 30 instances, in MATLAB on "
        "a 1.2 GHz laptop, so compare the patterns and not the seconds."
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


def ratio(runs: pd.DataFrame, column: str, first: object, second: object) -> Ratio:
    """Compare the times at two values of a column, on the instances that both finished."""
    case = [name for name in ("scheme", "way", "n", "m", "seed") if name != column]
    times = runs.groupby([*case, column]).seconds.mean().unstack(column)
    times = times.reindex(columns=[first, second])
    logs = np.log(times[first] / times[second]).dropna()
    margin = stats.t.ppf(0.975, len(logs) - 1) * logs.sem() if len(logs) > 1 else inf
    return Ratio(*np.exp(logs.mean() + np.array([0, -margin, margin])).tolist())


def compare(runs: pd.DataFrame, column: str, pairs: dict[str, tuple[object, ...]]) -> pd.DataFrame:
    """Give each named ratio of times for us, and the same ratio from the paper's cells."""
    ours, quoted = (runs[runs.source == source] for source in (OURS, QUOTED))
    rows = []
    for name, pair in pairs.items():
        found = ratio(ours, column, *pair)
        reading = {1: "slower", 0: "no clear difference", -1: "faster"}[found.direction]
        rows.append((name, str(found), reading, f"{ratio(quoted, column, *pair).mean:.2f}"))
    columns = ["comparison", OURS, "reading", "from the paper's table"]
    return pd.DataFrame(rows, columns=columns).set_index("comparison")


def machine(name: str) -> str:
    return (RUNS / f"{name}.machine.txt").read_text().strip()
