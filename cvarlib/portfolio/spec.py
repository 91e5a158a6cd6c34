"""Read a portfolio's YAML file. Its keys are the options of `read_losses` and `assess`."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from scipy import stats

from cvarlib.core.marginal import Marginal
from cvarlib.tables.cells import decode, read_bytes

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000

NUMBER, STATEMENT = (int, float), (str, dict)
READING: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(["missing", "totals", "decimal", "delimiter", "encoding", "sheet"], (str,)),
    **{"columns": (list, str), "returns": (bool,), "header_row": (int,)},
}
ASSESSING: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(["lower", "upper", "band"], STATEMENT),
    **dict.fromkeys(["survival_lower", "survival_upper", "survival_band"], STATEMENT),
    **dict.fromkeys(["width", "confidence", "rtol", "time_limit"], NUMBER),
    **{"alpha": (float, int, list), "atoms": (int,), "rule": (str,), "spacing": (str,)},
    **{"tree": STATEMENT, "family": (str,), "sum": (dict, list, str)},
}
KEYS = {"data": (str,), "risks": (dict,), **READING, **ASSESSING}


class Loader(yaml.SafeLoader):
    """A safe loader that refuses repeated keys, and reads 1e-4 as a number and 010 as ten."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if key.tag == "tag:yaml.org,2002:merge" or not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"line {key.start_mark.line + 1}: a key must be a plain name")
            if key.value in seen:
                raise ValueError(f"line {key.start_mark.line + 1}: {key.value!r} is given twice")
            seen.add(key.value)
            key.tag = "tag:yaml.org,2002:str"  # a risk may be called NO or 2024
        return super().construct_mapping(node, deep)


Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"),
    "-+.0123456789",
)
Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


def read_spec(path: Path) -> dict[str, Any]:
    """Return the options in a file, with `data` as a path and `risks` as distributions."""
    try:
        spec = yaml.load(decode(read_bytes(path, MAX_BYTES), None, []), Loader)
        _check_size(spec)
        _check_keys(spec, KEYS, "the file")
        for key, value in spec.items():
            if value is None:
                raise ValueError(f"{key} has no value; give one or remove the line")
            if type(value) not in KEYS[key]:
                kinds = " or ".join(kind.__name__ for kind in KEYS[key])
                raise ValueError(f"{key} must be of type {kinds}; got {str(value)[:80]!r}")
        if ("data" in spec) == ("risks" in spec):
            raise ValueError("give either data (a file of losses) or risks (their distributions)")
        if "data" in spec:
            return spec | {"data": path.parent / Path(spec["data"]).expanduser()}
        return spec | {"risks": {name: _risk(name, said) for name, said in spec["risks"].items()}}
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _check_size(spec: object) -> None:
    """Aliases let a small file stand for a huge one, so count the values as they are used."""
    values = [spec]
    for value in values:
        if isinstance(value, dict | list | tuple):
            values += value.values() if isinstance(value, dict) else value
        if len(values) > MAX_VALUES:
            raise ValueError(f"the file holds more than the limit of {MAX_VALUES:,} values")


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
    family = vars(stats).get(str(parameters.pop("distribution")))
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(
            f"{place}: scipy.stats has no distribution {said['distribution']!r}; common ones are "
            "lognorm, gamma, lomax, genpareto, weibull_min, expon, norm and poisson"
        )
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    scale = ["scale"] if isinstance(family, stats.rv_continuous) else []
    _check_keys(parameters, [*shapes, "loc", *scale], place)
    for key in [*shapes, *parameters]:
        if type(parameters.get(key)) not in NUMBER:
            raise ValueError(f"{place} needs a number for {key}; got {parameters.get(key)!r}")
    distribution = family(**parameters)
    if not distribution.support()[0] <= distribution.support()[1]:
        raise ValueError(f"{place}: {family.name} does not allow the parameters {parameters}")
    return distribution
