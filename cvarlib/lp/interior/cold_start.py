"""The first iterate of an LP that has no warm start."""

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array, Indices
from cvarlib.lp.engine import Estimate
from cvarlib.lp.interior.data import ProblemData, effective_bounds
from cvarlib.lp.interior.path import Iterate
from cvarlib.lp.interior.working_set import WorkingSet, row_keys

# Every row is relaxed by this much more. Otherwise narrow rows, which are easy to satisfy later,
# would block the first steps.
LEAST_RELAXATION = 0.003
# The least share of the central law in the first law, so that every cell has some mass.
LEAST_CENTRAL = 0.02


def first_iterate(data: ProblemData, cost: Array, unit: float, near: Estimate | None) -> Iterate:
    """Return a dual feasible iterate, with the bounds relaxed until its law is well inside."""
    constraints = data.constraints
    pmf = _first_law(data)
    if near is not None:
        # Mostly the similar law, but with enough of the other to be far from the boundary.
        pmf = (pmf + 2 * np.maximum(np.moveaxis(near.pmf, data.axis, 0), 0)) / 3
    width = data.width + 1e-12
    # Each row starts inside its relaxed bounds by half its violation and a tenth of its width.
    relaxation = 1.5 * np.maximum(constraints.excess(pmf), 0) + width / 10
    # With light cells, a row in a thin tail is relaxed by no more than its width. All rows then
    # near their bounds in the same steps, rather than one order of magnitude after another.
    has_light_cells = data.cell_weights.min() < 1
    relaxation += np.minimum(width, LEAST_RELAXATION) if has_light_cells else LEAST_RELAXATION

    rows = WorkingSet(constraints, data.lines, _first_keys(data, near))
    cost, pmf = cost.ravel(), pmf.ravel()
    distances = rows.times(np.r_[pmf, np.zeros(rows.has_slack.sum())])[0] - rows.right_side
    slacks = (distances[rows.line_count :] + relaxation.ravel()[rows.positions])[rows.has_slack]
    # Pricing the total mass below the least cost makes every reduced cost positive. A margin of
    # the order of the costs' spread keeps the products x s within a small factor of each other.
    price = cost.min() - max(np.abs(cost - cost @ pmf) @ pmf / 3, 1e-9)
    y = np.zeros(len(distances))
    y[rows.total_mass] = price
    mu = (cost - price) @ pmf / data.total_cell_weight
    duals = mu * data.slack_weight(len(slacks)) / slacks
    return Iterate(rows, np.r_[pmf, slacks], y, np.r_[cost - price, duals], unit, relaxation)


def _first_law(data: ProblemData) -> Array:
    """Mix the central law with the middle of the cdf's bounds, if that violates them less."""
    constraints, central = data.constraints, data.central_law
    if (violation := constraints.excess(central).max()) < 1e-6:
        return central
    floor, ceiling = effective_bounds(constraints)
    middle = grid.fit_marginals(grid.difference(floor[0] + ceiling[0]) / 2, constraints.weights)
    share = np.clip(constraints.excess(middle).max() / violation, LEAST_CENTRAL, 1)
    return share * central + (1 - share) * middle


def _first_keys(data: ProblemData, near: Estimate | None) -> Indices:
    """Start from the quarter of a similar LP's rows that have the largest multiplier * width."""
    if near is None:
        return data.equalities
    positions = np.argsort(data.callers_position, kind="stable")[near.rows]
    free = ~np.isin(positions, data.enforced)
    positions, multipliers = positions[free], near.multipliers[free]
    importance = np.abs(multipliers) * data.width.ravel()[positions]
    kept = np.argsort(-importance, kind="stable")[: max(len(importance) // 4, 100)]
    return np.sort(np.r_[data.equalities, row_keys(positions[kept], multipliers[kept] < 0)])
