"""Bring a grid's bound that an earlier release saved up to today's checker."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from cvarlib.core.errors import CertificateError
from cvarlib.core.grid import EPSILON
from cvarlib.core.problem import candidate_laws, centred
from cvarlib.core.repair import Repair
from cvarlib.proofs.result import Bound, evaluate

# The share of a bound's size by which an earlier bracket may fall short of today's allowances.
LAST_DIGITS = 1e-7


def renewed(stated: Bound, version: int) -> Bound:
    """Return the bound, verified, with its law repaired and its bracket widened if need be.

    Earlier releases allowed less for rounding, and format 1 let a law miss its bounds by 1e-9.
    """
    if version > 1:
        with suppress(CertificateError):
            stated.verify()
            return stated
    problem, pmf = stated.problem, stated.pmf
    replace(stated, bracket=(-inf, inf)).verify()
    if pmf is not None and not problem.constraints.admits(pmf):
        repaired = Repair(problem.constraints, candidate_laws(problem))(pmf)
        pmf = pmf if repaired is None else repaired
    value, t, (low, high) = evaluate(problem, stated.alpha, stated.side, pmf, stated.certificate, 2)
    # A claim that was false by more than rounding is still refused.
    claim = [low, high]
    if pmf is not None:
        claim[stated.side == "lower"] = stated.value
    origin = centred(problem).origin
    slack = LAST_DIGITS * (high - origin) + 8 * EPSILON * abs(origin)
    if not (stated.bracket[0] <= claim[0] + slack and claim[1] - slack <= stated.bracket[1]):
        raise CertificateError(
            f"the law and certificate prove the bracket {(low, high)}, not {stated.bracket}"
        )
    bracket = min(low, stated.bracket[0]), max(high, stated.bracket[1])
    return replace(stated, value=value, t=t, pmf=pmf, bracket=bracket)
