"""The computations behind the smaller errata. Hurricane amounts are in USD million."""

import pandas as pd
from scipy import stats

import cvarlib
from compendium.examples import HURRICANE, hurricane, hurricane_risks
from cvarlib.paper import Epigraph, value_function

# Quoted from Section 5.2.
PRINTED_SCALES = 7.92e6, 1.11e7, 7.36e6
# Quoted from runs of the script in the GitHub repository yzinchenko/CVaR: the hurricane lower
# bound in USD for each m, its tolerance, and its answer for {0, 3, 7}, {0, 3, 4} and {0, 3, 7}.
SCRIPT = {6: 28_886_666.88, 8: 30_554_913.02, 10: 31_879_520.61}
SCRIPT_TOLERANCE = 10
SCRIPT_ON_SMALL_RISKS = 14.5185


def authors_script() -> pd.DataFrame:
    """Set the script's results beside the certified lower bounds, in whole dollars."""
    ours = [cvarlib.lower_bound(hurricane(m), 0.8, 5e-9, progress=False).value for m in SCRIPT]
    table = pd.DataFrame({"the script (quoted)": SCRIPT.values(), "ours": ours}, list(SCRIPT))
    table["excess"] = table["the script (quoted)"] - table.ours
    table = table.rename_axis("m").round().astype(int)
    return table.assign(**{"within its tolerance": table.excess.abs() <= SCRIPT_TOLERANCE})


def min_or_max(m: int) -> pd.DataFrame:
    meant = hurricane(m)
    printed = cvarlib.Problem(
        meant.marginals, cvarlib.independence, lambda u: u[:, 0] * u[:, 1:].max(axis=1)
    )
    rows = [
        {"upper cdf": name}
        | {
            bound.__name__.replace("_", " "): bound(problem, 0.8, 1e-7, progress=False).value / 1e6
            for bound in (cvarlib.lower_bound, cvarlib.upper_bound)
        }
        for name, problem in (("with min", meant), ("with max, as printed", printed))
    ]
    return pd.DataFrame(rows).set_index("upper cdf").round(3)


def level_and_scales(m: int) -> pd.DataFrame:
    """Return the CVaR and VaR under independence, for each reading of the paper."""
    shapes = [shape for shape, _ in HURRICANE.values()]
    risks = [stats.lomax(a, scale=scale) for a, scale in zip(shapes, PRINTED_SCALES, strict=True)]
    printed = cvarlib.Problem(cvarlib.Marginal.from_distribution(risk, m) for risk in risks)
    derived, rows = hurricane(m), []
    for scales, problem, alpha in (
        ("from the means", derived, 0.08),
        ("from the means", derived, 0.92),
        ("from the means", derived, 0.8),
        ("as printed", printed, 0.8),
    ):
        law = problem.totals / 1e6, alpha, problem.law(cvarlib.independence)
        rows.append((scales, alpha, cvarlib.cvar(*law), cvarlib.var(*law)))
    return pd.DataFrame(rows, columns=["scales", "alpha", "CVaR", "VaR"]).round(3)


def epigraph_slips(problem: cvarlib.Problem, alpha: float) -> pd.DataFrame:
    """Look at the first tangent step, and at the slope beyond the greatest total."""
    trace = Epigraph("tangent").trace(problem, alpha)
    (left, on_left, slope), (right, on_right, _), (meet, _, new_slope) = trace[:3]
    kept = right - meet if new_slope <= 0 else meet - left
    beyond = value_function(problem, alpha, [right, right + 1])
    figures = {
        "share of the interval that the first tangent step keeps": kept / (right - left),
        "height at which the tangents meet": on_left + slope * (meet - left),
        "the minimum": cvarlib.lower_bound(problem, alpha, progress=False).value,
        "lesser value at the ends": min(on_left, on_right),
        "alpha / (1 - alpha)": alpha / (1 - alpha),
        "slope beyond the greatest total": beyond[1] - beyond[0],
    }
    return pd.Series(figures, name="value").rename_axis("quantity").round(4).to_frame()


def midpoints(m: int, alpha: float) -> pd.DataFrame:
    """Return the mean and the comonotone CVaR of the total, exactly and on each grid."""
    risks = hurricane_risks().values()
    # Beyond q, a Pareto loss of shape a and mean mu exceeds q by mu + q / (a - 1) on average.
    tails = [risk.mean() + risk.ppf(alpha) * risk.args[0] / (risk.args[0] - 1) for risk in risks]
    rows = {"Pareto": (sum(risk.mean() for risk in risks), sum(tails))}
    for name, problem in (("bin means", hurricane(m, "mean")), ("midpoints", hurricane(m))):
        mean = sum(risk.values @ risk.weights for risk in problem.marginals)
        rows[name] = mean, problem.cvar(problem.law(cvarlib.comonotone), alpha)
    table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "comonotone CVaR"]) / 1e6
    return table.rename_axis("risks").round(3)
