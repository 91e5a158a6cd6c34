"""Bounds for your own losses. Each name is imported on first use: pandas is slow to load."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvarlib.copulas.families import clayton, frank, gaussian, gumbel
    from cvarlib.portfolio.assessment import assess
    from cvarlib.portfolio.storage import load
    from cvarlib.tables.losses import read_losses

__all__ = ["assess", "clayton", "frank", "gaussian", "gumbel", "load", "read_losses"]

_HOMES = {
    "assess": "cvarlib.portfolio.assessment",
    "load": "cvarlib.portfolio.storage",
    "read_losses": "cvarlib.tables.losses",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "cvarlib.copulas.families")), name)
