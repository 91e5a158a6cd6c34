"""Compile the loops that NumPy would need many passes over the grid for, and cache them on disk."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache

from cvarlib.core import clock
from cvarlib.core.notices import notify_once

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. No proof rests on these loops.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
}

COMPILING = "compiling the LP engine, which takes about 10 s and does not count against time limits"
NOT_CACHED = (
    "the compiled LP engine cannot be saved, so every run compiles it again: set NUMBA_CACHE_DIR "
    "to a folder that you can write to"
)


class DiskCache(FunctionCache):
    """Numba's cache, for which a damaged or unwritable file is a miss and not an error."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            notify_once(COMPILING)
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # the disk is full, or a damaged index could not be replaced
            notify_once(NOT_CACHED)


class NoCache(NullCache):
    def load_overload(self, signature: Any, context: Any) -> None:
        notify_once(COMPILING)
        notify_once(NOT_CACHED)


def kernel(function: Function) -> Function:
    """Compile on first use, or load from the cache, while the clock of time limits stands still.

    A kernel calls only kernels of its own file, since the cache would miss a change to another.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    dispatcher: Any = numba.njit(**OPTIONS)(function)
    try:
        dispatcher._cache = DiskCache(function)
    except RuntimeError:  # Numba found no folder to write to
        dispatcher._cache = NoCache()
    dispatcher.compile = clock.paused()(dispatcher.compile)
    return cast(Function, dispatcher)
