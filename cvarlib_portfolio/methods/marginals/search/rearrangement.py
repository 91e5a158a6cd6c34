"""The rearrangement algorithm: order each risk against the sum of the others, over and over."""

from fractions import Fraction
from math import inf, lcm

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.methods.common.incumbent import ENOUGH, Incumbent
from cvarlib_portfolio.methods.marginals.check import Rearrangement

# In scenarios: enough to put some in a tail of 0.5%, and as many as sort in a tenth of a second.
FIRST_SIZE, MAX_SIZE = 2000, 1_100_000
# With this growth, all the coarser rearrangements together cost a seventh of the last.
GROWTH = 8
# In scenarios times risks: the most that is tried unasked, and at all.
CHEAP, MOST = 12_000_000, 40_000_000
# Sweeps stop much sooner unless the total is nearly constant, and then each gains little.
MAX_SWEEPS = 40


def offer_rearrangements(best: Incumbent, observed: Array | None) -> None:
    """Offer ever finer rearrangements. Each starts from the last, and the first is always made."""
    risks, rng = best.setting.risks, np.random.default_rng(0)
    whole = _common_size(best)
    size = whole * -(-FIRST_SIZE // whole)
    ranks = np.array([rng.permutation(size) for _ in risks], np.int32)
    if observed is not None and size % len(observed) == 0 and observed.size <= CHEAP / 4:
        # The data may be hedged more exactly than a search would find.
        start = np.argsort(np.argsort(observed.T, axis=1, kind="stable"), axis=1).astype(np.int32)
        _improve(best, _split(start, size // len(observed), rng), rng)
    while not best.is_within(best.fine / 10):
        before = best.value
        _improve(best, ranks, rng)
        is_stuck = whole > 1 and before - best.value < (best.value - best.proved) / 10
        if best.is_reference:
            work = CHEAP / (20 if best.is_within(4 * ENOUGH) else 3)
        else:
            work = CHEAP if best.is_within(ENOUGH) else MOST
        growth = int(min(GROWTH, MAX_SIZE / ranks.shape[1], work / ranks.size))
        if growth < 2 or is_stuck or best.is_within(best.fine / 4) or best.is_out_of_time():
            return
        ranks = _split(ranks, growth, rng)


def _common_size(best: Incumbent) -> int:
    """Return a number of equal bins that cuts no atom, if there is one that is not too large."""
    risks, size = best.setting.risks, 1
    for risk in risks:
        if risk.is_discrete:
            for weight in np.unique(risk.weights)[:50]:
                size = lcm(size, Fraction(weight).limit_denominator(10_000_000).denominator)
        if size * len(risks) > MOST:
            return 1
    return size


def _split(ranks: np.ndarray, parts: int, rng: np.random.Generator) -> np.ndarray:
    """Cut each scenario into so many, whose finer bins come in a random order."""
    offsets = np.broadcast_to(np.arange(parts, dtype=np.int32), (*ranks.shape, parts))
    return (parts * ranks[..., None] + rng.permuted(offsets, axis=2)).reshape(len(ranks), -1)


def _improve(best: Incumbent, ranks: np.ndarray, rng: np.random.Generator) -> None:
    """Sweep, in place, while the CVaR falls. Then offer the law."""
    count, size = ranks.shape
    means = np.array([risk.equal_bins(size)[1] for risk in best.setting.risks])
    losses = np.take_along_axis(means, ranks, axis=1)
    total, rising = losses.sum(axis=0), np.arange(size, dtype=np.int32)
    beyond, last = max(round(size * (1 - best.alpha)), 1), inf
    for _ in range(MAX_SWEEPS):
        for risk in range(count):
            total -= losses[risk]
            by_others = np.argsort(-total)
            ranks[risk, by_others], losses[risk, by_others] = rising, means[risk]
            total += losses[risk]
        tail = np.partition(total, size - beyond)[size - beyond :]
        gain, last = last - tail.mean(), tail.mean()
        is_done = gain < (last - best.proved) / 50 or last - best.proved < 1e-7 * best.size
        if is_done or best.is_out_of_time():
            break
        if count > 3 and ranks.size <= CHEAP / 10:
            _turn_blocks(ranks, losses, rng)
            total = losses.sum(axis=0)
    del means, losses
    at = Rearrangement(ranks, 0.0).objective(best.setting, best.alpha)
    # The spread within the bins raises the best t a little above the scenarios' VaR.
    low = float(tail.min())
    steps = np.r_[0, (at(low) - last) * np.geomspace(1e-3, 1, 14)]
    best.offer_law(Rearrangement(ranks.copy(), float(min(low + steps, key=at))))


def _turn_blocks(ranks: np.ndarray, losses: Array, rng: np.random.Generator) -> None:
    """Order random halves of the risks against each other, which single risks cannot do."""
    total = losses.sum(axis=0)
    for _ in range(3):
        block = rng.permutation(len(ranks))[: len(ranks) // 2]
        part = losses[block].sum(axis=0)
        source = np.empty(len(part), np.intp)
        source[np.argsort(part - total)] = np.argsort(part)
        ranks[block], losses[block] = ranks[block][:, source], losses[block][:, source]
        total += part[source] - part
