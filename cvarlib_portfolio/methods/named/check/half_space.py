"""Bound the CVaR from below under any Gaussian or t copula. See docs/named-laws.md.

The CVaR is at least the total's mean over an event of probability 1 - alpha or more. If the event
is that a weighted sum of the risks' scores passes a threshold, each risk's part is one integral.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from cvarlib.core.clock import check_time
from cvarlib.core.grid import EPSILON, Array
from cvarlib_portfolio.methods.common.setting import require
from cvarlib_portfolio.risks.cells import Risk

# A little independent noise in the sum keeps its correlation with each score below this. An error
# in a correlation then moves a conditional probability by at most SENSITIVITY times as much.
MAX_CORRELATION, SENSITIVITY = 0.9999, 1e4
# The relative error allowed in SciPy's normal and t cdfs.
CDF_ERROR = 1e-11


def survival(scores: Array | float, df: float | None) -> Array:
    """Return the survival function of the t law, or of the normal one if `df` is None."""
    return special.ndtr(-scores) if df is None else special.stdtr(df, -scores)


def parts_on_half_space(
    risks: tuple[Risk, ...],
    matrix: Array,
    df: float | None,
    weights: Array,
    threshold: float,
    slices: int,
) -> Array:
    """Return a number below each risk's mean, where the standardised sum passes `threshold`."""
    variance, size = weights @ matrix @ weights, np.abs(weights).sum()
    require(variance > 1e-9 * size**2, "the weighted sum of the scores is all but constant")
    correlations = MAX_CORRELATION * (matrix @ weights / np.sqrt(variance)).clip(-1, 1)
    error = SENSITIVITY * 4 * EPSILON * len(risks) * size**2 / variance + 4 * CDF_ERROR
    pairs = zip(risks, correlations, strict=True)
    return np.array([_part(risk, rho, df, threshold, slices, error) for risk, rho in pairs])


def _part(
    risk: Risk, correlation: float, df: float | None, threshold: float, slices: int, error: float
) -> float:
    """Integrate (loss - centre) * P(event | score), taking the worse end of each slice."""
    check_time()
    scores, above = _slices(df, slices)
    if df is not None and threshold != 0:
        # Under a t copula the chance turns once. With a cut there, it is monotone in every slice.
        turn = -correlation * df / threshold
        at = np.searchsorted(scores, turn)
        scores, above = np.insert(scores, at, turn), np.insert(above, at, survival(turn, df))
    spread = np.sqrt((1 - correlation**2) * (1 if df is None else (df + scores**2) / (df + 1)))
    chance = survival((threshold - correlation * scores) / spread, df and df + 1)
    # The centre is the loss at the event's typical score, which makes the errors least.
    middle = min(int(np.searchsorted(scores, correlation * threshold)), len(scores) - 1)
    cell = np.searchsorted(risk.levels[1:-1], 1 - above[middle])
    centre = risk.mean[cell]
    left, right = chance[: middle + 1], chance[middle:]
    steps = np.r_[0, 1, np.maximum(left[:-1], left[1:]), np.minimum(right[:-1], right[1:]), 0]
    rises, above = np.diff(steps), np.r_[1, above]
    tops = np.where(rises > 0, *risk.top(above)) - centre * above
    # Within the centre's own cell, a loss may lie on either side of it.
    unsure = 2 * risk.weights[cell] * min(centre - risk.low[cell], risk.high[cell] - centre)
    charge = unsure + error * (risk.weights @ np.abs(risk.mean - centre) + unsure)
    return float(centre + (rises @ tops - charge) / survival(threshold, df))


@lru_cache(maxsize=1)
def _slices(df: float | None, count: int) -> tuple[Array, Array]:
    """Return scores at about the levels of evenly spaced normal ones, and the mass above each."""
    scores = np.linspace(-8, 8, count)
    if df is not None:
        scores = np.copysign(np.sqrt(df * np.expm1(scores**2 / df)), scores)
    return scores, survival(scores, df)
