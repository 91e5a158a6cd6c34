"""What surrounds the work on a bound: its line of progress, and its use of threads."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from cvarlib.proofs.certificate import Side


@cache
def _blas() -> ThreadpoolController:
    """Look for the loaded libraries only once: it takes longer than a small problem."""
    import scipy.linalg  # noqa: F401  (its BLAS must be among them)

    return ThreadpoolController()


@contextmanager
def working_on(side: Side, progress: bool | None) -> Iterator[Callable[[int, float], None]]:
    """Yield a function that shows the number of LPs and the gap so far."""
    is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    line = tqdm(
        desc=f"{side} bound",
        bar_format="{desc}: {elapsed}{postfix}",
        disable=not (is_watched if progress is None else progress),
        delay=2 if progress is None else 0,
        mininterval=0.2 if is_watched else 5,
        miniters=0,
    )

    def show(lp_count: int, gap: float) -> None:
        line.set_postfix_str(f"{lp_count} LPs, gap {gap:.1e}", refresh=False)
        line.update(0)

    # NumPy and SciPy each bring a BLAS, whose threads would fight each other and the engine's.
    with line, _blas().limit(limits=1):
        yield show
