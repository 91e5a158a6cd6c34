"""Find the knots of a `Piecewise`.

They run downwards in t. Each is an LP whose costs are lowered just enough to pay for the kink of
(z - t)+ on every edge that is cut on the way from the last knot. How an edge's two ends share that
payment is read from the multipliers of the LP before, so a knot takes two LPs or three.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from cvarlib.core.grid import Array
from cvarlib.proofs.certificate import Knot
from cvarlib_portfolio.dependence.copulas.user import UserCopula
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.nodes import lay_nodes
from cvarlib_portfolio.methods.common.programs import Programs
from cvarlib_portfolio.methods.rounding.check.piecewise import (
    Interval,
    Piecewise,
    Segment,
    Surface,
    surface_of,
)
from cvarlib_portfolio.methods.rounding.check.rounded import MAX_OFFSETS, Rounding

# The share of the gap at the best t that is given away, so that the links can be long.
MARGIN = 0.25
# The share of that margin which each knot must have to spare, for the link after it.
SPARE = 0.3
ROUNDS = 3


class Link(NamedTuple):
    """A knot, and by how much its LP passed the level that it was to prove."""

    knot: Knot
    base: Surface
    spare: float


class Chain:
    """Knots on one set of nodes, for thresholds up to `top`. Levels include the outer tails."""

    def __init__(self, best: Incumbent, count: int, top: float) -> None:
        nodes = lay_nodes(best.setting.risks, best.alpha, top, count)
        self._best, self._alpha, self._top = best, best.alpha, top
        self._rounding = Rounding(best.setting, nodes, offsets_for(best, count), upwards=False)
        self._programs = Programs(best, self._rounding.problem)
        self._outside = self._rounding.outside(top) / (1 - best.alpha)
        self._links: list[Link] = []
        self._step = max((float(np.median(np.diff(x))) for x in nodes if len(x) > 1), default=0.0)

    def reach(self, t: float) -> float:
        """Return what single knots can prove near t. It varies as t moves from node to node."""
        level, wanted = self._best.value, (self._best.value - self._best.proved) / 15
        places = t + self._step * np.array([-1, 0, 1]) / 3
        return level + min(self._link(x, level, wanted, insists=True).spare for x in places)

    def descend(self, level: float, margin: float, stop: float, *, may_yield: bool) -> float:
        """Lay knots from the top towards `stop`, and return the last t.

        Where even a short link fails, the level yields, or else the chain ends.
        """
        best, wanted = self._best, SPARE * margin
        spread = best.value - min(best.t, best.setting.mean)
        shortest = np.sqrt(spread * margin) / 8 if may_yield else spread / 20
        t, stride = self._top, max((self._top - best.t) / 2, shortest)
        while True:
            is_shortest = not self._links or stride <= shortest
            link = self._link(t, level, wanted, insists=may_yield and is_shortest)
            if link.spare >= wanted or (may_yield and is_shortest):
                self._links.append(link)
                level -= max(wanted - link.spare, 0)
                if t <= stop:
                    return t
                # The room to spare shrinks towards the best t, and grows fast beyond it.
                growth = float(np.clip(np.sqrt(max(link.spare, 0) / (2 * wanted)), 0.7, 2))
                stride = (
                    min(growth * stride, max((t - best.t) / 2, stride / 2))
                    if t - best.t > stride / 2
                    else growth * stride
                )
            elif is_shortest:
                return self._links[-1].knot.t if self._links else self._top
            else:
                stride /= 2
            stride = max(stride, shortest)
            t = max(self._links[-1].knot.t - stride, stop)

    def pieces(self) -> tuple[Segment, ...]:
        knots = tuple(link.knot for link in self._links[::-1])
        return (Segment(self._rounding.nodes, self._rounding.offsets, knots),) if knots else ()

    def _link(self, t: float, level: float, wanted: float, *, insists: bool) -> Link:
        """Try to prove `level` from t to the last knot, with `wanted` to spare."""
        last = self._links[-1].base if self._links else None
        stretch, aim = Interval(self._rounding, t, last.t if last else t), level - self._outside
        premium = np.maximum(self._rounding.totals.ravel() - t, 0) / (1 - self._alpha)
        cost, best = premium, None
        for attempt in range(ROUNDS + 1):
            shaped = cost.reshape(self._rounding.totals.shape)
            found = self._programs.decide(
                shaped, aim + wanted - t, wanted / 3, insists=insists and attempt > 0
            )
            knot = Knot(float(t), found.rows, found.multipliers)
            base = surface_of(self._rounding, knot)
            link = Link(knot, base, float((base.values + cost).min()) - aim)
            gained = link.spare - (best.spare if best else -inf)
            if attempt and gained > 0:
                best = link
            short = wanted - link.spare
            is_hopeless = not insists and short > (
                gained if attempt > 1 else 0 if not attempt else 3 * wanted
            )
            if is_hopeless or (attempt and (short <= 0 or gained < wanted / 3)):
                break
            cost = np.minimum(premium, _affordable(stretch, base, last, aim))
        return best or link._replace(spare=-inf)


def _affordable(stretch: Interval, guess: Surface, last: Surface | None, aim: float) -> Array:
    """Return costs so low that any multipliers which reach `aim` on them prove the stretch.

    The guess would just prove an edge if both its ends were raised by some amount. Each node
    must do as well as that for all its edges.
    """
    a, b, c = stretch.along(guess, last or guess)
    # The new knot's weight is w + v s. The need is the greatest (aim - a - b s - c s^2) / weight.
    w, v = (1 - stretch.on[0], stretch.on[0] - stretch.on[1]) if last else (1.0, 0.0)
    a = a - aim
    with np.errstate(all="ignore"):
        turn = (-w + np.sqrt(w**2 - v * (b * w - a * v) / c)) / v
    places = (0, 1 - 1e-6, np.nan_to_num(turn).clip(0, 1 - 1e-6))
    need = np.max([-(a + s * (b + s * c)) / np.maximum(w + v * s, 1e-9) for s in places], axis=0)
    cost = np.full(guess.values.shape, inf)
    for end in (stretch.below, stretch.above):
        np.minimum.at(cost, end, aim - guess.values[end] - need)
    return cost


def offsets_for(best: Incumbent, count: int) -> int:
    """A rounding errs by half a step over this number. A user's copula may be slow to average."""
    is_own = any(isinstance(edge.centre, UserCopula) for edge in best.setting.assumption.binding)
    return min((1 if is_own else 6) * count + 16, MAX_OFFSETS)


def prove_lower(best: Incumbent, count: int) -> float:
    """Offer a proof on about `count` nodes for each risk, if it promises to be the best.

    Return what it proves, or promised.
    """
    setting, alpha = best.setting, best.alpha
    reach = Chain(best, count, (2 * best.t + best.value) / 3).reach(best.t)
    margin = MARGIN * max(best.value - reach, best.size * 1e-6)
    if (level := reach - margin) <= best.proved:
        return level
    stop = max((setting.mean - (1 - alpha) * level) / alpha, setting.least)
    # Far above the best t there is room to spare, so half the nodes will do.
    far = Chain(best, max(count // 2, 3), level + margin)
    joint = far.descend(level, margin, stop, may_yield=False)
    near: tuple[Segment, ...] = ()
    if joint > stop or not far.pieces():
        chain = Chain(best, count, joint)
        chain.descend(level, margin, stop, may_yield=True)
        near = chain.pieces()
    return best.offer_proof(Piecewise(near + far.pieces()))
