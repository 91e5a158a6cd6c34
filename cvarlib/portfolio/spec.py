"""Read a portfolio's YAML file. Its keys are the options of `read_losses` and `assess`."""

import math
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from scipy import stats

from cvarlib.core.marginal import Marginal
from cvarlib.tables.formats.encoding import decode
from cvarlib.tables.formats.files import read_bytes
from cvarlib.tables.formats.nested import load_yaml

MAX_BYTES = 1_000_000

NUMBER, STATEMENT = (int, float), (str, dict)
READING: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(["missing", "totals", "units", "decimal", "delimiter", "encoding"], (str,)),
    **dict.fromkeys(["period", "risk", "loss", "weights", "pmf", "return_periods"], (str, int)),
    **{"columns": (list, str), "where": (str, list, dict), "periods": (int, str, list)},
    **{"returns": (bool,), "transpose": (bool,), "header_row": (int,), "sheet": (str, int)},
}
ASSESSING: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(["lower", "upper", "band"], STATEMENT),
    **dict.fromkeys(["survival_lower", "survival_upper", "survival_band"], STATEMENT),
    **dict.fromkeys(["width", "confidence", "rtol", "time_limit"], NUMBER),
    **{"alpha": (float, int, list), "atoms": (int,), "rule": (str,), "spacing": (str,)},
    **{"tree": STATEMENT, "family": (str,), "sum": (dict, list, str)},
}
KEYS = {"data": (str,), "risks": (dict,), **READING, **ASSESSING}
# YAML 1.2 takes these for text. Where a switch is expected, they keep their everyday sense.
SWITCHES = {"yes": True, "on": True, "no": False, "off": False}
EVERYDAY_NAMES = {
    **{"lognormal": "lognorm", "normal": "norm", "gaussian": "norm", "exponential": "expon"},
    **{"weibull": "weibull_min", "binomial": "binom", "negativebinomial": "nbinom"},
    **{"generalizedpareto": "genpareto", "generalisedpareto": "genpareto", "gpd": "genpareto"},
    **{"inversegaussian": "invgauss", "studentt": "t", "loglogistic": "fisk"},
}


def read_spec(path: Path) -> dict[str, Any]:
    """Return the options in a file, with `data` as a path and `risks` as distributions."""
    try:
        spec = load_yaml(decode(read_bytes(path, MAX_BYTES), None, []))
        _check_keys(spec, KEYS, "the file")
        for key, value in spec.items():
            if value is None:
                raise ValueError(f"{key} has no value; give one or remove the line")
            if KEYS[key] == (bool,) and isinstance(value, str):
                spec[key] = value = SWITCHES.get(value.lower(), value)
            if type(value) not in KEYS[key]:
                kinds = " or ".join(kind.__name__ for kind in KEYS[key])
                raise ValueError(f"{key} must be of type {kinds}; got {str(value)[:80]!r}")
        if ("data" in spec) == ("risks" in spec):
            raise ValueError("give either data (a file of losses) or risks (their distributions)")
        if spec.get("data") == "-":
            return spec | {"data": Path("-")}
        if "data" in spec:
            return spec | {"data": path.parent / Path(spec["data"]).expanduser()}
        return spec | {"risks": {name: _risk(name, said) for name, said in spec["risks"].items()}}
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _check_keys(given: object, known: Collection[str], place: str) -> None:
    if not isinstance(given, Mapping):
        raise ValueError(f"{place} must hold lines of the form 'key: value'")
    for key in given:
        if key not in known:
            close = get_close_matches(key.lower(), known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
            raise ValueError(f"unknown key {key!r} in {place}; {hint}")


def _risk(name: str, said: Any) -> Any:
    place = f"risk {name!r}"
    if not isinstance(said, dict) or not said.keys() & {"distribution", "values"}:
        raise ValueError(f"{place} needs a distribution and its parameters, or values")
    if "distribution" not in said:
        _check_keys(said, ["values", "weights"], place)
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
    _check_keys(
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
