"""A compound risk's table: a fine lattice for its body, and coarser ones for its tail."""

from dataclasses import replace

import numpy as np

from cvarlib.core.grid import EPSILON, Array
from cvarlib_portfolio.risks.cells import GAP_MASSES, Risk
from cvarlib_portfolio.risks.lattice import (
    Frequency,
    Lattice,
    add_up,
    chance_of_loss,
    rounding_cost,
)

# Rounding errors add up like the root of the count of claims, and so must the points of the first
# lattice. These, for each cell of the final table, keep the charge near 0.002% of the CVaR, and a
# lattice within about a second.
FEWEST_POINTS, MOST_POINTS = 32, 64
# Each further lattice reaches so many times as far. It holds little mass, and needs fewer points.
GROWTH, TAIL_POINTS = 4, 2**15
# The lattice that only finds out how far the first must reach.
TRIAL_POINTS = 2**12
# As shares of the chance of any loss: the most that may lie beyond the first lattice, and what is
# negligible. The first is well beyond the usual alphas, and the second near a lattice's round-off.
BODY, NEGLIGIBLE = 1e-4, 1e-9


def aggregate(frequency: Frequency, claims: Risk, cells: int) -> Risk:
    """Return the total of a random number of `claims`: many atoms, and one unbounded cell."""
    any_loss = chance_of_loss(frequency, claims)
    mean = frequency.mean * claims.expectation
    # An error in a claim's own table is one in the total, for each claim. The last term is for the
    # sums of weights and of means.
    inherited = frequency.mean * (claims.error + 2 * claims.mean_gap)
    inherited += 4 * EPSILON * (len(claims) + 8) * mean
    if not mean > 0:
        return replace(Risk.discrete(np.zeros(1), np.ones(1)), error=inherited)
    lattices = _lattices(frequency, claims, any_loss, cells)
    values, weights, gap, error, above = [], [], np.zeros(len(GAP_MASSES)), inherited, any_loss
    # Each lattice gives the quantiles that lie beyond the one before.
    for lattice in lattices:
        masses = -np.diff(np.minimum(lattice.survival, above), prepend=above)
        values.append(lattice.step * np.flatnonzero(masses))
        weights.append(masses[masses > 0])
        cost = rounding_cost(frequency, claims, lattice, np.minimum(GAP_MASSES, above))
        gap += cost / GAP_MASSES
        error += 2 * lattice.slack * lattice.reach
        above = min(above, lattice.beyond)
    last = lattices[-1]
    excess = max(mean - last.step * float(np.minimum(last.survival, any_loss).sum()), 0)
    # Totals that were rounded down to 0 are kept just above it, so that the atom at 0 is exact.
    nudge = 1e-12 * lattices[0].step
    error += nudge * any_loss + 2 * last.slack * last.reach
    atoms, masses = _sorted(np.maximum(np.concatenate(values), nudge), np.concatenate(weights))
    if any_loss < 1:
        atoms, masses = np.r_[0, atoms], np.r_[1 - any_loss, masses]
    low, means, high = (np.r_[atoms, last.reach + x] for x in (0, excess / above, np.inf))
    return Risk(low, means, high, np.r_[masses, above], error, gap)


def _sorted(values: Array, weights: Array) -> tuple[Array, Array]:
    """Sort atoms and merge their ties. Only a few are out of order, where two lattices meet."""
    order = np.argsort(values, kind="stable")
    starts = np.flatnonzero(np.diff(values[order], prepend=-1))
    return values[order[starts]], np.add.reduceat(weights[order], starts)


def _lattices(frequency: Frequency, claims: Risk, any_loss: float, cells: int) -> list[Lattice]:
    """Return lattices that leave less and less beyond them, until that is negligible."""
    reach, unit = _first_reach(frequency, claims, any_loss), _common_unit(claims)
    usual_count = max(frequency.mean, frequency.dispersion, 1)
    points = int(cells * min(FEWEST_POINTS * usual_count**0.5, MOST_POINTS))
    if reach < unit * MOST_POINTS * cells:  # then no claim need be rounded
        points = max(points, int(reach / unit) + 1)
    # A claim in an unbounded cell is costly to round, and need not be if no lattice passes it.
    cost = claims.weights[-1] * (claims.mean[-1] - claims.low[-1]) / claims.expectation
    stops_short = claims.high[-1] == np.inf and cost > NEGLIGIBLE and claims.low[-1] > reach
    furthest = claims.low[-1] * (1 - 4 * EPSILON) if stops_short else np.inf
    lattices: list[Lattice] = []
    while True:
        step = _step(claims, unit, reach / points)
        count = int(reach / step) + (reach + step < furthest)
        lattice = add_up(frequency, claims, step, count)
        if not lattices or lattice.beyond < lattices[-1].beyond:
            lattices.append(lattice)
        if reach >= furthest or lattice.beyond <= max(NEGLIGIBLE * any_loss, 4 * lattice.slack):
            return lattices
        reach, points = min(GROWTH * reach, furthest), max(points // GROWTH, TAIL_POINTS)


def _first_reach(frequency: Frequency, claims: Risk, any_loss: float) -> float:
    """Return a total that is seldom passed, and almost never passed twice over.

    A slightly greater one is taken if it leaves next to nothing beyond, which saves a lattice.
    """
    reach, enough = frequency.mean * claims.expectation / any_loss, None
    while True:
        reach *= 1.2  # the lattice's step, and so its charge, is then at most a fifth too large
        trial = add_up(frequency, claims, reach / TRIAL_POINTS, TRIAL_POINTS)
        negligible = max(NEGLIGIBLE * any_loss, 2 * (trial.slack - trial.wrapped))
        if trial.wrapped <= negligible / 2:
            if trial.beyond <= negligible:
                return reach
            if enough is None and trial.beyond <= BODY * any_loss:
                enough = reach
        if enough is not None and reach > 1.3 * enough:
            return enough


def _common_unit(claims: Risk) -> float:
    """Return the greatest amount of which each claim is a multiple, or 0 if none is found."""
    if claims.is_discrete:
        values = claims.mean[claims.mean > 0]
        for unit in (values[0], *10.0 ** -np.arange(7)):
            whole = np.round(values / unit)
            if whole[-1] < 2**53 and np.allclose(whole * unit, values, rtol=1e-13, atol=0):
                return float(unit * np.gcd.reduce(whole.astype(np.int64)))
    return 0.0


def _step(claims: Risk, unit: float, wanted: float) -> float:
    """Return a step near `wanted` that rounds no claim, or else none that is at a limit."""
    if unit >= wanted:
        return unit
    limit = float(claims.low[-1])
    return limit / np.floor(limit / wanted) if wanted <= limit == claims.high[-1] else wanted
