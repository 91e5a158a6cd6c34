"""A risk as a portfolio's YAML file states it."""

import math
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

from scipy import stats

from cvarlib.core.marginal import Marginal

NUMBER = (int, float)
EVERYDAY_NAMES = {
    **{"lognormal": "lognorm", "normal": "norm", "gaussian": "norm", "exponential": "expon"},
    **{"weibull": "weibull_min", "binomial": "binom", "negativebinomial": "nbinom"},
    **{"generalizedpareto": "genpareto", "generalisedpareto": "genpareto", "gpd": "genpareto"},
    **{"inversegaussian": "invgauss", "studentt": "t", "loglogistic": "fisk"},
}


def check_keys(given: object, known: Collection[str], place: str) -> None:
    if not isinstance(given, Mapping):
        raise ValueError(f"{place} must hold lines of the form 'key: value'")
    for key in given:
        if key not in known:
            close = get_close_matches(key.lower(), known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
            raise ValueError(f"unknown key {key!r} in {place}; {hint}")


def stated_risk(name: str, said: Any) -> Any:
    place = f"risk {name!r}"
    if not isinstance(said, dict) or not said.keys() & {"distribution", "values"}:
        raise ValueError(f"{place} needs a distribution and its parameters, or values")
    if "distribution" not in said:
        check_keys(said, ["values", "weights"], place)
        try:
            return Marginal(**said)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    parameters = dict(said)
    called = str(parameters.pop("distribution")).lower()
    family = vars(stats).get(EVERYDAY_NAMES.get("".join(filter(str.isalpha, called)), called))
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"{place}: scipy.stats has no distribution {said['distribution']!r}; common ones are "
            "lognorm, gamma, lomax, genpareto, weibull_min, expon, norm and poisson"
        )
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    scale = ["scale"] if isinstance(family, stats.rv_continuous) else []
    is_by_moments = bool(parameters.keys() & {"mean", "cv", "sd"})
    check_keys(
        parameters, ["mean", "cv", "sd"] if is_by_moments else [*shapes, "loc", *scale], place
    )
    for key in ["mean", *parameters] if is_by_moments else [*shapes, *parameters]:
        if type(value := parameters.get(key)) not in NUMBER:
            advice = "; write it with no commas" * (isinstance(value, str) and "," in value)
            raise ValueError(f"{place} needs a number for {key}; got {value!r}{advice}")
    if is_by_moments:
        parameters = _from_moments(family.name, place, **parameters)
    distribution = family(**parameters)
    if not distribution.support()[0] <= distribution.support()[1]:
        raise ValueError(f"{place}: {family.name} does not allow the parameters {parameters}")
    return distribution


def _from_moments(family: str, place: str, mean: float, **spread: float) -> dict[str, float]:
    """Return SciPy's parameters for a mean, and a standard deviation `sd` or `cv` = sd / mean."""
    if family not in ("norm", "lognorm", "gamma", "pareto", "lomax"):
        raise ValueError(f"{place}: mean is for normal, lognormal, gamma, pareto and lomax only")
    if len(spread) != 1:
        raise ValueError(f"{place} needs either cv or sd beside its mean")
    sd = spread["sd"] if "sd" in spread else spread["cv"] * mean
    if family == "norm" and "sd" in spread and 0 < sd < math.inf and math.isfinite(mean):
        return {"loc": mean, "scale": sd}
    if not (0 < mean < math.inf and 1e-100 < sd / mean < 1e100):
        raise ValueError(f"{place} needs a positive mean and spread; got {mean} and {spread}")
    squared = (sd / mean) ** 2
    match family:
        case "norm":
            return {"loc": mean, "scale": sd}
        case "lognorm":
            return {"s": math.sqrt(math.log1p(squared)), "scale": mean / math.sqrt(1 + squared)}
        case "gamma":
            return {"a": 1 / squared, "scale": mean * squared}
        case "pareto":
            shape = 1 + math.sqrt(1 + 1 / squared)
            return {"b": shape, "scale": mean * (shape - 1) / shape}
    if squared <= 1:
        raise ValueError(f"{place}: a lomax has a cv above 1; got {sd / mean:g}")
    shape = 2 * squared / (squared - 1)
    return {"c": shape, "scale": mean * (shape - 1)}
