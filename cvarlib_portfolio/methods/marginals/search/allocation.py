"""Share a tail out among the risks so as to prove the most (see `TailAllocation`)."""

from collections.abc import Sequence

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.marginals.check import TailAllocation, carry_over
from cvarlib_portfolio.risks.cells import Risk, Top

# The shares that are tried first, as parts of the tail. Those of many risks are small.
PARTS = np.unique(np.r_[np.linspace(0, 1, 33), np.geomspace(1e-7, 1, 80)])
# Each zoom makes the shares ten times finer. Three take the gain's error below 1e-6.
ZOOMS = 3


def offer_allocation(best: Incumbent) -> None:
    best.offer_proof(best_allocation(best.setting.risks, best.alpha))


def best_allocation(risks: Sequence[Risk], alpha: float) -> TailAllocation:
    """Search the tail's mass on a log scale, for the risks and for their mirror images."""
    mean = sum(risk.expectation for risk in risks)
    sides = [(Top(risk), Top(risk.mirrored())) for risk in risks]
    found: list[tuple[float, TailAllocation]] = []
    for is_mirrored, largest in ((False, 1 - alpha), (True, alpha)):
        turned = [(bottom, top) for top, bottom in sides] if is_mirrored else sides
        masses = np.maximum(largest * np.geomspace(1, 1e-4, 13), 2e-9)
        for zoom in range(ZOOMS):
            shares, tops = _allot(turned, masses, zoom)
            bounds = [
                carry_over(*pair, is_mirrored, mean, alpha)
                for pair in zip(tops, masses, strict=True)
            ]
            at = int(np.argmax(bounds))
            found.append(
                (
                    bounds[at],
                    TailAllocation(float(masses[at]), shares[at] * (1 - 1e-12), is_mirrored),
                )
            )
            if is_mirrored and bounds[at] < found[0][0]:
                break
            around = masses[max(at - 1, 0)], masses[min(at + 1, len(masses) - 1)]
            masses = np.geomspace(*around, 7)
    return max(found, key=lambda pair: pair[0])[1]


def _allot(risks: Sequence[tuple[Top, Top]], masses: Array, zooms: int) -> tuple[Array, Array]:
    """Return the shares of each mass, shape (masses, risks), and the sum of their gains."""
    whole = masses[:, None]

    def gains(tried: Array) -> Array:
        each = zip(risks, np.moveaxis(tried, 1, 0), strict=True)
        return np.stack([top(x)[0] - bottom(whole - x)[1] for (top, bottom), x in each], axis=1)

    tried = np.broadcast_to(whole[..., None] * PARTS, (len(masses), len(risks), len(PARTS)))
    shares = _at_one_price(tried, gains(tried), masses)
    for zoom in range(zooms):
        near = shares[..., None] * (1 + np.linspace(-0.3, 0.3, 33) / 10**zoom)
        tried = np.minimum(near, whole[..., None])
        shares = _at_one_price(tried, gains(tried), masses)
    return shares, gains(shares[..., None]).sum(axis=(1, 2))


def _at_one_price(tried: Array, gains: Array, masses: Array) -> Array:
    """Bisect for the price of mass at which the risks' best choices just use it all up."""

    def chosen(price: Array) -> Array:
        best = (gains - price[:, None, None] * tried).argmax(axis=2)
        return np.take_along_axis(tried, best[..., None], axis=2)[..., 0]

    slopes = np.diff(gains, axis=2) / np.maximum(np.diff(tried, axis=2), 1e-18)
    high = np.maximum(2 * slopes.max(axis=(1, 2)), 1e-200)
    low = 1e-14 * high
    for _ in range(26):
        price = np.sqrt(low) * np.sqrt(high)
        is_over = chosen(price).sum(axis=1) > masses
        low, high = np.where(is_over, price, low), np.where(is_over, high, price)
    # A gain never falls with its share, so what is left goes to those that would take more.
    least = chosen(high)
    more = np.maximum(chosen(low) - least, 0)
    left = (masses - least.sum(axis=1))[:, None]
    shares = least + np.clip(left - (np.cumsum(more, axis=1) - more), 0, more)
    return shares * np.minimum(masses / np.maximum(shares.sum(axis=1), 1e-300), 1)[:, None]
