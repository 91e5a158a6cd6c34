"""Risks on a few hundred atoms, and the Fourier transforms that add them up on a lattice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import asinh, log, log2
from typing import NamedTuple

import numpy as np
from scipy import fft

from cvarlib.core.grid import EPSILON, Array
from cvarlib_portfolio.risks.cells import Risk

# So many numbers are transformed at a time, which keeps them in the cache.
BLOCK = 65_536


class Thinned(NamedTuple):
    """A discrete risk with the atoms origin + values, at these `positions` on a lattice."""

    origin: float
    values: Array
    weights: Array
    positions: Array
    # The mean of what was cut off at the top.
    excess: float = 0.0


class Lattice(NamedTuple):
    """Risk k has the points starts[k] + step * j, for j from 0 to `points`, and so many `atoms`."""

    starts: Array
    step: float
    points: int
    atoms: int

    @property
    def reach(self) -> float:
        return self.step * self.points

    def thin(self, risks: Sequence[Risk], *, is_above: bool) -> list[Thinned]:
        """Return risks whose stop-loss premiums lie above, or below, those of `risks`."""
        thin = self._spread if is_above else self._contract
        return [thin(*pair) for pair in zip(risks, self.starts.tolist(), strict=True)]

    def _spread(self, risk: Risk, start: float) -> Thinned:
        """Spread each cell to its two ends, and each end to two nodes, keeping the mean."""
        risk, excess = risk.bounded()
        widths = np.maximum(risk.high - risk.low, 1e-300)
        at_high = risk.weights * np.clip((risk.mean - risk.low) / widths, 0, 1)
        ends, masses = np.r_[risk.low, risk.high] - start, np.r_[risk.weights - at_high, at_high]
        excess += float(masses @ np.maximum(ends - self.reach, 0))
        nodes = self._nodes(risk, start, ends[-1])
        places = np.interp(ends, nodes, np.arange(len(nodes)))
        left = places.astype(int)
        raised = masses * (places - left)
        weights = np.bincount(np.r_[left, left + 1], np.r_[masses - raised, raised]).astype(float)
        values = nodes[kept := np.flatnonzero(weights)]
        return Thinned(start, values, weights[kept], values / self.step, excess)

    def _contract(self, risk: Risk, start: float) -> Thinned:
        """Merge the cells from each node to the next into their mean."""
        nodes = self._nodes(risk, start, risk.mean[-1] - start)
        bin_of = np.searchsorted(nodes, risk.mean - start, "right")
        means, weights = risk.bins(np.flatnonzero(np.diff(bin_of, prepend=-1)))
        positions = np.clip(means - start, 0, self.reach) / self.step
        return Thinned(float(means[0]), means - means[0], weights, positions)

    def _nodes(self, risk: Risk, start: float, top: float) -> Array:
        """Return distances from `start`: even near the mean, and geometric in the tails."""
        if risk.is_discrete and len(risk) <= self.atoms:
            return np.unique(np.clip(risk.mean - start, 0, self.reach))
        top, centre = np.clip(top, 0, self.reach), risk.expectation - start
        unit = max(2 * risk.weights @ np.abs(risk.mean - risk.expectation), 1e-9 * top, 1e-290)
        angles = np.linspace(asinh(-centre / unit), asinh((top - centre) / unit), self.atoms)
        return np.unique(np.r_[0, np.clip(centre + unit * np.sinh(angles[1:-1]), 0, top), top])


@dataclass(frozen=True)
class Transform:
    """The Fourier transform of laws on the first `points` of a lattice, for `count` risks.

    A sum that passes the transform's length wraps round to its start. Mass at place j is therefore
    damped by exp(-damping * j / length) before the transform and restored after it, which leaves
    exp(-damping) of what wrapped, but magnifies the round-off.
    """

    points: int
    count: int
    alpha: float

    @cached_property
    def length(self) -> int:
        """Half as long again as the lattice, in a size that is quick to transform."""
        return int(fft.next_fast_len(self.points * 3 // 2 + 1, real=True))

    @property
    def round_off(self) -> float:
        """A bound on the 2-norm of the error in the damped law of a sum.

        One transform of a vector errs by less than 4 log2(length) EPSILON of its norm (Higham,
        Accuracy and Stability of Numerical Algorithms, Theorem 24.2). This allows twice that.
        """
        return 8 * EPSILON * (log2(self.length) + 1) * (self.count + 1)

    @property
    def damping(self) -> float:
        """Balance exp(-d) against the round-off, about 30 exp(2 d / 3) round_off / (1 - alpha)."""
        return max(0.6 * log((1 - self.alpha) / (30 * self.round_off)), 1.0)

    @cached_property
    def damp(self) -> Array:
        return np.exp(-self.damping / self.length * np.arange(self.points))

    def forward(self, positions: Array, masses: Array) -> Array:
        """Transform each row of `masses`, with each atom split between two places by its position.

        What lands on the last point is left out: no sum that holds it is among the first `points`.
        """
        left = positions.astype(int)
        places, shares = np.r_[left, left + 1], np.r_[1 - (positions - left), positions - left]
        shares *= np.r_[self.damp, 0, 0][places]
        cells = np.add.outer(self.length * np.arange(len(masses)), np.minimum(places, self.points))
        parts = np.concatenate([masses, masses], axis=1) * shares
        damped = np.bincount(cells.ravel(), parts.ravel(), len(masses) * self.length)
        return fft.rfft(damped.reshape(-1, self.length))

    def back(self, spectrum: Array) -> Array:
        return fft.irfft(spectrum, self.length)[..., : self.points] / self.damp

    def error(self, weights: Array | float, terms: int) -> float:
        """Bound the round-off in `weights @ back(a mixture of so many terms)`."""
        transforms = (self.round_off + terms * EPSILON) * np.linalg.norm(weights / self.damp)
        return float(transforms + 2 * EPSILON * self.points * np.max(weights))

    def blocks(self, count: int) -> Iterator[slice]:
        rows = max(BLOCK // max(self.length, 512), 1)
        return (slice(start, start + rows) for start in range(0, count, rows))
