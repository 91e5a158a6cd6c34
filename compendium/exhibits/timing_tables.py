"""Turn the timed instances of data/runs/ into the paper's tables."""

import pandas as pd
from IPython.display import Markdown

from compendium.files import RUNS
from compendium.runs.timings import DONE, OVER

SOLVERS = {"highs": "HiGHS", "clarabel": "Clarabel", "gurobi": "Gurobi"}
INTERFACES = {"cvx": "CVX", "cvx+": "CVX+", "direct": "direct"}


def load(name: str) -> pd.DataFrame:
    """Return a row for each timed instance, with its `method` in words."""
    runs = pd.read_csv(RUNS / f"{name}.csv")
    methods = [_label(*names) for names in zip(runs.scheme, runs.route, strict=True)]
    return runs.assign(method=methods, solve_seconds=runs.seconds - runs.build_seconds)


def _label(scheme: str, route: str) -> str:
    if route == "auto":
        return "certified search"
    solver, interface, form = route.split()
    return f"{scheme}, {SOLVERS[solver]} {INTERFACES[interface]}, {form}"


def averages(runs: pd.DataFrame, rows: list[str], across: str, of: str = "seconds") -> pd.DataFrame:
    """Average over the instances. A cell in which one did not finish says why."""
    cells = {key: _cell(group, of) for key, group in runs.groupby([*rows, across], sort=False)}
    table = pd.Series(cells).rename_axis([*rows, across]).unstack(across)
    return table[runs[across].unique()].fillna("")


def _cell(instances: pd.DataFrame, of: str) -> str:
    failures = instances.status[instances.status != DONE]
    if failures.empty:
        return f"{instances[of].mean():.3g}"
    return f"over {instances.limit.max():g} s" if OVER in set(failures) else failures.iloc[0]


def effort(runs: pd.DataFrame) -> dict[str, float]:
    return {"instances": runs.seed.nunique(), "limit_seconds": runs.limit.max()}


def caption(name: str, subject: str) -> Markdown:
    instances, limit = effort(load(name)).values()
    return Markdown(
        f"**Table {name.removeprefix('table_').replace('_', '.')}.** {subject} Mean seconds over "
        f"{instances} instances, with a limit of {limit:g} s on each (the paper takes 30 instances "
        'and 15 minutes). "not run" follows a smaller grid that did not finish. '
        f"Measured on: {machine(name)}."
    )


def speed_ups(benchmark: pd.DataFrame) -> pd.DataFrame:
    """Compare each run of the baseline with ours. One that was stopped counts as "more than"."""
    case = ["example", "n", "m", "side", "rtol"]
    ours, theirs = (benchmark[benchmark.method == name] for name in ("certified", "baseline"))
    rows = []
    for run in ours.merge(theirs, on=case, suffixes=("", "_baseline")).itertuples():
        more = "more than " if run.stopped_baseline else ""
        seconds = run.limit_baseline if run.stopped_baseline else run.seconds_baseline
        figures = f"{run.seconds:.1f}", f"{more}{seconds:.1f}", f"{more}{seconds / run.seconds:.1f}"
        rows.append((run.m, *figures))
    columns = ["m", "certified search (s)", "baseline (s)", "times as fast"]
    return pd.DataFrame(rows, columns=columns).set_index("m")


def machine(name: str) -> str:
    return (RUNS / f"{name}.machine.txt").read_text().strip()
