"""The tables and the figure of the benchmark, from the runs in data/runs/."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from compendium.exhibits.outputs import panels

CASE = ["example", "n", "m", "side", "rtol"]
MEASURES = {"seconds": "time (s)", "peak_mb": "peak memory (MB)"}


def speed_ups(runs: pd.DataFrame, method: str) -> pd.DataFrame:
    """Compare each run of another method with ours. One that was stopped counts as "more than"."""
    ours, theirs = (runs[runs.method == name] for name in ("certified", method))
    rows = []
    for run in ours.merge(theirs, on=CASE, suffixes=("", "_other")).itertuples():
        more = "more than " if run.stopped_other is True else ""
        seconds = run.limit_other if more else run.seconds_other
        figures = f"{run.seconds:.1f}", f"{more}{seconds:.1f}", f"{more}{seconds / run.seconds:.1f}"
        rows.append((run.m, f"{run.rtol:g}", *figures))
    columns = ["m", "rtol", "certified search (s)", f"{method} (s)", "times as fast"]
    return pd.DataFrame(rows, columns=columns).set_index("m")


def hurricane_series(runs: pd.DataFrame, side: str) -> pd.DataFrame:
    """Return the certified runs of one hurricane bound, at the rtol of the finest grid."""
    chosen = runs[
        (runs.example == "hurricane") & (runs.method == "certified") & (runs.side == side)
    ]
    rtol = chosen.groupby("rtol").m.agg(["max", "size"]).sort_values(["max", "size"]).index[-1]
    return chosen[chosen.rtol == rtol].assign(cells=chosen.m**3).sort_values("m")


def growth(series: pd.DataFrame) -> float:
    """Return the power of the number of cells that best fits the times."""
    return float(np.polyfit(np.log(series.cells), np.log(series.seconds), 1)[0])


def readable(runs: pd.DataFrame) -> pd.DataFrame:
    """Keep the columns that say what a run cost and what it proved."""
    shown = {
        "rtol": runs.rtol.map("{:g}".format),
        "width proved": runs.gap.map("{:.1e}".format),
        "LPs": runs.lp_count,
        "seconds": runs.seconds.round(1),
        "peak MB": runs.peak_mb,
    }
    return pd.DataFrame(shown)


def costs(runs: pd.DataFrame) -> pd.DataFrame:
    """Round a table of runs for reading. The bounds themselves must not be rounded, so they go."""
    kept = runs.drop(columns=runs.filter(regex="^(value|t|bracket.*)$").columns)
    floats = kept.select_dtypes("float").map(lambda x: f"{float(f'{x:.3g}'):g}", na_action="ignore")
    return kept.assign(**floats.astype(object)).fillna("")


def scaling(runs: pd.DataFrame) -> Figure:
    """Draw the time and memory of both hurricane bounds against the size of the grid."""
    figure, row = panels(2, height=3.0)
    for axes, (measure, name) in zip(row, MEASURES.items(), strict=True):
        for side, style in (("lower", "v-"), ("upper", "^-")):
            series = hurricane_series(runs, side)
            label = f"{side} bound, to {series.rtol.iloc[0]:g}"
            axes.loglog(series.cells, series[measure], style, label=label)
        axes.set(xlabel="cells of the grid, $m^3$", ylabel=name)
        sizes = hurricane_series(runs, "lower").m
        top = axes.secondary_xaxis("top", xlabel="atoms per risk, $m$")
        top.set_xticks(sizes**3, list(map(str, sizes)))
        top.set_xticks([], minor=True)
    row[1].set_yscale("linear")
    row[1].set_ylim(bottom=0)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
