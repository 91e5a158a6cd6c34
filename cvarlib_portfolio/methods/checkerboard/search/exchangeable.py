"""Find a good exchangeable checkerboard, by a small LP over the vectors of counts."""

from contextlib import suppress
from math import comb

import numpy as np

from cvarlib.core.errors import CertificateError
from cvarlib.core.grid import Array, Indices
from cvarlib_portfolio.methods.checkerboard.check.counts import count_vectors, spectra_by_counts
from cvarlib_portfolio.methods.checkerboard.check.exchangeable import (
    MAX_POINTS,
    Exchangeable,
    constraints,
)
from cvarlib_portfolio.methods.checkerboard.check.lattice import LatticeBelow
from cvarlib_portfolio.methods.common.incumbent import Incumbent

# The LP is dense, and takes about a second at this many variables. More bins than this gain nothing.
VECTORS, MOST_BINS = 1100, 14
# The LP keeps this far inside each bound, so that its own tolerance cannot take it outside.
MARGIN, TOLERANCE = 1e-8, 1e-9


def offer_exchangeable(best: Incumbent, levels=None, share=None) -> None:
    """Solve at a threshold a little below the best law's VaR, where a better law would have its."""
    risks, alpha = best.setting.risks, best.alpha
    count = len(risks)
    bins = max(
        m for m in range(2, MOST_BINS + 1) if m == 2 or comb(count + m - 1, count) <= VECTORS
    )
    levels = _levels(count, bins, alpha) if levels is None else np.r_[levels, 1]
    counts = count_vectors(count, len(levels))
    # Each risk's spread adds to the total's variance, so many risks need shorter steps.
    points, top = min(512 * (1 + count // 16), MAX_POINTS), best.top
    lattice = LatticeBelow(risks, levels, alpha, top, points)
    t = best.t - (share or 0.5) * (best.value - best.proved)
    at = int(np.searchsorted(lattice.values[:-1], t))
    shortfalls = lattice.shortfalls(spectra_by_counts(lattice.spectra))[:, at]
    premiums = shortfalls - counts @ np.linalg.lstsq(counts, shortfalls)[0]
    law = _solve(best, premiums / max(np.abs(premiums).max(), 1e-300), counts, levels)
    if law is not None:
        with suppress(CertificateError):  # the solver missed a bound after all
            best.offer_law(Exchangeable(len(levels), law, float(top), points))
    return t


def _levels(count: int, bins: int, alpha: float) -> Array:
    return np.r_[1 - np.geomspace(0.5, (1 - alpha) / 3, bins - 1), 1]


def _solve(best: Incumbent, cost: Array, counts: Indices, levels: Array) -> Array | None:
    """Ceilings seldom bind, so each enters the LP only once a solution has broken it."""
    from scipy.optimize import linprog  # slow to load, and most assessments never need it

    parts = list(constraints(best.setting.assumption, counts, levels))
    matrix, floor, ceiling = (np.concatenate(each) for each in zip(*parts, strict=True))
    margin = np.minimum(MARGIN, (ceiling - floor) / 4)
    rows, limits = np.r_[-matrix, matrix], np.r_[-floor - margin, ceiling - margin]
    is_held = np.r_[floor > 0, np.zeros(len(floor), bool)]
    marginals = counts.T / counts[0].sum(), np.diff(levels, prepend=0)
    while not best.is_out_of_time():
        options = {
            "primal_feasibility_tolerance": TOLERANCE,
            "time_limit": best.seconds_left,
            "presolve": False,
        }
        found = linprog(
            cost, rows[is_held], limits[is_held], *marginals, method="highs-ipm", options=options
        )
        best.lp_count += 1
        if found.x is None:
            return None
        is_broken = (rows @ found.x > limits + TOLERANCE) & ~is_held & np.r_[floor > 0, floor >= 0]
        if not is_broken.any():
            return found.x.clip(0)
        is_held |= is_broken
    return None
