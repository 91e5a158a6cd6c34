"""The figure of why the authors' bisection stops early."""

import numpy as np
from matplotlib.figure import Figure

from compendium.exhibits.outputs import GREY, panels
from cvarlib import Problem
from cvarlib.paper import value_function
from cvarlib.paper.bisection import Interval

MILLION = 1e6


def last_interval(problem: Problem, alpha: float, interval: Interval) -> Figure:
    """Draw val across the interval, above its least value there, with the tangents at both ends."""
    figure, (axes,) = panels(height=3.0)
    ends, width = np.array([interval.left, interval.right]), interval.right - interval.left
    totals = problem.totals[(ends[0] < problem.totals) & (problem.totals < ends[1])]
    t = np.union1d(np.linspace(ends[0] - width / 10, ends[1] + width / 20, 40), totals)
    values = value_function(problem, alpha, t)
    least = values.min()
    axes.plot(t / MILLION, values - least, label="val")
    # val is piecewise linear, so a short step gives its slope.
    step = width / 1000
    at_ends, further = value_function(problem, alpha, [ends, ends + step]) - least
    for end, value, slope in zip(ends, at_ends, (further - at_ends) / step, strict=True):
        label = "tangents at the ends" if end == ends[0] else None
        axes.plot(t / MILLION, value + slope * (t - end), "--", color="C1", lw=0.9, label=label)
    axes.plot(ends / MILLION, at_ends, "s", color="C1")
    axes.axhline(interval.value - least, color=GREY, lw=0.8, ls=":", label="the rule's answer")
    axes.set(xlabel="threshold $t$ (USD million)", ylabel="above the least CVaR (USD)")
    axes.set_ylim(-0.08 * at_ends.max(), 1.15 * at_ends.max())
    axes.legend(loc="upper left")
    return figure
