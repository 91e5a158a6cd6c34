"""Read a portfolio's YAML file. Its keys are the options of `read_losses` and `assess`."""

from pathlib import Path
from typing import Any

from cvarlib_portfolio.options import YAML_TYPES as ASSESSING
from cvarlib_portfolio.risks.notation import check_keys, stated_risk
from cvarlib_portfolio.tables.formats.encoding import decode
from cvarlib_portfolio.tables.formats.files import read_bytes
from cvarlib_portfolio.tables.formats.nested import load_yaml
from cvarlib_portfolio.tables.options import YAML_TYPES as READING

MAX_BYTES = 1_000_000

KEYS = {"data": (str,), "risks": (dict,), **READING, **ASSESSING}
# YAML 1.2 takes these for text. Where a switch is expected, they keep their everyday sense.
SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


def read_spec(path: Path) -> dict[str, Any]:
    """Return the options in a file, with `data` as a path and `risks` as distributions."""
    try:
        spec = load_yaml(decode(read_bytes(path, MAX_BYTES), None, []))
        check_keys(spec, KEYS, "the file")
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
        return spec | {
            "risks": {name: stated_risk(name, said) for name, said in spec["risks"].items()}
        }
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None
