"""Figures of what the methods cost."""

import pandas as pd
from matplotlib.figure import Figure

from compendium.exhibits.outputs import COLUMN_INCHES, panels
from compendium.runs.timings import DONE

MEASURES = {
    "seconds": "time (s)",
    "peak_mb": "peak memory (MB)",
    "lp_count": "LPs solved",
    "gap": "proved relative gap",
}
SERIES = {
    ("lower", "certified"): ("lower bound", "v-", "C0"),
    ("upper", "certified"): ("upper bound", "^-", "C1"),
    ("lower", "baseline"): ("baseline, lower bound", "s--", "C2"),
}


def build_and_solve(runs: pd.DataFrame) -> Figure:
    """Split the epigraph scheme's time, on the largest grid that every route finished."""
    runs = runs[runs.scheme == "epigraph"]
    finished = runs.groupby(["n", "m"]).filter(lambda grid: (grid.status == DONE).all())
    n, m = max(zip(finished.n, finished.m, strict=True), key=lambda size: size[1] ** size[0])
    chosen = finished[(finished.n == n) & (finished.m == m)]
    means = chosen.groupby("method", sort=False)[["build_seconds", "solve_seconds"]].mean()
    routes = [method.split(", ")[1] for method in means.index]
    figure, (axes,) = panels(height=2.4)
    axes.barh(routes, means.build_seconds, color="C1", label="build")
    axes.barh(routes, means.solve_seconds, left=means.build_seconds, color="C0", label="solve")
    axes.set(title=f"Epigraph scheme, $n$ = {n}, $m$ = {m}", xlabel="time (s)")
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def scaling(runs: pd.DataFrame) -> Figure:
    """Draw each measure against m. A hollow mark is a run that was stopped at its limit."""
    figure = Figure(figsize=(2.1 * COLUMN_INCHES, 4.8))
    for axes, (measure, name) in zip(figure.subplots(2, 2).flat, MEASURES.items(), strict=True):
        for key, series in runs.sort_values("m").groupby(["side", "method"]):
            label, style, colour = SERIES[key]
            axes.plot(series.m, series[measure], style, color=colour, label=label)
            stopped = series[series.stopped]
            axes.plot(stopped.m, stopped[measure], style[0], color=colour, mfc="white", ms=6)
        axes.set(xscale="log", xlabel="atoms a risk, $m$", ylabel=name)
        axes.set(**{"yscale": "log"} if measure in ("seconds", "gap") else {"ylim": (0, None)})
        axes.set_xticks(sorted(set(runs.m)), map(str, sorted(set(runs.m))))
        axes.set_xticks([], minor=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
