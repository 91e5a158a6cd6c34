"""Read a portfolio's YAML file. Its keys are the options of `read_losses` and `assess`."""

from pathlib import Path
from typing import Any

from cvarlib_portfolio.dependence.statements import relative_to
from cvarlib_portfolio.options import STATEMENTS
from cvarlib_portfolio.options import YAML_TYPES as ASSESSING
from cvarlib_portfolio.risks.notation import check_keys, stated_risk
from cvarlib_portfolio.tables.formats.encoding import decode
from cvarlib_portfolio.tables.formats.files import read_bytes
from cvarlib_portfolio.tables.options import YAML_TYPES as READING
from cvarlib_portfolio.yaml_values import load_yaml

MAX_BYTES = 1_000_000

KEYS = {"data": (str,), "risks": (dict,), **READING, **ASSESSING}
# YAML 1.2 takes these for text. Where a switch is expected, they keep their everyday sense.
SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


def read_spec(path: Path) -> dict[str, Any]:
    """Return the options in a file, with `risks` as distributions and with paths that hold here."""
    try:
        stated = load_yaml(decode(read_bytes(path, MAX_BYTES), None, []))
        check_keys(stated, KEYS, "the file")
        spec = {key: _typed(key, value) for key, value in stated.items()}
        if ("data" in spec) == ("risks" in spec):
            raise ValueError("give either data (a file of losses) or risks (their distributions)")
        spec |= {key: relative_to(spec[key], path.parent) for key in STATEMENTS if key in spec}
        if "risks" in spec:
            spec["risks"] = {name: stated_risk(name, said) for name, said in spec["risks"].items()}
        else:
            folder = Path() if spec["data"] == "-" else path.parent  # "-" is standard input
            spec["data"] = folder / Path(spec["data"]).expanduser()
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
    return spec


def _typed(key: str, value: Any) -> Any:
    if value is None:
        raise ValueError(f"{key} has no value; give one or remove the line")
    if KEYS[key] == (bool,) and isinstance(value, str):
        value = SWITCHES.get(value.lower(), value)
    if type(value) not in KEYS[key]:
        kinds = " or ".join(kind.__name__ for kind in KEYS[key])
        raise ValueError(f"{key} must be of type {kinds}; got {str(value)[:80]!r}")
    return value
