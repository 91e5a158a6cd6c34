"""The released names of the portfolio tool. Each is also a name of `cvarlib` itself."""

from importlib import import_module
from typing import Any

__all__ = ["assess", "clayton", "frank", "gaussian", "gumbel", "load", "read_losses"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("cvarlib"), name)
