"""The clock of every time limit. It stands still while the engine's loops are being compiled."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from threading import RLock

_deadline = ContextVar("deadline", default=inf)
_pausing = RLock()
# The seconds spent in pauses so far, and the time that the clock shows during a pause.
_state: tuple[float, float | None] = 0.0, None


def now() -> float:
    """Return `time.monotonic()`, less the time spent in pauses."""
    lost, frozen = _state
    return time.monotonic() - lost if frozen is None else frozen


@contextmanager
def paused() -> Iterator[None]:
    """Stop the clock for all threads. Pauses may nest, and those of two threads take turns."""
    global _state
    with _pausing:
        (lost, outer), frozen = _state, now()
        _state = lost, frozen
        try:
            yield
        finally:
            _state = time.monotonic() - frozen, outer


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Make `check_time` raise `TimeoutError` once `now()` passes `deadline`."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """Long set-up calls this between its steps, since a copula may take any time."""
    if _deadline.get() < inf and now() >= _deadline.get():
        raise TimeoutError
