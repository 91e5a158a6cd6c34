"""The tables of the hurricane example, from the solved bounds."""

import pandas as pd

import cvarlib
from compendium.examples import hurricane
from compendium.exhibits.outputs import outwards

# Quoted from Section 5.2, for the lower bound.
PAPERS = {"m": 100, "alpha": 0.8, "CVaR": 40_600_000, "t": 20_914_036}


def headline(bounds: pd.DataFrame) -> pd.DataFrame:
    """Set both bounds, in whole dollars, beside two plain laws and the paper's figure."""
    m, alpha = int(bounds.m[0]), float(bounds.alpha[0])
    problem, rows = hurricane(m), {}
    for bound in bounds[:2].itertuples():
        bracket = outwards((bound.bracket_low, bound.bracket_high))
        rows[f"{bound.side} bound"] = bracket, f"{bound.t:,.0f}", f"{bound.gap:.1e}"
    for copula in (cvarlib.independence, cvarlib.comonotone):
        law = problem.law(copula)
        var = cvarlib.var(problem.totals, alpha, law)
        rows[copula.__name__] = f"{problem.cvar(law, alpha):,.0f}", f"{var:,.0f}", ""
    if (m, alpha) == (PAPERS["m"], PAPERS["alpha"]):
        quoted = f"{PAPERS['CVaR'] / 1e6} million", f"{PAPERS['t']:,}", ""
        rows["the paper's lower bound (quoted)"] = quoted
    columns = ["CVaR", "threshold t", "relative width"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="law"), columns)


def convergence(bounds: pd.DataFrame) -> pd.DataFrame:
    """Return both bounds in USD million under each rule, with the widest gap for each m."""
    values = bounds.pivot(index="m", columns=["side", "rule"], values="value") / 1e6
    rules = {"midpoint": "midpoints", "mean": "bin means"}
    columns = {f"{side}, {rules[rule]}": values[side, rule] for side, rule in values}
    table = pd.DataFrame(columns).map("{:.2f}".format, na_action="ignore").fillna("")
    return table.assign(**{"relative width": bounds.groupby("m").gap.max().map("{:.0e}".format)})
