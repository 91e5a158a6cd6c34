"""Where things are, and how they are read and written."""

from pathlib import Path
from typing import Any

import pandas as pd
from ruamel.yaml import YAML

from cvarlib.core.atomic import replacing

ROOT = Path(__file__).resolve().parents[1]
RUNS = ROOT / "data" / "runs"


def parameters(name: str = "params.yaml") -> dict[str, Any]:
    """Read params.yaml as DVC does. In the older YAML of PyYAML, 1e-9 would be a string."""
    return YAML(typ="safe", pure=True).load(ROOT / name)


def write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def write_csv(path: Path, table: pd.DataFrame, digits: int | None = 12) -> None:
    """With `digits` None nothing is rounded, so that the end of a bracket stays a bound."""
    float_format = f"%.{digits}g" if digits else None
    write(path, table.to_csv(index=False, float_format=float_format, lineterminator="\n"))
