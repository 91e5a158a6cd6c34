"""What each subtotal of a tree can be, and what each join is worth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.methods.common.setting import Setting
from cvarlib_portfolio.methods.common.sums import subtotals
from cvarlib_portfolio.methods.marginals.search.allocation import best_allocation
from cvarlib_portfolio.methods.trees.attribution import shares_of_range
from cvarlib_portfolio.methods.trees.check import extreme_steps
from cvarlib_portfolio.methods.trees.search import subtotal_cvars

# A subtotal with no sharp lower bound gets that of its marginals. With more lines than this the
# search for it would take too long, and it gets its mean.
MOST_LINES = 12


def subtotal_table(names: Sequence[str], low: TrueBound, high: TrueBound) -> pd.DataFrame:
    """Return a row for each join: the proved range of its CVaR, and estimates of its worth.

    What a join saves is the sum of its two parts' CVaRs less its own: least with every join at
    its ceiling, and most with every join at its floor.
    """
    setting, alpha, count = low.setting, low.alpha, len(names)
    at_floors, at_ceilings = (_estimates(setting, alpha, side) for side in ("lower", "upper"))
    most = [
        end.value for end in subtotal_cvars(setting, alpha, "upper", _atoms(count), is_above=True)
    ]
    allowance = setting.allowance(alpha)
    lines, is_sharp, rows = [[at] for at in range(count)], [True] * count, {}
    for at, join in enumerate(setting.joins, count):
        lines.append(lines[join.left] + lines[join.right])
        is_sharp.append(join.floor.is_positive and is_sharp[join.left] and is_sharp[join.right])
        least = at_floors[at] if is_sharp[at] else _marginals_only(setting, lines[at], alpha)
        saved = (max(x[join.left] + x[join.right] - x[at], 0) for x in (at_ceilings, at_floors))
        rows[join.name] = [len(lines[at]), least - allowance, most[at] + allowance, *sorted(saved)]
    rows[setting.joins[-1].name][1:3] = low.bracket[0], high.bracket[1]
    columns = ["lines", "low", "high", "saves_least", "saves_most"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    return table.assign(share_of_range=shares_of_range(setting, alpha))


def _atoms(count: int) -> int:
    """Return the fewest atoms for the table: about 2 million cells in all the joins."""
    return int(np.clip(1500 / np.sqrt(count), 96, 500))


def _estimates(setting: Setting, alpha: float, side: Side) -> list[float]:
    """Return each node's CVaR with all joins at one side; from below if its joins are positive."""
    steps, size = extreme_steps(setting.joins, side), _atoms(len(setting.risks))
    if all(copula.is_positive for *_, copula in steps):
        return [end.value for end in subtotal_cvars(setting, alpha, side, size, is_above=False)]
    nodes = subtotals(setting.risks, steps, alpha, size, "contracted")
    return [node.cvar(alpha, is_above=False).value for node in nodes]


def _marginals_only(setting: Setting, lines: list[int], alpha: float) -> float:
    part = Setting(tuple(setting.risks[at] for at in lines), setting.assumption)
    if len(lines) > MOST_LINES:
        return part.mean
    return max(best_allocation(part.risks, alpha).proves(part, alpha, "lower"), part.mean)
