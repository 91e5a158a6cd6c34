"""The lower bound, by a global search over t.

The value function of (3.1) is not convex, so no local test can certify its minimum. A descent
first finds a good law. Then a chain of knots is laid across every t that could do better. Each
new knot is one LP, with its costs lowered just enough that the stretch back to the last knot is
proved too. If that LP falls short the link is made shorter. Between neighbouring totals nothing
needs lowering, so the search ends.
"""

from dataclasses import replace
from math import inf

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import Array
from cvarlib.lp.engine import Estimate, Solver
from cvarlib.proofs.certificate import Knot, interval_bound, lower_surface
from cvarlib.search.descent import descend
from cvarlib.search.incumbent import Incumbent
from cvarlib.search.stride import Stride


class LowerSearch:
    def __init__(self, record: Incumbent, solver: Solver) -> None:
        self._record, self._losses, self._alpha = record, record.losses, record.alpha
        self._engine = solver(record.problem.constraints, record.deadline)
        self._atoms = np.unique(record.losses.sorted)
        self._independent = grid.outer(np.multiply, record.problem.constraints.weights)
        # Lowered costs do least harm when a chain runs from the thinner side of the law.
        self._direction = -1 if record.alpha >= 0.5 else 1
        self._near: Estimate | None = None
        self._weakest = inf

    @property
    def _target(self) -> float:
        """The bound that a link must reach. To outdo the weakest link so far gains nothing."""
        return min(self._record.value - self._record.allowed, self._weakest)

    def _suffices(self, proved: float) -> bool:
        # A discount is just large enough, so rounding may leave a link a hair short.
        return proved >= self._target - 1e-4 * self._record.allowed

    def run(self) -> None:
        """Improve the record until its gap closes, its time is up or the engine can do no more."""
        record, atoms = self._record, self._atoms
        first = self._losses.tail(self._independent, self._alpha)[0]
        self._near = descend(record, self._engine, first if record.pmf is None else record.t, None)
        if record.pmf is None or record.closed:
            return
        # The far side of the best VaR is done first, so that a time limit leaves a useful bracket.
        window = np.minimum(np.searchsorted(atoms, record.window), len(atoms) - 1)
        start, stop = atoms[window][:: self._direction]
        aim = np.clip(0.85 * record.t + 0.15 * stop, *atoms[window])
        joint = atoms[np.abs(atoms - aim).argmin()]
        far = self._lay_chain(joint, stop, is_last=False)
        self._near = None  # the other end of the window is too far away to start from
        knots = self._lay_chain(start, joint, is_last=True) + far
        record.certificate = tuple(knots[:: self._direction])

    def _lay_chain(self, start: float, stop: float, *, is_last: bool) -> list[Knot]:
        """Return knots from `start` to `stop`. If time runs out, the last link is a weak one."""
        record = self._record
        stride = Stride(self._losses, self._independent, self._alpha)
        knots: list[Knot] = []
        surface, t = None, start
        while not record.out_of_time:
            link = self._link(t, knots[-1].t if knots else t, surface, stride)
            if knots:
                stride.settle(abs(t - knots[-1].t), held=link is not None)
            if link:
                knots.append(link[0])
                surface = link[1]
                if is_last:
                    # val falls no faster than 1 to the left, and alpha / (1 - alpha) to the right.
                    fall = abs(stop - t) * (1 if stop < t else self._alpha / (1 - self._alpha))
                    record.proved = max(record.proved, self._weakest - fall)
                if t == stop:
                    return knots
            if knots:
                t = self._next_t(knots[-1].t, stop, stride)
        return [*knots, replace(knots[-1], t=float(stop))] if knots else []

    def _next_t(self, last: float, stop: float, stride: Stride) -> float:
        """Return the furthest total within the planned stride, and at least the next one."""
        record, atoms, direction = self._record, self._atoms, self._direction
        length = stride.plan(last, stop, record.t, record.value - self._target)
        ahead = atoms[self._direction * (atoms - last) > 0][::direction]
        # A stride that falls just short of the end would leave a whole LP for a sliver.
        reach = length if 1.15 * length < abs(stop - last) else abs(stop - last)
        within = int(np.searchsorted(np.abs(ahead - last), reach, "right"))
        return float(ahead[max(within - 1, 0)])

    def _link(
        self, t: float, last_t: float, last_surface: Array | None, stride: Stride
    ) -> tuple[Knot, Array] | None:
        """Return a knot at t and its surface, or None if a shorter link would do better."""
        record = self._record
        discount = self._discount(t, last_t, last_surface)
        can_shorten, is_too_long = bool(discount.any()), False
        cost = self._losses.premium(t, self._alpha) - discount
        best = None
        for estimate in record.solve(self._engine, cost, record.allowed / 4, self._near):
            self._near = estimate
            best = estimate if best is None or estimate.dual > best.dual else best
            shortfall = self._target - (t + estimate.dual)
            if shortfall <= 0 and self._suffices(self._prove(t, best, last_t, last_surface)[0]):
                break
            is_decided = estimate.gap <= max(0.75 * shortfall, record.allowed / 4)
            if is_too_long := can_shorten and is_decided:
                break
        if best is not None:
            self._learn(best, t, last_t, float(np.vdot(discount, best.pmf)), stride)
        proved, knot, surface = self._prove(t, best, last_t, last_surface)
        if not self._suffices(proved) and best is not None and self._near is not best:
            # An engine that is breaking down may claim more than its multipliers prove.
            latest = self._prove(t, self._near, last_t, last_surface)
            proved, knot, surface = latest if latest[0] > proved else (proved, knot, surface)
        if not self._suffices(proved) and (is_too_long or record.out_of_time):
            return None
        self._weakest = min(self._weakest, proved)
        return knot, surface

    def _discount(self, t: float, last_t: float, last_surface: Array | None) -> Array:
        """Return how much less each cell must cost at t, for the stretch to reach the target.

        The last knot's surface pays for a cell's kink as far as it can. The discount is the rest.
        """
        losses = self._losses
        discount = np.zeros(losses.totals.shape)
        if last_surface is not None:
            inside = losses.between(min(t, last_t), max(t, last_t))
            totals, spare = losses.sorted[inside], last_surface[inside] - self._target
            unpaid = np.maximum(1 / (1 - self._alpha) - spare / np.abs(totals - last_t), 0)
            discount.ravel()[losses.order[inside]] = np.abs(totals - t) * unpaid
        return discount

    def _prove(
        self, t: float, found: Estimate | None, last_t: float, last_surface: Array | None
    ) -> tuple[float, Knot, Array]:
        """Return what an engine's multipliers prove from the last knot to t, trusting nothing."""
        nothing = np.zeros(0, np.int64), np.zeros(0)
        knot = Knot(float(t), *((found.rows, found.multipliers) if found else nothing))
        surface = lower_surface(self._record.problem, self._alpha, knot)
        ends = [(last_t, surface if last_surface is None else last_surface), (t, surface)]
        return interval_bound(self._losses, self._alpha, *ends[:: self._direction]), knot, surface

    def _learn(
        self, found: Estimate, t: float, last_t: float, saved: float, stride: Stride
    ) -> None:
        """Use a link's law, which `saved` so much by the discount: as a candidate, and to plan."""
        record = self._record
        var, cvar = self._losses.tail(found.pmf, self._alpha)
        if (gain := record.value - cvar) > 0:
            record.offer(found.pmf)
            if gain > record.allowed / 4:
                descend(record, self._engine, var, found)
        if t != last_t:
            # This law was chosen to exploit the discount, and so shows about twice the true loss.
            rise = t + found.dual + found.gap / 2 + saved / 2 - record.value
            stride.learn(last_t, t, record.t, rise, saved / 2)


def minimise_cvar(record: Incumbent, solver: Solver) -> None:
    LowerSearch(record, solver).run()
