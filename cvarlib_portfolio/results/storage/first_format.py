"""Bring a result that was saved in format 1 up to today's checker."""

from dataclasses import replace
from math import inf

from cvarlib.core.grid import EPSILON
from cvarlib.core.problem import centred, plain_laws
from cvarlib.core.repair import Repair
from cvarlib.proofs.result import Bound, evaluate


def renewed(stated: Bound) -> Bound:
    """Format 1 allowed less for rounding, and let a law miss its bounds by 1e-9.

    The law is repaired, and the bracket widened to what is then proved.
    """
    problem, pmf = stated.problem, stated.pmf
    replace(stated, bracket=(-inf, inf)).verify()
    if pmf is not None and not problem.constraints.admits(pmf):
        repaired = Repair(problem.constraints, plain_laws(problem))(pmf)
        pmf = pmf if repaired is None else repaired
    value, t, (low, high) = evaluate(problem, stated.alpha, stated.side, pmf, stated.certificate, 2)
    # A claim that was false by more than rounding is still refused.
    claim = [low, high]
    if pmf is not None:
        claim[stated.side == "lower"] = stated.value
    losses = centred(problem)
    slack = 1e-7 * (high - losses.origin) + 8 * EPSILON * abs(losses.origin)
    if not (stated.bracket[0] <= claim[0] + slack and claim[1] - slack <= stated.bracket[1]):
        raise ValueError(
            f"the law and certificate prove the bracket {(low, high)}, not {stated.bracket}"
        )
    bracket = min(low, stated.bracket[0]), max(high, stated.bracket[1])
    return replace(stated, value=value, t=t, pmf=pmf, bracket=bracket)
