"""Compare two bounds by their values on a grid, which is all that some bounds offer."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from cvarlib.core.grid import EPSILON, Array
from cvarlib_portfolio.dependence.comparison.levels import OwnLevels, logit
from cvarlib_portfolio.dependence.comparison.verdict import Condition, Crossing
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.dependence.copulas.user import UserCopula, UserMargin

# A value on a grid is good to about 1e-15 and not relatively, so these levels stop at 1e-6.
_TAILS = np.geomspace(1e-6, 0.3, 12)
PAIR_LEVELS = np.r_[_TAILS, 0.4, 0.5, 0.6, 1 - _TAILS[::-1]]
JOINT_LEVELS = np.array(
    [1e-4, 0.003, 0.02, 0.07, 0.15, 0.3, 0.45, 0.6, 0.75, 0.87, 0.95, 0.985, 0.997, 0.9999]
)
# The size of one sample grid. A user's function may be slow, and its values are saved.
SAMPLE_CELLS = 4096
# The largest grid for a copula that has a closed form, or one factor.
CHEAP_CELLS = 2e6
# An excess is no crossing unless it is this share of the smaller tail, and beyond round-off.
RELATIVE = 1e-9


def affordable_cells(copula: Copula, count: int) -> float:
    """Return the size of a grid on which a copula takes about a second at most."""
    if not families.has_cdf(copula, count):
        return 0
    if isinstance(copula, UserCopula | UserMargin):
        return 5 * SAMPLE_CELLS
    if isinstance(copula, families.Elliptical) and not _has_one_factor(copula):
        # Each further risk nests one more integral, and a t copula's scale takes 100 nodes.
        return CHEAP_CELLS / 7 ** (count - 2) / (1 if copula.df is None else 100)
    return CHEAP_CELLS


def _has_one_factor(copula: families.Elliptical) -> bool:
    return copula.common_correlation is not None and copula.common_correlation >= 0


def sample_grids(own: OwnLevels) -> Iterator[list[Array]]:
    """Deal `JOINT_LEVELS` out over as few small grids as will hold them."""
    size = max(int(SAMPLE_CELLS ** (1 / own.count) + 1e-9) - 1, 1)
    grids = ceil(len(JOINT_LEVELS) / size)
    for start in range(grids):
        yield [own.on_grid(risk, JOINT_LEVELS[start::grids]) for risk in range(own.count)]


def crossing(
    floor: Array, ceiling: Array, risks: Sequence[int], levels: Sequence[Array], is_survival: bool
) -> Crossing | None:
    """Return the place where a floor exceeds a ceiling most, given both on a grid."""
    tail = np.minimum(ceiling, 1 - ceiling).clip(0)
    excess = floor - ceiling - RELATIVE * tail - EPSILON * (64 + 4 * 2**floor.ndim)
    point = np.unravel_index(excess.argmax(), excess.shape)
    if excess[point] <= 0:
        return None
    chosen = [
        np.r_[0, u][at] if is_survival else u[at] for u, at in zip(levels, point, strict=True)
    ]
    event = tuple(
        Condition(risk, float(logit(level)), not is_survival)
        for risk, level in zip(risks, chosen, strict=True)
        if 0 < level < 1
    )
    return Crossing(event, float(floor[point]), float(ceiling[point]))
