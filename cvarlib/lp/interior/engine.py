"""The interior-point engine: choose the point to start from, follow the path, report."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf

import numpy as np

from cvarlib.core import clock
from cvarlib.core.constraints import Constraints
from cvarlib.core.errors import InfeasibleError, SolverError
from cvarlib.core.grid import Array
from cvarlib.lp.engine import Estimate
from cvarlib.lp.interior.frame import Frame
from cvarlib.lp.interior.path import Path
from cvarlib.lp.interior.start import first_point
from cvarlib.lp.interior.trail import Trail

MAX_STEPS = 500
# So many steps that do not take a tenth off the duality gap are a stall.
PATIENCE = 60


class InteriorEngine:
    """An `Engine` that raises `SolverError` when it stalls."""

    def __init__(self, constraints: Constraints, deadline: float) -> None:
        self._deadline, self._frame = deadline, Frame(constraints)

    def estimates(
        self, cost: Array, tolerance: float, near: Estimate | None = None
    ) -> Iterator[Estimate]:
        frame, unit = self._frame, float(np.abs(cost).max()) or 1.0
        cost = np.divide(np.moveaxis(cost, frame.axis, 0), unit, order="C")
        tolerance /= unit
        if near is not None and isinstance(near.trail, Trail) and near.trail.frame is frame:
            # A resumed path that stalls gets a second chance from scratch.
            with suppress(SolverError):
                with _breakdowns():
                    path = near.trail.resume(cost, unit, tolerance)
                if path:
                    yield from self._follow(cost, tolerance, path, near.trail)
                    return
        path = Path(frame, first_point(frame, cost, unit, near), tolerance)
        yield from self._follow(cost, tolerance, path, Trail(frame))

    def _follow(
        self, cost: Array, tolerance: float, path: Path, trail: Trail
    ) -> Iterator[Estimate]:
        frame, unit, constraints = self._frame, path.unit, self._frame.constraints
        gaps = deque([inf], maxlen=PATIENCE)
        for _ in range(MAX_STEPS):
            if clock.now() >= self._deadline:
                return
            with _breakdowns():
                path.step()
                trail = trail.extended(path.point, unit * path.gap)
            rows, multipliers = path.multipliers()
            if not np.abs(multipliers).max() < 1e13:
                break
            dual, primal = path.dual, float(np.vdot(cost, path.pmf))
            # No law can cost more than the dearest cell, so such a bound proves that none exists.
            if dual > 1 and constraints.dual_surface(cost, rows, multipliers).min() > 1.001:
                raise InfeasibleError()
            is_feasible = path.is_feasible()
            yield Estimate(
                np.moveaxis(path.pmf, 0, frame.axis),
                frame.callers_position[rows],
                unit * multipliers,
                unit * dual,
                unit * max(path.gap, primal - dual),
                is_feasible,
                trail,
            )
            if is_feasible and path.gap <= tolerance:
                proved = constraints.dual_surface(cost, rows, multipliers).min()
                if primal - proved <= 2 * tolerance:
                    return
            if len(path.rows.keys) > frame.max_rows or not 1e-16 < path.gap < 0.9 * gaps[0]:
                break
            gaps.append(path.gap)
        raise SolverError(
            f"the interior-point engine stalled, with {len(path.rows.keys)} rows held and a "
            f"duality gap of {unit * path.gap:.2g}"
        )


@contextmanager
def _breakdowns() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise SolverError(f"the interior-point engine broke down: {error}") from error
