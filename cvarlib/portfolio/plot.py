"""Draw what the assumption buys: its range inside the marginals-only range."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cvarlib.core.atomic import replacing
from cvarlib.core.text import printable
from cvarlib.portfolio.level import Level

# Without dates, the same result gives the same bytes.
METADATA = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
MARKERS = {"independence": "o", "comonotone": "s", "observed": "D"}


def check_format(path: str | Path) -> str:
    if (suffix := Path(path).suffix.lower()) not in METADATA:
        raise ValueError(f"a plot's name must end in {', '.join(METADATA)}; got {str(path)!r}")
    return suffix


def draw(
    names: Sequence[str], assumption: str, levels: Sequence[Level], path: str | Path | None
) -> Figure:
    figure = Figure(figsize=(8, 1.3 + 1.6 * len(levels)), layout="constrained")
    panels = figure.subplots(len(levels), squeeze=False)[:, 0]
    for axes, level in zip(panels, levels, strict=True):
        _draw_level(axes, level)
    lines = [f"CVaR of {' + '.join(names)}", f"Assumption: {assumption}"]
    title = "\n".join(textwrap.fill(printable(line), 90, max_lines=2) for line in lines)
    # Names are the user's text: a dollar sign in one must not start a formula.
    figure.suptitle(title, fontsize=10, parse_math=False, usetex=False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    if path is not None:
        suffix = check_format(path)
        with replacing(path) as file, mpl.rc_context({"svg.hashsalt": "cvarlib"}):
            figure.savefig(file, format=suffix[1:], dpi=150, metadata=METADATA[suffix])
    return figure


def _draw_level(axes: Axes, level: Level) -> None:
    ranges = (((level.lower, level.upper), "#4c8fc0"), (level.marginals_only, "#c4c4c4"))
    for row, ((low, high), colour) in enumerate(ranges):
        # The outer ends of the brackets are proved even if the gap did not close.
        ends = low.bracket[0], high.bracket[1]
        axes.barh(row, ends[1] - ends[0], left=ends[0], height=0.5, color=colour, ec=colour)
        for end, side, offset in zip(ends, ("right", "left"), (-7, 7), strict=True):
            text = f"{end:,.0f}" if 1e4 <= abs(end) < 1e12 else f"{end:.4g}"
            place = {"textcoords": "offset points", "ha": side, "va": "center"}
            axes.annotate(text, (end, row), (offset, 0), **place)  # type: ignore[arg-type]
    for name, marker in MARKERS.items():
        if name in level.references:
            fill = "#d95f02" if name == "observed" else "white"
            axes.plot(level.references[name], 0.5, marker, color="black", mfc=fill, label=name)
    axes.set_yticks([0, 1], ["with the assumption", "marginals only"])
    axes.set(xlabel=f"CVaR at alpha = {level.alpha}", ylim=(1.5, -0.5))
    axes.use_sticky_edges = False
    axes.margins(x=0.22)
    axes.spines[["top", "right"]].set_visible(False)
