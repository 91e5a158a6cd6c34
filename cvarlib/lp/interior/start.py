"""The first point of a path, when there is no earlier path to resume."""

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array, Indices
from cvarlib.lp.engine import Estimate
from cvarlib.lp.interior.frame import Frame, effective_bounds
from cvarlib.lp.interior.path import Point
from cvarlib.lp.interior.rows import Rows, row_keys

# Without this, narrow rows that cost nothing to satisfy later would block the first steps.
LEAST_SHIFT = 0.003
# The least share of the even law in the first law, so that every cell has some mass.
LEAST_EVEN = 0.02


def first_point(frame: Frame, cost: Array, unit: float, near: Estimate | None) -> Point:
    """Return a dual feasible point, with the bounds moved apart until its law is well inside."""
    constraints = frame.constraints
    pmf = _first_law(frame)
    if near is not None:
        pmf = (pmf + 2 * np.maximum(np.moveaxis(near.pmf, frame.axis, 0), 0)) / 3
    width = frame.width + 1e-12
    shift = 1.5 * np.maximum(constraints.excess(pmf), 0) + width / 10
    # With light cells, a row in a thin tail is shifted by no more than its width. All rows then
    # come into play together, rather than one order of magnitude after another.
    shift += LEAST_SHIFT if frame.cell_weights.min() == 1 else np.minimum(width, LEAST_SHIFT)

    rows = Rows(constraints, frame.lines, _first_keys(frame, near))
    cost, pmf = cost.ravel(), pmf.ravel()
    reached = rows.times(np.r_[pmf, np.zeros(rows.has_slack.sum())])[0] - rows.right_side
    slacks = (reached[rows.line_count :] + shift.ravel()[rows.positions])[rows.has_slack]
    # Pricing the total mass below the least cost makes every reduced cost positive.
    price = cost.min() - max(np.abs(cost - cost @ pmf) @ pmf / 3, 1e-9)
    y = np.zeros(len(reached))
    y[rows.total_mass] = price
    mu = (cost - price) @ pmf / frame.cells_weight
    duals = mu * frame.slack_weight(len(slacks)) / slacks
    return Point(rows, np.r_[pmf, slacks], y, np.r_[cost - price, duals], unit, shift)


def _first_law(frame: Frame) -> Array:
    """Lean from the even law to the middle of the cdf's bounds, as far as that fits them better."""
    constraints, even = frame.constraints, frame.even_law
    if (miss := constraints.excess(even).max()) < 1e-6:
        return even
    floor, ceiling = effective_bounds(constraints)
    centre = grid.fit_marginals(grid.difference(floor[0] + ceiling[0]) / 2, constraints.weights)
    share = np.clip(constraints.excess(centre).max() / miss, LEAST_EVEN, 1)
    return share * even + (1 - share) * centre


def _first_keys(frame: Frame, near: Estimate | None) -> Indices:
    """Start from the rows that mattered most to a similar LP. More would only pile up."""
    if near is None:
        return frame.equalities
    positions = np.argsort(frame.callers_position, kind="stable")[near.rows]
    free = ~np.isin(positions, frame.enforced)
    positions, multipliers = positions[free], near.multipliers[free]
    worth = np.abs(multipliers) * frame.width.ravel()[positions]
    kept = np.argsort(-worth, kind="stable")[: max(len(worth) // 4, 100)]
    return np.sort(np.r_[frame.equalities, row_keys(positions[kept], multipliers[kept] < 0)])
