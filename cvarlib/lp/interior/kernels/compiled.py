"""Compile the loops that NumPy would need many passes over the grid for."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums and maxima may be reordered, so that they vectorise. No proof rests on these loops.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if some folder may be written to.

    A kernel calls only kernels of its own file, since a change to another would go unnoticed.
    """
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**OPTIONS)(function))
