"""The tables of the hurricane example, from the solved bounds."""

import pandas as pd

import cvarlib
from compendium.examples import hurricane, hurricane_risks
from compendium.exhibits.outputs import outwards
from compendium.exhibits.quoted import PAPER, SCRIPT, is_papers_case

MILLION = 1e6
RULES = {"midpoint": "midpoints", "mean": "bin means"}


def risks() -> pd.DataFrame:
    """Describe each city's loss in USD million, with the scales of the paper and of its script."""
    laws = hurricane_risks()
    columns = {
        "shape": [law.args[0] for law in laws.values()],
        "mean": [law.mean() / MILLION for law in laws.values()],
        "scale": [law.kwds["scale"] / MILLION for law in laws.values()],
        "scale in the script (quoted)": [scale / MILLION for scale in SCRIPT.scales],
        "scale in the paper (quoted)": [scale / MILLION for scale in PAPER.scales],
        "coefficient of variation": [round(law.std() / law.mean(), 2) for law in laws.values()],
    }
    return pd.DataFrame(columns, pd.Index(laws, name="city")).round(3)


def plain_laws(m: int, alpha: float) -> pd.DataFrame:
    """Return the CVaR and the VaR under the floor's own law, and under the ceiling's."""
    problem, rows = hurricane(m), {}
    for name, copula in (("floor", cvarlib.independence), ("ceiling", cvarlib.groups([0], [1, 2]))):
        law = problem.law(copula)
        rows[name] = problem.cvar(law, alpha), cvarlib.var(problem.totals, alpha, law)
    return pd.DataFrame.from_dict(rows, "index", columns=["CVaR", "VaR"])


def headline(bounds: pd.DataFrame, plain: pd.DataFrame) -> pd.DataFrame:
    """Set both bounds, in whole dollars, beside the `plain_laws` and the paper's figure."""
    rows = {}
    for bound in bounds[:2].itertuples():
        bracket = outwards((bound.bracket_low, bound.bracket_high))
        rows[f"{bound.side} bound"] = bracket, f"{bound.t:,.0f}", f"{bound.gap:.1e}"
    for name, cvar, var in plain.itertuples():
        rows[f"the {name}'s law"] = f"{cvar:,.0f}", f"{var:,.0f}", ""
    if is_papers_case(bounds.m[0], bounds.alpha[0]):
        quoted = f"{PAPER.cvar / MILLION} million", f"{PAPER.t:,}", f"{PAPER.rtol:.1e}"
        rows["the paper's lower bound (quoted)"] = quoted
    columns = ["CVaR", "threshold t", "relative width"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="law"), columns)


def convergence(bounds: pd.DataFrame) -> pd.DataFrame:
    """Return the brackets of both bounds under each rule, in USD million."""
    ends = bounds[["bracket_low", "bracket_high"]].to_numpy() / MILLION
    labelled = bounds.assign(
        column=bounds.side + ", " + bounds.rule.map(RULES),
        bracket=[outwards(bracket, 2) for bracket in ends],
    )
    table = labelled.pivot(index="m", columns="column", values="bracket")
    return table[labelled.column.unique()].rename_axis(columns=None).fillna("")


def no_grid(true: pd.Series) -> pd.DataFrame:
    """Return the brackets for the Pareto risks themselves, in USD million."""
    rows = {
        f"{side} bound": (true.alpha, outwards(true[[f"{side}_from", f"{side}_to"]] / MILLION, 2))
        for side in ("lower", "upper")
    }
    return pd.DataFrame(rows.values(), pd.Index(rows, name="no grid"), ["alpha", "CVaR"])
