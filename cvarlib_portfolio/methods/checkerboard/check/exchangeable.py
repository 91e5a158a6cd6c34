"""A checkerboard copula that treats the risks alike, which needs no grid of m^n cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np

from cvarlib.core import grid
from cvarlib.core.errors import CertificateError
from cvarlib.core.grid import EPSILON, Array, Indices
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.dependence.assumption import Assumption, CdfBound
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.methods.checkerboard.check.counts import (
    cdf_from_counts,
    count_vectors,
    orthant_matrix,
    spectra_by_counts,
)
from cvarlib_portfolio.methods.checkerboard.check.lattice import LatticeBelow
from cvarlib_portfolio.methods.checkerboard.check.partition import (
    holds_between_levels,
    shares_below,
)
from cvarlib_portfolio.methods.common.setting import Attained, Setting, require

# The check holds a square matrix of the count vectors, and for each a transform of so many points.
MAX_VECTORS, MAX_POINTS = 4000, 8192
# A bound must be met with this much to spare, relative to its value: more than the sums can lose.
SPARE = 1e-11


@dataclass(frozen=True, eq=False)
class Exchangeable:
    """The counts of risks in `bins` bins have the law `weights`, in the order of `count_vectors`.

    The bins are dealt to the risks at random, and within its bin each risk is independent of the
    rest. The levels between the bins follow from the weights, so the marginals are exact. The CVaR
    formula is evaluated on `points` values of the total up to `top`.
    """

    bins: int
    weights: Array
    top: float
    points: int

    def attains(self, setting: Setting, alpha: float, side: Side) -> Attained:
        count = len(setting.risks)
        require(side == "lower" and not setting.joins, "an exchangeable law is for a lower bound")
        fits = 2 <= self.bins <= 64 and comb(count + self.bins - 1, count) <= MAX_VECTORS
        require(fits and 2 <= self.points <= MAX_POINTS, "the exchangeable law is too large")
        require(np.isfinite(self.top), "the exchangeable law has no threshold")
        counts = count_vectors(count, self.bins)
        law, levels = self._law(counts)
        for matrix, floor, ceiling in constraints(setting.assumption, counts, levels):
            masses = matrix @ law
            require((masses >= floor * (1 + SPARE)).all(), "the exchangeable law breaks a floor")
            require(
                (masses <= ceiling * (1 - SPARE)).all(), "the exchangeable law breaks a ceiling"
            )
        lattice = LatticeBelow(setting.risks, levels, alpha, self.top, self.points)
        shortfalls = lattice.shortfalls(law @ spectra_by_counts(lattice.spectra))
        # Rounding misplaces each level, and with it that much of each risk's mass.
        stray = 2 * self.bins * (len(law) + 4) * EPSILON * count * np.ptp(lattice.values)
        charges = lattice.raised + stray + lattice.round_off(100 * count + len(law))
        t = lattice.values
        objective = t + (setting.mean - t + shortfalls + charges) / (1 - alpha)
        return Attained(float(objective.min()), float(t[objective.argmin()]))

    def _law(self, counts: Indices) -> tuple[Array, Array]:
        """Return the weights scaled to sum to 1, and the upper level of each bin."""
        is_law = self.weights.shape == (len(counts),) and self.weights.min() >= 0
        require(is_law and 0 < self.weights.sum() < np.inf, "the counts' weights are not a law")
        law = self.weights / self.weights.sum()
        levels = grid.levels(law @ counts)
        require(np.diff(levels, prepend=0).min() > 0, "a bin of the exchangeable law is empty")
        return law, levels

    def cdf(self, setting: Setting, levels: Sequence[Array]) -> Array:
        count = len(setting.risks)
        counts = count_vectors(count, self.bins)
        law, own = self._law(counts)
        return cdf_from_counts(law, [shares_below(np.r_[0, own], level).T for level in levels])


def can_meet(assumption: Assumption) -> bool:
    """Whether an exchangeable checkerboard can be shown to meet every bound."""
    return all(_alike_for_all(bound, assumption) is not None for bound in assumption.binding)


def constraints(
    assumption: Assumption, counts: Indices, levels: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield A, floor and ceiling, for the cdf and the survival function: floor <= A law <= ceiling.

    Orthants that restrict one risk alone are left out, since the marginals settle them.
    """
    for is_survival in (False, True):
        # For a pair of risks, a bound on one of the two functions is a bound on the other.
        bounds = [
            bound
            for bound in assumption.binding
            if (bound.is_survival and not assumption.pairs) == is_survival
        ]
        if not bounds:
            continue
        restricted = assumption.count - counts[:, -1]
        points = counts[restricted == 2 if assumption.pairs else restricted >= 2]
        marginal = np.r_[1 - levels[-2::-1], 1] if is_survival else levels
        u = np.array([np.repeat(marginal, point) for point in points])
        floor, ceiling = np.zeros(len(u)), np.full(len(u), 2.0)
        for bound in bounds:
            if (copula := _alike_for_all(bound, assumption)) is None:
                raise CertificateError("an exchangeable law may break a bound between its levels")
            values = copula(u[:, :2] if assumption.pairs else u)
            if bound.is_floor:
                floor = np.maximum(floor, values - bound.width)
            else:
                ceiling = np.minimum(ceiling, values + bound.width)
        yield orthant_matrix(points, counts[:, ::-1] if is_survival else counts), floor, ceiling


def _alike_for_all(bound: CdfBound, assumption: Assumption) -> families.Parametric | None:
    """Return an exchangeable copula at least as strict as a bound's own, if one is known."""
    centre, count = bound.centre, 2 if assumption.pairs else assumption.count
    if not holds_between_levels(bound, assumption.count):
        return None
    if centre == families.independence(assumption.count):
        return families.independence(count)
    if isinstance(centre, families.Elliptical):
        # The least correlation gives a lower copula, whose survival function is its cdf's mirror.
        least = float(centre.correlations(assumption.count).min())
        return families.parametric(centre.name, (least,))
    # The survival function of a mirrored copula is the cdf of its base, and no other has one so
    # simple. For a pair it makes no difference which function is bounded.
    is_on_cdf = assumption.pairs or not bound.is_survival
    if isinstance(centre, families.Mirrored):
        return centre if assumption.pairs else centre.base if bound.is_survival else None
    return centre if isinstance(centre, families.Archimedean) and is_on_cdf else None
