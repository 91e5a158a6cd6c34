"""Build the constraints from a caller's bounds, made as tight as the marginals allow.

Tightening never changes the feasible set. It exposes equalities, and most contradictions.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from cvarlib.core import grid
from cvarlib.core.checks import ROUNDING, finite_array
from cvarlib.core.constraints import NO_CEILING, NO_FLOOR, Constraints, frechet_bounds
from cvarlib.core.errors import InfeasibleError
from cvarlib.core.grid import Array
from cvarlib.core.limits import BandEdge, Copula, Limit, on_grid
from cvarlib.core.marginal import Marginal

Limits = tuple[Limit, Limit]


def build_constraints(
    marginals: Sequence[Marginal], cdf: Limits, survival: Limits, slack: float = 0.0
) -> Constraints:
    """Evaluate and tighten the bounds. Those given as arrays are first widened by `slack`."""
    weights = tuple(risk.weights for risk in marginals)
    floor, ceiling = _evaluate_pair(cdf, weights, slack, is_survival=False)
    families = [(floor, ceiling)]
    if any(limit is not None for limit in survival):
        low, high = _evaluate_pair(survival, weights, slack, is_survival=True)
        # A survival function is the cdf of the mirrored risks.
        _tighten(np.flip(low), np.flip(high), marginals, is_survival=True)
        _move_pairs_to_cdf(low, high, floor, ceiling, weights)
        if (low > NO_FLOOR).any():
            families.append((low, high))
    _tighten(floor, ceiling, marginals, is_survival=False)
    floors, ceilings = (np.stack(side) for side in zip(*families, strict=True))
    floors.flags.writeable = ceilings.flags.writeable = False
    return Constraints(weights, floors, ceilings)


def is_array(limit: Limit) -> bool:
    return limit is not None and not callable(limit)


def _evaluate_pair(
    limits: Limits, weights: Sequence[Array], slack: float, *, is_survival: bool
) -> tuple[Array, Array]:
    prefix = "survival_" if is_survival else ""
    lower, upper = limits
    shape = tuple(map(len, weights))
    floor = np.zeros(shape) if lower is None else _evaluate(lower, weights, prefix + "lower")
    ceiling = np.ones(shape) if upper is None else _evaluate(upper, weights, prefix + "upper")
    floor -= slack * is_array(lower)
    ceiling += slack * is_array(upper)
    # Where two bounds differ only by an array's rounding, believe the more exact one.
    precision = [_precision(limit) for limit in limits]
    gap = ceiling - floor
    meet = (gap >= -2 * ROUNDING) & (gap <= max(precision) * ceiling) & (max(precision) > 0)
    floor[meet] = ceiling[meet] = (floor if precision[0] <= precision[1] else ceiling)[meet]
    return floor, ceiling


def _precision(limit: Limit) -> float:
    if not is_array(limit):
        return 0.0
    return float(np.finfo(np.float32 if np.asarray(limit).dtype == np.float32 else float).eps)


def _evaluate(limit: Copula | ArrayLike, weights: Sequence[Array], name: str) -> Array:
    shape = tuple(map(len, weights))
    if isinstance(limit, BandEdge):
        return _evaluate(limit.centre, weights, name) + limit.shift
    if callable(limit):
        values = on_grid(limit, [grid.levels(weight) for weight in weights], name)
        return grid.survival(grid.difference(values)) if name.startswith("survival") else values
    values = finite_array(limit, name)
    if values.shape != shape:
        raise ValueError(
            f"{name} has shape {values.shape}, but the grid of distinct atoms has shape {shape} "
            "(tied values are merged and zero weights dropped)"
        )
    # A band may reach beyond [0, 1], but this far beyond is a mistake, such as per cent.
    if (wild := values[(values < NO_FLOOR) | (values > NO_CEILING)]).size:
        raise ValueError(f"{name} must hold probabilities; got {wild[0]:g}")
    return values


def _tighten(
    floor: Array, ceiling: Array, marginals: Sequence[Marginal], *, is_survival: bool
) -> None:
    """Apply, in place, Frechet's bounds and the fact that a cdf never decreases."""
    least, most = frechet_bounds([risk.weights[:: -1 if is_survival else 1] for risk in marginals])
    _refuse_crossing(np.maximum(floor, least), np.minimum(ceiling, most), marginals, is_survival)
    np.clip(floor, least, most, out=floor)
    np.clip(ceiling, least, most, out=ceiling)
    for axis in range(floor.ndim):
        np.maximum.accumulate(floor, axis, out=floor)
        np.minimum.accumulate(np.flip(ceiling), axis, out=np.flip(ceiling))
    _refuse_crossing(floor, ceiling, marginals, is_survival)
    floor[...], ceiling[...] = np.minimum(floor, ceiling), np.maximum(floor, ceiling)


def _refuse_crossing(
    floor: Array, ceiling: Array, marginals: Sequence[Marginal], is_survival: bool
) -> None:
    if is_survival:
        floor, ceiling = np.flip(floor), np.flip(ceiling)
    point = tuple(map(int, np.unravel_index((floor - ceiling).argmax(), floor.shape)))
    if floor[point] - ceiling[point] > 2 * ROUNDING:
        losses = ", ".join(f"{risk.values[i]:g}" for risk, i in zip(marginals, point, strict=True))
        raise InfeasibleError(
            f"no joint law satisfies the bounds: at grid point {point}, where x = ({losses}), "
            f"they and the marginals need P(X {'>=' if is_survival else '<='} x) to be at least "
            f"{floor[point]:.6g} and at most {ceiling[point]:.6g}"
        )


def _move_pairs_to_cdf(
    low: Array, high: Array, floor: Array, ceiling: Array, weights: Sequence[Array]
) -> None:
    """Restate, in place, the survival bounds on two risks alone as cdf bounds (Lemma 6.1).

    The engines then meet each such row once, and two risks need no survival rows at all.
    """
    axes = range(floor.ndim)
    faces = []
    for pair in combinations(axes, 2):
        below = tuple(slice(-1) if axis in pair else -1 for axis in axes)
        above = tuple(slice(1, None) if axis in pair else 0 for axis in axes)
        offset = grid.outer(np.add, [grid.levels(weights[axis])[:-1] for axis in pair]) - 1
        floor[below] = np.maximum(floor[below], low[above] + offset)
        ceiling[below] = np.minimum(ceiling[below], high[above] + offset)
        faces.append(tuple(slice(None) if axis in pair else 0 for axis in axes))
    for face in faces:
        low[face], high[face] = NO_FLOOR, NO_CEILING
