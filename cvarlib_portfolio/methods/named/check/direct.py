"""The CVaR of the total under any copula, from its values: join by join, or on a joint grid."""

from collections.abc import Sequence
from math import fsum, prod

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import EPSILON, Array
from cvarlib.core.measures import sorted_tail
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.empirical import Empirical
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.nodes import cuts_at, lay_nodes
from cvarlib_portfolio.methods.common.rounding import Rounding
from cvarlib_portfolio.methods.common.setting import MAX_CELLS, Attained, Setting, require
from cvarlib_portfolio.methods.common.sums import (
    MAX_ATOMS,
    Atoms,
    Step,
    atoms_of,
    subtotals,
)
from cvarlib_portfolio.risks.cells import Risk

# How many times a copula is evaluated on its grid, for each risk. Saved results depend on it.
PARTS = 16


def steps_of(copula: Copula, count: int) -> list[Step] | None:
    """Return the copula as a tree of positive joins, if it is one."""
    if not isinstance(copula, families.Groups):
        return [(0, 1, copula)] if count == 2 and copula.is_positive else None
    steps: list[Step] = []

    def gather(nodes: list[int], joint: Copula) -> int:
        while len(nodes) > 1:
            steps.append((nodes[0], nodes[1], joint))
            nodes = [*nodes[2:], count + len(steps) - 1]
        return nodes[0]

    together = families.comonotone(2)
    gather([gather(list(group), together) for group in copula.parameters], families.independence(2))
    return steps


def cvar_under(
    copula: Copula, risks: Sequence[Risk], alpha: float, size: int, *, is_above: bool
) -> Attained:
    """Return a number above, or below, the CVaR of the total under a copula."""
    require(1 <= size <= MAX_ATOMS, f"a law cannot be evaluated on {size} atoms")
    count = len(risks)
    if copula == families.comonotone(count) or (
        size == 1 and is_above and not isinstance(copula, Empirical)
    ):
        t = fsum(float(risk.quantile(alpha)) for risk in risks)
        return Attained(fsum(risk.cvar(alpha)[is_above] for risk in risks), t)
    if is_above or isinstance(copula, Empirical):
        return atoms_above(copula, risks, alpha, size).cvar(alpha, is_above=is_above)
    if size == 1:
        mean = fsum(risk.expectation for risk in risks)
        return Attained(mean, mean)
    if (steps := steps_of(copula, count)) is not None:
        return subtotals(risks, steps, alpha, size, "contracted")[-1].cvar(alpha, is_above=False)
    return _mean_over_a_tail(copula, risks, alpha, _nodes(copula, risks, alpha, size))


def atoms_above(copula: Copula, risks: Sequence[Risk], alpha: float, size: int) -> Atoms:
    """Return a law whose stop-loss premiums lie above those of the total under a copula."""
    if isinstance(copula, Empirical):
        rows = len(copula.sample)
        weights = np.full(rows, 1 / rows) if copula.weights is None else copula.weights
        return atoms_of(copula.sample.sum(axis=1), weights)
    if (steps := steps_of(copula, len(risks))) is not None:
        return subtotals(risks, steps, alpha, size, "spread")[-1]
    free = Setting(tuple(risks), Assumption(len(risks)))
    rounding = Rounding(free, _nodes(copula, risks, alpha, size), PARTS * len(risks), upwards=True)
    noise = 2 ** len(risks) * (rounding.offsets + 16) * EPSILON * np.ptp(rounding.totals)
    pmf = grid.difference(rounding.average(copula))
    return atoms_of(rounding.totals, pmf, rounding.cut_off() + noise)


def on_bins(copula: Copula, risks: Sequence[Risk], cuts: Sequence[np.ndarray]) -> Array:
    """Return the joint law of the bins that start at these cells."""
    pairs = zip(risks, cuts, strict=True)
    return grid.difference(copula.on_grid([np.r_[risk.levels[at[1:]], 1] for risk, at in pairs]))


def _nodes(copula: Copula, risks: Sequence[Risk], alpha: float, size: int) -> tuple[Array, ...]:
    """Lay nodes up to the comonotone VaR, and again up to a little beyond the VaR seen on those."""
    t = fsum(risk.cvar(alpha)[1] for risk in risks)
    nodes = lay_nodes(risks, alpha, t, size)
    require(prod(map(len, nodes)) <= MAX_CELLS, f"{size} nodes for each risk are too many")
    cuts = [cuts_at(risk, each) for risk, each in zip(risks, nodes, strict=True)]
    means = [risk.bins(at)[0] for risk, at in zip(risks, cuts, strict=True)]
    var = (
        atoms_of(grid.outer(np.add, means), on_bins(copula, risks, cuts))
        .cvar(alpha, is_above=True)
        .t
    )
    # Single precision, so that another machine lays the same nodes.
    return lay_nodes(risks, alpha, float(np.float32(min(var + (t - var) / 10, 1e38))), size)


def _mean_over_a_tail(
    copula: Copula, risks: Sequence[Risk], alpha: float, nodes: Sequence[Array]
) -> Attained:
    """The CVaR is at least the total's mean over any event of probability 1 - alpha.

    The event is made of whole cells. Each risk's bins are then cut finer, one risk at a time, and
    in each part the risk is taken to be as small on the event as it can be.
    """
    cuts = [cuts_at(risk, each) for risk, each in zip(risks, nodes, strict=True)]
    totals = grid.outer(np.add, [risk.bins(at)[0] for risk, at in zip(risks, cuts, strict=True)])
    t, event = tail_event(totals, on_bins(copula, risks, cuts).clip(0), alpha)
    total = 0.0
    for axis, risk in enumerate(risks):
        starts = np.r_[cuts[axis], len(risk)]
        fine = np.unique(
            np.interp(
                np.arange((len(starts) - 1) * PARTS) / PARTS, range(len(starts)), starts
            ).astype(int)
        )
        pmf = on_bins(copula, risks, [*cuts[:axis], fine, *cuts[axis + 1 :]])
        bin_of = np.searchsorted(cuts[axis], fine, "right") - 1
        inside = grid.margin(pmf * event.take(bin_of, axis), axis)
        above = 1 - risk.levels[fine]
        total += (risk.top(above)[0] - risk.top(np.clip(above - inside, 0, above))[1]).sum()
    # The masses are off by units in the last place for each corner of the event's boundary.
    noise = 16 * EPSILON * np.abs(grid.difference(event)).sum() * np.abs(totals).max()
    return Attained(float(total - noise) / (1 - alpha), t)


def tail_event(totals: Array, pmf: Array, alpha: float) -> tuple[float, Array]:
    """Return the VaR, and the share of each outcome that lies in the worst 1 - alpha."""
    by_total = np.argsort(totals, axis=None)
    t = sorted_tail(totals.ravel()[by_total], pmf.ravel()[by_total], alpha)[0]
    tie = 16 * EPSILON * np.abs(totals).max()
    above, at_var = totals > t + tie, np.abs(totals - t) <= tie
    return t, above + at_var * np.clip((1 - alpha - pmf[above].sum()) / pmf[at_var].sum(), 0, 1)
