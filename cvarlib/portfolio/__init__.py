"""Bounds for your own losses. Each name is imported on first use: pandas is slow to load."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cvarlib.portfolio.assessment import assess
    from cvarlib.portfolio.families import clayton, frank, gaussian, gumbel
    from cvarlib.portfolio.reading.losses import read_losses
    from cvarlib.portfolio.storage import load

__all__ = ["assess", "clayton", "frank", "gaussian", "gumbel", "load", "read_losses"]

_HOMES = {"assess": "assessment", "load": "storage", "read_losses": "reading.losses"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'families')}"), name)
