"""Run one function on many cells, on any executor, keeping each result as soon as it is ready."""

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from compendium.files import ROOT, write

Row = dict[str, Any]


def sweep(
    function: Callable[..., Row],
    cells: Sequence[Row],
    executor: Executor | None = None,
    journal: Path | None = None,
) -> list[Row]:
    """Return `cell | function(**cell)` for each cell, in order. Both must be plain JSON data.

    Without an executor the cells run here, one by one. Those that the folder `journal` holds
    from an interrupted sweep of the same code are not run again.

    >>> sweep(lambda m: {"cells": m**3}, [{"m": 2}, {"m": 3}])
    [{'m': 2, 'cells': 8}, {'m': 3, 'cells': 27}]
    """
    entries = [journal / _entry_name(cell) for cell in cells] if journal else []
    found = {
        at: json.loads(entry.read_text()) for at, entry in enumerate(entries) if entry.exists()
    }
    missing = {at: cell for at, cell in enumerate(cells) if at not in found}
    for at, result in _results(function, missing, executor):
        found[at] = result
        if entries:
            write(entries[at], json.dumps(result))
            print(f"{len(found)}/{len(cells)}", *cells[at].values(), flush=True)
    return [cell | found[at] for at, cell in enumerate(cells)]


@contextmanager
def journal_of(stage: str) -> Iterator[Path]:
    """Yield a stage's journal, and delete it on success so that a forced rerun measures afresh."""
    journal = ROOT / "build" / "journals" / stage
    yield journal
    shutil.rmtree(journal, ignore_errors=True)


def _results(
    function: Callable[..., Row], cells: dict[int, Row], executor: Executor | None
) -> Iterator[tuple[int, Row]]:
    if executor is None:
        yield from ((at, function(**cell)) for at, cell in cells.items())
        return
    futures = {executor.submit(function, **cell): at for at, cell in cells.items()}
    try:
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()


def _entry_name(cell: Row) -> str:
    return sha256(_code_digest() + json.dumps(cell, sort_keys=True).encode()).hexdigest() + ".json"


@cache
def _code_digest() -> bytes:
    patterns = "cvarlib*/**/*.py", "compendium/runs/*.py", "compendium/examples.py"
    sources = sorted(path for pattern in patterns for path in ROOT.glob(pattern))
    return sha256(b"".join(path.read_bytes() for path in sources)).digest()
