"""The interior-point engine: choose the rows to start from, follow the path, report."""

import os
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from math import ceil, inf, sqrt

import numpy as np

from cvarlib.core.constraints import FEASIBILITY, Constraints
from cvarlib.core.errors import InfeasibleError, SolverError
from cvarlib.core.grid import Array, Indices
from cvarlib.lp.engine import Estimate
from cvarlib.lp.interior.normal import BUNCH
from cvarlib.lp.interior.path import Path
from cvarlib.lp.interior.rows import EQUALITY, Rows, row_keys

MAX_STEPS = 500
# So many steps that do not take a tenth off the duality gap are a stall.
PATIENCE = 60
MAX_ROWS = 6000
# The most numbers in the blocks of E, and in the coupling G.
MAX_BLOCK_ENTRIES = 50_000_000
MAX_COUPLING_ENTRIES = 400_000_000


class InteriorEngine:
    """An `Engine` that raises `SolverError` when it stalls."""

    def __init__(self, constraints: Constraints, deadline: float) -> None:
        self._deadline = deadline
        # Work on a copy whose first axis is the one with the most pinned rows along it.
        pinned = constraints.pinned[0]
        counts = [pinned.all(axis).sum() * size for axis, size in enumerate(pinned.shape)]
        self._axis = axis = int(np.argmax(counts))
        weights = list(constraints.weights)
        weights.insert(0, weights.pop(axis))
        positions = np.arange(constraints.floor.size).reshape(constraints.floor.shape)
        floor = np.moveaxis(constraints.floor, axis + 1, 1).copy()
        ceiling = np.moveaxis(constraints.ceiling, axis + 1, 1).copy()
        self._callers_position = np.moveaxis(positions, axis + 1, 1).ravel()
        self._own_position = np.argsort(self._callers_position)
        self._constraints = Constraints(tuple(weights), floor, ceiling)
        self._choose_equalities()

    def _choose_equalities(self) -> None:
        """Enforce pinned rows from the start, as far as memory allows. The rest are watched."""
        pinned = self._constraints.pinned[0]
        slices = len(pinned)
        pinned = pinned.reshape(slices, -1)
        lines = np.flatnonzero(pinned.all(axis=0))
        stride = ceil(len(lines) / sqrt(MAX_BLOCK_ENTRIES / slices))
        # The last line is the marginal, and must be kept.
        self._lines = lines[(len(lines) - 1) % stride :: stride]
        self._max_rows = min(MAX_ROWS, MAX_COUPLING_ENTRIES // (slices * len(self._lines)))
        on_lines = np.zeros_like(pinned)
        on_lines[:, self._lines] = True
        single = np.flatnonzero(pinned & ~on_lines)
        if len(single) > self._max_rows / 2:
            single = single[:0]
        self._equalities = row_keys(single, EQUALITY)
        self._enforced = np.r_[np.flatnonzero(on_lines), single]

    def estimates(
        self, cost: Array, tolerance: float, near: Estimate | None = None
    ) -> Iterator[Estimate]:
        unit = float(np.abs(cost).max()) or 1.0
        scaled = np.moveaxis(cost, self._axis, 0) / unit
        path = self._start(scaled, tolerance / unit, near)
        gaps = deque([inf], maxlen=PATIENCE)
        for _ in range(MAX_STEPS):
            if time.monotonic() >= self._deadline:
                return
            self._step(path)
            rows, multipliers = path.rows.multipliers(path.y)
            if not np.abs(multipliers).max() < 1e13:
                break
            dual = float(path.rows.right_side @ path.y)
            # No law can cost more than the dearest cell, so such a bound proves that none exists.
            if dual > 1 and self._constraints.dual_surface(scaled, rows, multipliers).min() > 1.001:
                raise InfeasibleError()
            estimate = Estimate(
                np.moveaxis(path.pmf, 0, self._axis),
                self._callers_position[rows],
                unit * multipliers,
                unit * dual,
                unit * path.gap,
                path.is_feasible(),
            )
            yield estimate
            if estimate.feasible and estimate.gap <= tolerance:
                proved = self._constraints.dual_surface(scaled, rows, multipliers).min()
                if unit * (np.vdot(scaled, path.pmf) - proved) <= 2 * tolerance:
                    return
            if len(path.rows.keys) > self._max_rows or not 1e-16 < path.gap < 0.9 * gaps[0]:
                break
            gaps.append(path.gap)
        raise SolverError(
            f"the interior-point engine stalled, with {len(path.rows.keys)} rows held and a "
            f"duality gap of {unit * path.gap:.2g}"
        )

    def _start(self, cost: Array, tolerance: float, near: Estimate | None) -> Path:
        rows = Rows(self._constraints, self._lines, self._first_keys(near))
        law = np.moveaxis(near.pmf, self._axis, 0) if near else None
        leeway = float(np.clip(tolerance / 20, 1e-13, FEASIBILITY / 100))
        return Path(rows, cost, self._enforced, law, leeway)

    def _step(self, path: Path) -> None:
        errors = np.errstate(over="raise", invalid="raise", divide="raise")
        with errors, ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            try:
                path.step(pool.map if path.rows.line_count > BUNCH else map)
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                raise SolverError(f"the interior-point engine broke down: {error}") from error

    def _first_keys(self, near: Estimate | None) -> Indices:
        """Start from the rows that mattered most to a similar LP. More would only pile up."""
        if near is None:
            return self._equalities
        positions = self._own_position[near.rows]
        free = ~np.isin(positions, self._enforced)
        positions, multipliers = positions[free], near.multipliers[free]
        floor, ceiling = self._constraints.floor.ravel(), self._constraints.ceiling.ravel()
        worth = np.abs(multipliers) * (ceiling[positions] - floor[positions])
        kept = np.argsort(-worth, kind="stable")[: max(len(worth) // 4, 100)]
        return np.sort(np.r_[self._equalities, row_keys(positions[kept], multipliers[kept] < 0)])
