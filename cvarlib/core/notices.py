"""Lines on standard error that explain a wait. The outermost caller decides whether they show."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_wanted: ContextVar[bool | None] = ContextVar("notices", default=None)
_shown: set[str] = set()


@contextmanager
def notices(*, wanted: bool) -> Iterator[None]:
    outer = _is_wanted.get()
    token = _is_wanted.set(wanted if outer is None else outer)
    try:
        yield
    finally:
        _is_wanted.reset(token)


def notify_once(message: str) -> None:
    if _is_wanted.get() and sys.stderr and message not in _shown:
        _shown.add(message)
        print(f"cvarlib: {message}", file=sys.stderr, flush=True)
