"""Work on one bound of an aggregation tree, with ever more atoms for each subtotal."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial

import numpy as np

from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.sums import MAX_ATOMS
from cvarlib_portfolio.methods.trees.check import Extremes, extreme_steps

FIRST_ATOMS = 64
# In cells of all joins together: the most that is tried unasked, for a fine gap.
CHEAP = 60_000_000


def first_ends(best: Incumbent) -> None:
    _offer(best, FIRST_ATOMS)


def refine(best: Incumbent) -> None:
    """The gap falls like 1 / atoms^2, which says how many to try next."""
    size, joins = FIRST_ATOMS, len(best.setting.joins)
    most = MAX_ATOMS if best.rtol else int(np.clip(np.sqrt(CHEAP / joins), 256, MAX_ATOMS))
    if not is_sharp(best):
        _offer(best, most // 2)
        return
    aim = best.rtol or best.fine
    while size < most and not best.is_within(best.fine):
        size = int(min(size * np.clip(1.12 * np.sqrt(best.gap / aim), 1.2, 12), most))
        _offer(best, size)


def is_sharp(best: Incumbent) -> bool:
    return all(copula.is_positive for *_, copula in extreme_steps(best.setting.joins, best.side))


def _offer(best: Incumbent, size: int) -> None:
    # One changes the law and the other the proof, so they can run side by side.
    with ThreadPoolExecutor(1) as pool:
        law = Extremes(size, rounded=not is_sharp(best))
        offered = pool.submit(copy_context().run, partial(best.offer_law, law))
        if is_sharp(best) or best.side == "upper":
            best.offer_proof(Extremes(size))
        offered.result()
    if best.side == "lower" and not is_sharp(best):
        best.offer_law(Extremes(size))
