"""Work on one bound, from the cheapest proofs and laws to the dearest, while time remains."""

from math import prod

import numpy as np

from cvarlib.bounds import lower_bound, upper_bound
from cvarlib.core.grid import Array
from cvarlib_portfolio.dependence.copulas import families, order
from cvarlib_portfolio.methods.checkerboard.check.law import Checkerboard
from cvarlib_portfolio.methods.common.incumbent import ENOUGH, FINE, Incumbent
from cvarlib_portfolio.methods.common.sums import MAX_ATOMS
from cvarlib_portfolio.methods.marginals.search.allocation import best_allocation
from cvarlib_portfolio.methods.marginals.search.rearrangement import rearrange
from cvarlib_portfolio.methods.named.check import NamedLaw, OnlyLaw
from cvarlib_portfolio.methods.named.search import size_for
from cvarlib_portfolio.methods.pairs.check.disjoint import DisjointPairs
from cvarlib_portfolio.methods.refinement import CHEAP_CELLS, solve_on_finer_nodes
from cvarlib_portfolio.methods.rounding.check.rounded import OnNodes, Rounding

# Risks with few values are solved as they are, up to a grid of this size.
EXACT_CELLS = 60_000
# With more risks, a grid has too few nodes for each to prove more than the marginals do.
MAX_LP_RISKS = 7


def first_ends(best: Incumbent) -> None:
    if best.setting.is_free:
        best.offer_law(NamedLaw(families.comonotone(len(best.setting.risks)), 1))
    else:
        cheap_ends(best, 0)


def marginals_only(best: Incumbent, observed: Array | None) -> None:
    """Offer a proof and a rearrangement. The first of each is made whatever the time."""
    if best.side == "lower" and not best.is_within(FINE / 100):
        best.offer_proof(best_allocation(best.setting.risks, best.alpha))
        rearrange(best, observed)


def cheap_ends(best: Incumbent, effort: int) -> None:
    """Offer the named laws, and the proofs that need no LP. More `effort` takes more atoms."""
    setting = best.setting
    assumption, count = setting.assumption, len(setting.risks)
    for law in assumption.laws:
        pairs = [
            (other, law) if best.side == "lower" else (law, other) for other in assumption.laws
        ]
        # Of many risks the better law may be too dear to evaluate, so groups are offered anyway.
        is_beaten = any(a != b and order.is_below(a, b, count) for a, b in pairs)
        if not is_beaten or (count > 4 and isinstance(law, families.Groups)):
            best.offer_law(NamedLaw(law, size_for(law, count, effort)))
    if (only := assumption.only_law) is not None:
        best.offer_proof(OnlyLaw(size_for(only, count, effort)))
    extremes = assumption.extremes(is_floor=best.side == "lower")
    is_countermonotone = count == 2 and best.side == "lower"
    if (extremes or is_countermonotone) and (count == 2 or effort < 2) and count > 1:
        pairs_of_risks = _widest_pairs(best)
        copula = extremes[0] if extremes else families.COUNTERMONOTONE
        size = size_for(copula, 2, effort if len(pairs_of_risks) < 20 else 0)
        best.offer_proof(DisjointPairs(pairs_of_risks, size))


def _widest_pairs(best: Incumbent) -> tuple[tuple[int, int], ...]:
    """Pair the risks off by the size of their tails. A lower bound uses the first pair only."""
    tails = [risk.cvar(best.alpha)[0] - risk.quantile(0) for risk in best.setting.risks]
    ranked = np.argsort(tails)[::-1].tolist()[: 2 if best.side == "lower" else None]
    return tuple((min(pair), max(pair)) for pair in zip(ranked[::2], ranked[1::2], strict=False))


def refine(best: Incumbent) -> None:
    """Narrow the bracket until it is narrow enough, time is up, or nothing more can be tried."""
    setting = best.setting
    risks, assumption = setting.risks, setting.assumption
    is_small = all(risk.is_discrete for risk in risks) and prod(map(len, risks)) <= EXACT_CELLS
    is_few = is_small and prod(map(len, risks)) <= CHEAP_CELLS
    if is_few and not best.is_within(FINE / 1e4):
        _solve_exactly(best)
    # In these cases the bound is the CVaR of one named law, and needs no LP.
    is_named = assumption.only_law is not None or (
        len(risks) == 2 and all(edge.is_copula for edge in assumption.binding)
    )
    for effort in range(1, 4 if is_named else 1 if setting.is_free else 2):
        if best.is_within(best.fine / 10 if effort < 3 else best.fine):
            return
        cheap_ends(best, effort)
    if (
        is_named
        or is_few
        or best.is_reference
        or best.is_within(ENOUGH if setting.is_free else FINE)
    ):
        return
    if len(risks) <= MAX_LP_RISKS:
        solve_on_finer_nodes(best, max(map(len, risks)) // 2 if is_small else MAX_ATOMS)
    if is_small and not best.is_within(ENOUGH):
        _solve_exactly(best)
    if isinstance(best.law, NamedLaw) and not best.is_within(ENOUGH):
        cheap_ends(best, 2)


def _solve_exactly(best: Incumbent) -> None:
    risks = best.setting.risks
    nodes = tuple(risk.mean for risk in risks)
    problem = Rounding(best.setting, nodes, 1, upwards=True).problem
    solve = lower_bound if best.side == "lower" else upper_bound
    rtol = (best.rtol or (FINE / 100 if prod(problem.shape) <= CHEAP_CELLS else FINE)) / 2
    found = solve(problem, best.alpha, rtol, time_limit=max(best.seconds_left, 0), progress=False)
    best.lp_count, best.solver = best.lp_count + found.lp_count, found.solver
    best.offer_proof(OnNodes(nodes, 1, found.certificate))
    if found.pmf is not None and problem.shape == tuple(map(len, risks)):
        cuts = tuple(np.arange(len(risk)) for risk in risks)
        best.offer_law(Checkerboard(cuts, found.pmf, found.t))
