"""The figures of Section 6."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from compendium.exhibits import exact, section_6
from compendium.exhibits.outputs import GREY, panels
from cvarlib import cvar
from cvarlib.core.grid import difference

# Where one step along each risk's axis goes on the page.
PROJECTION = np.array([[1, 0], [0, 1], [0.45, 0.33]])


def _lattice(axes: Axes, n: int, label: Callable[[tuple[int, ...]], str]) -> None:
    """Draw a square or a cube. Corners that count positively in its mass are filled."""
    for corner in np.ndindex((2,) * n):
        place = corner @ PROJECTION[:n]
        for step in PROJECTION[:n][np.array(corner) == 0]:
            axes.plot(*np.array([place, place + step]).T, color=GREY, linewidth=0.8)
        fill, ink = ("C0", "white") if _sign(corner) > 0 else ("white", "black")
        axes.plot(*place, "o", markersize=23, color="C0", markerfacecolor=fill, zorder=3)
        axes.text(place[0], place[1], label(corner), color=ink, ha="center", va="center", zorder=4)
    for axis, (x, y, angle) in enumerate([(0.5, -0.12, 0), (-0.12, 0.5, 90), (1.3, 0.05, 36)][:n]):
        name = f"$x_{axis + 1}$ →"
        axes.text(x, y, name, rotation=angle, ha="center", va="center")
    axes.set(aspect="equal", xlim=(-0.25, 1.65), ylim=(-0.25, 1.5))
    axes.set_axis_off()


def _sign(corner: tuple[int, ...]) -> int:
    """Return the weight of a corner's cdf in the mass of the box, by differencing."""
    indicator = np.zeros((2,) * len(corner))
    indicator[corner] = 1
    return int(difference(indicator).flat[-1])


def sign_patterns() -> Figure:
    figure, row = panels(2, height=2.9)
    for axes, n, title in zip(row, (2, 3), ("(a) Two risks", "(b) Three risks"), strict=True):
        _lattice(axes, n, lambda corner: "$+$" if _sign(corner) > 0 else "$-$")
        axes.set_title(title)
    return figure


def cube(z: exact.Exact, t: int) -> Figure:
    figure, (left, right) = panels(2, height=2.9)
    _lattice(left, 3, lambda corner: str(z[corner]))
    _lattice(right, 3, lambda corner: str(max(z[corner] - t, 0)))
    left.set_title("(a) The totals $z$ (units of loss)")
    right.set_title(f"(b) $(z - {t})_+$")
    return figure


def cvar_differences(pairs: dict[str, section_6.Pair]) -> Figure:
    """Draw the first law's CVaR less the second's against alpha, and mark the crossings."""
    figure, row = panels(len(pairs), height=2.5)
    alphas = np.arange(1, 180) / 180
    for axes, (title, pair) in zip(row, pairs.items(), strict=True):
        z = exact.totals(section_6.values(len(pair[0]))).astype(float)
        axes.axhline(0, color=GREY, linewidth=0.6)
        first, second = (np.array([cvar(z, a, law.astype(float)) for a in alphas]) for law in pair)
        axes.plot(alphas, first - second)
        for level in section_6.crossings(pair):
            axes.plot(float(level), 0, "o", color="C1")
            # Put the label on the side where the curve is below the axis.
            falls = np.interp(float(level) + 0.01, alphas, first - second) < 0
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "center"}
            axes.annotate(str(level), (float(level), 0), (9 if falls else -9, 4), **place)
        axes.margins(y=0.1)
        axes.set(title=title, xlabel=r"confidence level $\alpha$", xlim=(0, 1))
    row[0].set_ylabel("CVaR, first less second\n(units of loss)")
    return figure
