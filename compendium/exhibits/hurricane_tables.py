"""The tables of the hurricane example, from the solved bounds."""

from math import ceil, floor

import pandas as pd

import cvarlib
from compendium.examples import hurricane

# Quoted from Section 5.2, for the lower bound.
PAPERS = {"m": 100, "alpha": 0.8, "CVaR": 40_600_000, "t": 20_914_036}


def headline(bounds: pd.DataFrame) -> pd.DataFrame:
    """Set both bounds, in whole dollars, beside two plain laws and the paper's figure."""
    m, alpha = int(bounds.m[0]), float(bounds.alpha[0])
    problem, rows = hurricane(m), {}
    for bound in bounds[:2].itertuples():
        rows[f"{bound.side} bound"] = {
            "CVaR": round(bound.value),
            "bracket from": floor(bound.bracket_low),
            "bracket to": ceil(bound.bracket_high),
            "t": round(bound.t),
            "relative gap": f"{bound.gap:.1e}",
            "certified": bound.certified,
        }
    for copula in (cvarlib.independence, cvarlib.comonotone):
        law = problem.law(copula)
        var = cvarlib.var(problem.totals, alpha, law)
        rows[copula.__name__] = {"CVaR": round(problem.cvar(law, alpha)), "t": round(var)}
    if (m, alpha) == (PAPERS["m"], PAPERS["alpha"]):
        rows["the paper's lower bound (quoted)"] = {key: PAPERS[key] for key in ("CVaR", "t")}
    table = pd.DataFrame(rows.values(), pd.Index(rows, name="law"), dtype=object)
    return table.where(table.notna(), "")


def convergence(bounds: pd.DataFrame) -> pd.DataFrame:
    """Return both bounds in USD million under each rule, with the widest gap for each m."""
    values = bounds.pivot(index="m", columns=["side", "rule"], values="value") / 1e6
    columns = {}
    for side in ("lower", "upper"):
        midpoints, means = values[side, "midpoint"], values[side, "mean"]
        columns[f"{side}, midpoints"], columns[f"{side}, bin means"] = midpoints, means
        columns[f"{side} understated (%)"] = 100 * (1 - midpoints / means)
    gaps = bounds.groupby("m").gap.max().map("{:.0e}".format)
    return pd.DataFrame(columns).round(2).assign(**{"widest gap": gaps})
