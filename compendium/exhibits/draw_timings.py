"""Figures of what the methods cost."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from compendium.exhibits.outputs import panels
from compendium.exhibits.timing_tables import OURS
from compendium.runs.stopwatch import DONE


def patterns(matrices: dict[str, np.ndarray]) -> Figure:
    """Mark the non-zeros of each named matrix, all at one scale."""
    figure, row = panels(len(matrices), height=2.9)
    rows, columns = np.max([matrix.shape for matrix in matrices.values()], axis=0)
    for axes, (name, matrix) in zip(row, matrices.items(), strict=True):
        axes.imshow(matrix != 0, "Blues", vmin=-0.1, vmax=1.2, interpolation="nearest")
        size = f"{matrix.shape[0]} × {matrix.shape[1]}"
        axes.set_title(f"{name}: {size}, with {np.count_nonzero(matrix):,} non-zeros")
        axes.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5))
        axes.set_axis_off()
    return figure


def build_and_solve(runs: pd.DataFrame) -> Figure:
    """Split the epigraph scheme's time, on the largest grid that every route finished."""
    runs = runs[(runs.scheme == "epigraph") & (runs.source == OURS)]
    finished = runs.groupby(["n", "m"]).filter(lambda grid: (grid.status == DONE).all())
    n, m = max(zip(finished.n, finished.m, strict=True), key=lambda size: size[1] ** size[0])
    chosen = finished[(finished.n == n) & (finished.m == m)]
    means = chosen.groupby("way", sort=False)[["build_seconds", "seconds"]].mean()
    figure, (axes,) = panels(height=2.4)
    axes.barh(means.index, means.seconds, color="C0", label="solving")
    axes.barh(means.index, means.build_seconds, color="C1", label="building the model")
    axes.set(title=f"Epigraph scheme, $n$ = {n}, $m$ = {m}", xlabel="time (s)")
    axes.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=2)
    return figure
