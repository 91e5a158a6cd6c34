"""One risk's loss distribution, and three ways to make it discrete."""

from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from cvarlib.core.checks import aligned, finite_vector, probabilities
from cvarlib.core.grid import Array, levels
from cvarlib_portfolio.risks.fitted import Distribution, quietly, tabulate

MAX_BINS = 1_000_000
FALLBACK_CELLS = 32_768


@dataclass(frozen=True, init=False, eq=False)
class Marginal:
    """A discrete risk with P(X = values[i]) = weights[i]. Losses are positive.

    Both arguments have shape (m,); without `weights` the values are equally likely. The values
    are sorted, ties are merged and atoms of weight zero are dropped.

    >>> Marginal([7, 0, 3, 3])
    Marginal(values=array([0., 3., 7.]), weights=array([0.25, 0.5 , 0.25]))
    """

    values: Array
    weights: Array

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        losses = finite_vector(values, "values")
        atoms, atom_of = np.unique(losses, return_inverse=True)
        if weights is None:
            masses = np.bincount(atom_of) / len(losses)
        else:
            summed = np.bincount(atom_of, probabilities(aligned(weights, values), losses.shape))
            masses = summed / summed.sum()
        for name, array in (("values", atoms[masses > 0]), ("weights", masses[masses > 0])):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def from_sample(cls, observations: ArrayLike, m: int | ArrayLike = 50) -> Self:
        """Replace each of m equally likely bins of a sample, shape (size,), by its mean.

        An observation on the edge of two bins is shared between them, so the mean is kept, and
        so is the CVaR at every edge. For unequal bins give their edges, from 0 to 1, as `m`.

        >>> Marginal.from_sample([1, 2, 3, 10], m=2).values
        array([1.5, 6.5])
        """
        edges = _bin_edges(m)
        sample = np.sort(finite_vector(observations, "observations"))
        return cls(step_means(sample, probabilities(None, sample.shape), edges), np.diff(edges))

    @classmethod
    def from_distribution(
        cls,
        distribution: Any,
        m: int | ArrayLike = 100,
        rule: Literal["midpoint", "mean"] = "midpoint",
    ) -> Self:
        """Put one atom in each of m equally likely bins of a frozen SciPy distribution.

        With quantile function Q, the bin (a, b) gets Q((a + b) / 2) under "midpoint", which is
        the paper's rule and cuts off heavy tails, or the mean of Q over (a, b) under "mean".
        For unequal bins give their edges, from 0 to 1, as `m`.

        >>> from scipy.stats import uniform
        >>> Marginal.from_distribution(uniform(0, 8), m=4).values
        array([1., 3., 5., 7.])
        """
        edges = _bin_edges(m)
        distribution = Distribution.of(distribution)
        if rule == "midpoint":
            atoms = distribution.ppf((edges[:-1] + edges[1:]) / 2)
        elif rule == "mean":
            atoms = _distribution_means(distribution, edges)
        else:
            raise ValueError(f"rule must be 'midpoint' or 'mean'; got {rule!r}")
        return cls(finite_vector(atoms, "the distribution's quantile function"), np.diff(edges))


def _bin_edges(m: int | ArrayLike) -> Array:
    if np.ndim(m) == 0:
        if not isinstance(m, Integral) or not 1 <= int(m) <= MAX_BINS:
            raise ValueError(f"m must be a whole number from 1 to {MAX_BINS:,}; got {m!r}")
        return np.arange(int(m) + 1) / int(m)
    edges = finite_vector(m, "m")
    if edges[0] != 0 or edges[-1] != 1 or (np.diff(edges) <= 0).any():
        raise ValueError(f"the bin edges in m must increase from 0 to 1; got {edges}")
    return edges


def step_means(values: Array, weights: Array, edges: Array) -> Array:
    """Average the quantile function of a sorted discrete law over each bin."""
    steps = levels(weights)
    centre = values[np.searchsorted(steps, 0.5)]
    integral = np.interp(edges, np.r_[0, steps], np.r_[0, np.cumsum((values - centre) * weights)])
    # A bin that holds one value must give exactly that value, or ties would not merge.
    inset = np.minimum(1e-14, np.diff(edges) / 4)
    first = values[np.searchsorted(steps, edges[:-1] + inset)]
    last = values[np.searchsorted(steps, edges[1:] - inset)]
    return np.clip(centre + np.diff(integral) / np.diff(edges), first, last)


def _distribution_means(law: Distribution, edges: Array) -> Array:
    """Integrate the quantile function or, if the result is not plausible, the cdf."""
    from scipy.integrate import tanhsinh  # slow to import, and rarely needed

    mean, weights = law.finite_mean(), np.diff(edges)
    if not law.is_discrete:
        # Floats are dense near 0 and not near 1, so the upper half is integrated from the top.
        low, high = np.minimum(edges, 0.5), np.minimum(1 - edges, 0.5)
        with quietly(), suppress(ValueError, RuntimeError, OverflowError):
            below = tanhsinh(law.ppf, low[:-1], low[1:], maxlevel=5)
            above = tanhsinh(law.isf, high[1:], high[:-1], maxlevel=5)
            means = (below.integral + above.integral) / weights
            error = abs(weights @ means - mean) + np.nansum(below.error + above.error)
            if error <= 1e-9 * (abs(mean) + law.isf(0.25) - law.ppf(0.25)):
                return means
    table = tabulate(law, FALLBACK_CELLS)
    return step_means(table.mean, table.weights, edges)
