"""An assumption as it holds on a grid that the user asked for, in place of the risks."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.core.limits import BandEdge, Limit
from cvarlib.core.marginal import Marginal
from cvarlib.core.problem import Problem
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.dependence.bounds import CdfBound, from_faces
from cvarlib_portfolio.dependence.copulas.empirical import (
    Empirical,
    confidence_limit,
    empirical_copula,
)


def grid_problem(assumption: Assumption, marginals: Sequence[Marginal], bins: int) -> Problem:
    """Return the problem on these marginals. A band around the data is stated at their levels.

    Those levels are among `bins` that were fixed before the data were seen.
    """
    count, limits = len(marginals), dict[str, Limit]()
    for edge in assumption.edges:
        bound = CdfBound(edge.side, edge.centre, edge.width, edge.confidence, assumption.pairs)
        if isinstance(edge.centre, Empirical):
            limits[edge.side] = _around_data(bound, edge.centre, marginals, bins)
        elif assumption.pairs:
            levels = [grid.levels(risk.weights) for risk in marginals]
            limits[edge.side] = bound.on_grid(levels).clip(0, 1)
        elif not bound.fits_grid(count):
            raise ValueError(
                f"the joint cdf of {edge.centre} cannot be computed for {count} risks. Leave out "
                "--atoms, --rule and --spacing, or bound each pair only, with --pairs"
            )
        else:  # as a function, whose own law the search can then start from
            shift = -edge.width if edge.is_floor else edge.width
            limits[edge.side] = BandEdge(edge.centre, shift) if shift else edge.centre  # type: ignore[arg-type, assignment]
    return Problem(marginals, **limits)


def _around_data(
    bound: CdfBound, data: Empirical, marginals: Sequence[Marginal], bins: int
) -> Array:
    # A survival function is the cdf of the mirrored risks.
    sign, count = -1 if bound.is_survival else 1, len(marginals)

    def limit(risks: Sequence[int]) -> Array:
        sample = sign * data.sample[:, list(risks)]
        levels = [grid.levels(marginals[risk].weights[::sign]) for risk in risks]
        if bound.confidence is None:
            values = empirical_copula(sample, levels, data.weights)
            values += -bound.width if bound.is_floor else bound.width
        else:
            among = count if bound.pairs else None
            values = confidence_limit(
                sample, levels, bound.confidence, bins, is_floor=bound.is_floor, among=among
            )
        return np.flip(values) if bound.is_survival else values

    if not bound.pairs:
        return limit(range(count))
    faces = {pair: limit(pair) for pair in combinations(range(count), 2)}
    return from_faces(faces, tuple(map(len, marginals)), bound.side)
