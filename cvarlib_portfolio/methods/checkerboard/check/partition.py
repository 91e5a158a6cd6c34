"""A grid of bins, and what it takes for a law on it to meet an assumption between its levels."""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array, Indices
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib_portfolio.dependence.assumption import CdfBound
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.setting import MAX_CELLS, Setting, require

# A band around a copula is checked at about so many points, which takes under a second.
TEST_POINTS = 1_000_000
# More than an interpolated cdf can be off by.
ROUND_OFF = 1e-12


class Partition:
    """The bins of risk k start at its cells `cuts[k]`."""

    def __init__(self, setting: Setting, cuts: Sequence[Indices]) -> None:
        fits = len(cuts) == len(setting.risks) and 0 < prod(map(len, cuts)) <= MAX_CELLS
        require(fits and not setting.joins, "the bins do not fit the risks")
        require(setting.assumption.fits_grid, "a large matrix cannot be checked on a grid")
        self.setting, self.cuts, self.shape = setting, tuple(cuts), tuple(map(len, cuts))
        pairs = list(zip(setting.risks, cuts, strict=True))
        for risk, at in pairs:
            is_rising = at.dtype.kind == "i" and (np.diff(np.r_[at, len(risk)]) > 0).all()
            require(is_rising and at[0] == 0, "a risk's bins must start at its cells, in order")
        self.means, self.weights = zip(*(risk.bins(at) for risk, at in pairs), strict=True)
        self.levels = [grid.levels(weights) for weights in self.weights]
        self.is_exact = all(risk.is_exact and len(at) == len(risk) for risk, at in pairs)

    @cached_property
    def unsure_bounds(self) -> list[CdfBound]:
        """The bounds that a law on these bins may break between the levels, though not at them."""
        bounds = () if self.is_exact else self.setting.assumption.binding
        return [bound for bound in bounds if not holds_between_levels(bound, len(self.cuts))]

    @cached_property
    def centre(self) -> Copula | None:
        """The feasible law at the middle of the unsure bounds, if they are bands around one."""
        centres = {bound.centre for bound in self.unsure_bounds}
        # Between the levels, only bands on the whole joint cdf are checked.
        is_band = all((x.width or x.confidence) and not x.pairs for x in self.unsure_bounds)
        if not (is_band and len(centres) == 1):
            return None
        [centre] = centres
        return centre if centre in self.setting.assumption.laws_for(self.setting.risks) else None

    def problem(self, limits: dict[str, Array]) -> Problem:
        return Problem(map(Marginal, self.means, self.weights), **limits)

    def interpolate(self, pmf: Array, levels: Sequence[Array], *, mirrored: bool = False) -> Array:
        """Return the cdf of a law on these bins at other levels, or that of its mirror image."""
        cdf = np.flip(pmf) if mirrored else pmf
        for weights, level in zip(self.weights, levels, strict=True):
            ends = np.r_[0, grid.levels(weights[::-1] if mirrored else weights)]
            cdf = np.tensordot(cdf, shares_below(ends, level), axes=(0, 1))
        return cdf

    def share_kept(self, pmf: Array) -> float:
        """Return the greatest share of a law, mixed with the centre's, that meets every band."""
        is_mixable = not self.unsure_bounds or self.centre is not None
        require(is_mixable, "the law may break a bound between its levels")
        share = 1.0
        for bound in self.unsure_bounds:
            slack, deviation = self._slack_and_deviation(bound, pmf)
            deviation += ROUND_OFF
            shares = slack / np.maximum(deviation, 1e-300)
            share = min(share, float(shares.min(initial=1, where=deviation > slack)))
        return max(share, 0.0)

    def _slack_and_deviation(self, bound: CdfBound, pmf: Array) -> tuple[Array, Array]:
        """Return how far a bound lies from its centre, and how far the law may go that way."""
        if isinstance(bound.centre, Empirical):
            band = bound.band()
            deviation = band.centre - self.interpolate(pmf, band.levels, mirrored=bound.is_survival)
            if bound.is_floor:
                return np.where(band.floor > 0, band.centre - band.floor, 1), deviation
            return np.where(band.ceiling < 1, band.ceiling - band.centre, 1), -deviation
        count = len(self.cuts)
        levels = [_cut_finer(x[::-1] if bound.is_survival else x, count) for x in self.weights]
        require(prod(map(len, levels)) <= 2 * MAX_CELLS, "the bins are too many to check")
        if bound.is_survival:
            pmf_of_centre = grid.difference(
                bound.centre.on_grid([np.r_[1 - u[-2::-1], 1] for u in levels])
            )
            centre = grid.cdf(np.flip(pmf_of_centre))
        else:
            centre = bound.centre.on_grid(levels)
        deviation = centre - self.interpolate(pmf, levels, mirrored=bound.is_survival)
        return np.full(deviation.shape, bound.width), between_levels(count) + (
            deviation if bound.is_floor else -deviation
        )


def holds_between_levels(bound: CdfBound, count: int) -> bool:
    """Whether a checkerboard that meets a bound at its own levels is sure to meet it everywhere.

    Its cdf is linear along each axis in between. So is independence, and a positive copula is
    concave there.
    """
    if bound.is_floor:
        return bound.centre == families.independence(count)
    return bound.centre.is_positive


def shares_below(ends: Array, levels: Array) -> Array:
    """Return the share of each bin that lies below each level, shape (levels, bins)."""
    return ((levels[:, None] - ends[:-1]) / np.maximum(np.diff(ends), 1e-300)).clip(0, 1)


def between_levels(count: int) -> float:
    """Return how far a copula can be from linear between the levels at which a band is checked.

    Its slope along an axis lies from 0 to 1, so it leaves a chord by at most a quarter of the step.
    """
    return count / (4 * int(TEST_POINTS ** (1 / count)))


def _cut_finer(weights: Array, count: int) -> Array:
    """Return the levels of some bins, and enough others that no step is longer than is assumed."""
    parts = np.ceil(weights * int(TEST_POINTS ** (1 / count))).astype(int)
    return grid.levels(np.repeat(weights / parts, parts))
