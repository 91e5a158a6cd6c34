"""Figures of extremal laws, and of the hurricane bounds."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from compendium.exhibits.outputs import GREY, panels
from cvarlib import Problem
from cvarlib.core.grid import Array

MILLION = 1e6


def tails(problem: Problem, alpha: float, laws: dict[str, Array]) -> Figure:
    """Draw each named law of the total, with its worst 1 - alpha of outcomes in colour."""
    figure, row = panels(len(laws), height=2.3)
    totals, total_of = np.unique(problem.totals.ravel(), return_inverse=True)
    tallest = 0.0
    for axes, (name, pmf) in zip(row, laws.items(), strict=True):
        masses = np.bincount(total_of, pmf.ravel())
        in_tail = np.clip(masses.cumsum() - alpha, 0, masses)
        axes.bar(totals, masses, color="#bbbbbb", label="other outcomes")
        axes.bar(totals, in_tail, color="C1", label=f"the worst {1 - alpha:.0%}")
        axes.set(
            title=f"{name}: CVaR {problem.cvar(pmf, alpha):.2f}", xlabel="total (units of loss)"
        )
        tallest = max(tallest, masses.max())
    for axes in row:
        axes.set_ylim(0, 1.05 * tallest)
    row[0].set_ylabel("probability")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def pair_densities(densities: pd.DataFrame, values: dict[str, float]) -> Figure:
    """Draw the joint law of Miami and Houston under each bound, relative to independence."""
    figure, row = panels(2, height=3.1)
    scale = LogNorm(0.1, densities.shape[1], clip=True)
    for axes, (side, value) in zip(row, values.items(), strict=True):
        density = np.maximum(densities.loc[side].to_numpy().T, 0.1)
        image = axes.imshow(density, "Blues", scale, origin="lower", extent=(0, 1, 0, 1))
        axes.set_title(f"{side.capitalize()} bound: USD {value / MILLION:.2f} million")
        axes.set(xlabel="Miami (probability level)", ylabel="Houston (probability level)")
        axes.spines[:].set_visible(True)
    figure.colorbar(image, ax=row, extend="min", label="mass relative to independence", format="%g")
    return figure


def convergence(bounds: pd.DataFrame) -> Figure:
    """Draw both bounds against m under each rule, and how far the midpoint rule falls short."""
    figure, (left, right) = panels(2, height=2.9)
    values = bounds.pivot(index="m", columns=["side", "rule"], values="value") / MILLION
    for side, colour, marker in (("upper", "C1", "^"), ("lower", "C0", "v")):
        means, midpoints = values[side, "mean"], values[side, "midpoint"]
        left.plot(means, marker + "-", color=colour, label=f"{side}, bin means")
        left.plot(midpoints, marker + "--", color=colour, mfc="white", label=f"{side}, midpoints")
        right.plot(100 * (1 - midpoints / means), marker + "-", color=colour, label=f"{side} bound")
    left.set(title="(a) The bounds", ylabel="CVaR (USD million)")
    right.set(title="(b) What midpoints understate", ylabel="shortfall against bin means (%)")
    right.set_ylim(bottom=0)
    for axes in (left, right):
        axes.set(xscale="log", xlabel="atoms a risk, $m$")
        axes.set_xticks(values.index, map(str, values.index))
        axes.minorticks_off()
        axes.grid(axis="y", color=GREY, alpha=0.2)
        axes.legend()
    return figure
