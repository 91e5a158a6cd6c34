"""Spread risks over evenly spaced points, on which their sums are Fourier transforms.

A spread keeps the mean, so it can only raise the CVaR of a sum of independent risks.
"""

from collections.abc import Sequence
from math import fsum, prod

import numpy as np

from cvarlib.core.grid import EPSILON, Array, Indices
from cvarlib_portfolio.methods.checkerboard.check.partition import Partition
from cvarlib_portfolio.methods.common.sums import Atoms, atoms_of
from cvarlib_portfolio.risks.cells import Risk

POINTS = 2048
# Frequencies are taken so many at a time, which keeps the products in the cache.
BATCH = 256
# Masses are damped by exp(-DAMPING) over a lattice that stops at t. More would lessen the mass that
# wraps round in a transform, but magnify its round-off.
DAMPING = 6.0


def _cell_ends(risk: Risk) -> tuple[Array, Array]:
    """Return the cells' ends, and the shares of each cell's mass there that keep its mean."""
    up = (risk.mean - risk.low) / np.maximum(risk.high - risk.low, 1e-300)
    return np.stack([risk.low, risk.high]), np.stack([1 - up, up])


def _spread(positions: Array, masses: Array, bin_of: Indices, shape: tuple[int, int]) -> Array:
    """Share each mass between the two whole positions around it. Return a row for each bin."""
    point, share = np.divmod(positions, 1)
    place = (bin_of * shape[1] + point.astype(int)).ravel()
    below = np.bincount(place, (masses * (1 - share)).ravel(), prod(shape))
    above = np.bincount(place + 1, (masses * share).ravel(), prod(shape))
    return np.add(below, above, dtype=float).reshape(shape)


def _start(risk: Risk, alpha: float) -> float:
    """Return a loss so low that raising all lower ones to it barely moves the CVaR."""
    return float(risk.quantile(1e-6 * (1 - alpha)))


class Lattice:
    """The total's law within each cell of a partition, for thresholds up to about `t`."""

    def __init__(self, partition: Partition, alpha: float, t: float) -> None:
        bounded = [risk.bounded() for risk in partition.setting.risks]
        starts = np.array([_start(risk, alpha) for risk, _ in bounded])
        # Beyond its cap a risk alone passes t, so cutting it off there loses nothing.
        caps = np.minimum([risk.high[-1] for risk, _ in bounded], max(t - starts.sum(), 0) + starts)
        step = max((caps - starts).sum(), 1e-300) / (POINTS - 2 * len(starts))
        self.values, self._shape = starts.sum() + step * np.arange(POINTS), partition.shape
        self.cut_off, self.round_off, self._spectra = 0.0, 1e-12 * step * POINTS, []
        for (risk, excess), start, cap, cuts, weights in zip(
            bounded, starts, caps, partition.cuts, partition.weights, strict=True
        ):
            values, shares = _cell_ends(risk)
            masses = shares * risk.weights
            self.cut_off += excess + np.vdot(masses, np.maximum(values - cap, 0))
            bin_of = np.searchsorted(cuts, np.arange(len(risk)), "right") - 1
            positions = (values.clip(start, cap) - start) / step
            by_bin = _spread(positions, masses, bin_of, (len(cuts), POINTS))
            self._spectra.append(np.fft.rfft(by_bin / weights[:, None]))

    def _halves(self, batch: slice) -> list[np.ndarray]:
        """Return some frequencies for each cell of the first half of the axes, and of the rest."""
        half, halves = len(self._spectra) // 2, []
        for spectra in (self._spectra[:half], self._spectra[half:]):
            product = spectra[0][:, batch]
            for spectrum in spectra[1:]:
                product = (product[:, None] * spectrum[:, batch]).reshape(-1, product.shape[-1])
            halves.append(product)
        return halves

    def total(self, pmf: Array) -> Atoms:
        spectrum = []
        for first, second in map(self._halves, _batches(POINTS // 2 + 1)):
            spectrum.append((first * (pmf.reshape(len(first), -1) @ second)).sum(axis=0))
        masses = np.fft.irfft(np.concatenate(spectrum))
        return atoms_of(self.values, masses, self.cut_off + self.round_off)

    def premiums(self, t: float) -> Array:
        """Return the mean of (Z - t)+ in each cell, less what was cut off."""
        weights = np.fft.rfft(np.maximum(self.values - t, 0)).conj() / POINTS
        weights[1:-1] *= 2
        total = np.zeros(prod(self._shape))
        for batch in _batches(len(weights)):
            first, second = self._halves(batch)
            total += ((first * weights[batch]) @ second.T).real.ravel()
        return total.reshape(self._shape)


def _batches(frequencies: int) -> list[slice]:
    return [slice(start, start + BATCH) for start in range(0, frequencies, BATCH)]


class LatticeBelow:
    """Risks that are cut at common `levels`, on `points` values of the total from its least to `t`.

    E (t - Z)+ needs no more, so the steps stay short however many risks there are. What lies beyond
    t is dropped. Mass that wraps round in a transform can only add to that expectation.
    """

    def __init__(
        self, risks: Sequence[Risk], levels: Array, alpha: float, t: float, points: int
    ) -> None:
        starts = [_start(risk, alpha) for risk in risks]
        self._step = max(t - fsum(starts), 1e-290) / (points - 1)
        self.values = fsum(starts) + self._step * np.arange(points)
        self._damping = np.exp(-DAMPING * np.arange(points) / points)
        self.spectra, self.raised = [], 0.0
        for risk, start in zip(risks, starts, strict=True):
            values, masses, bin_of = _in_bins(risk, levels)
            self.raised += risk.mirrored().bounded()[1]
            self.raised += np.vdot(masses, np.maximum(start - values, 0))
            positions = np.minimum(np.maximum(values - start, 0), points * self._step) / self._step
            by_bin = _spread(positions, masses, bin_of, (len(levels), points + 2))[:, :points]
            by_bin /= np.diff(levels, prepend=0)[:, None]
            self.spectra.append(np.fft.rfft(by_bin * self._damping, 2 * points))

    def shortfalls(self, spectra: np.ndarray) -> Array:
        """Return E (t - Z)+ at each t of `values`, for each of some transforms of a total."""
        masses = np.fft.irfft(spectra)[..., : len(self.values)] / self._damping
        cdf = masses.cumsum(axis=-1)
        return self._step * (cdf.cumsum(axis=-1) - cdf)

    def round_off(self, operations: int) -> float:
        """Bound the error of a shortfall, if each frequency went through so many roundings."""
        weights = (self.values[-1] - self.values) / self._damping
        return float(operations * EPSILON * np.linalg.norm(weights))


def _in_bins(risk: Risk, levels: Array) -> tuple[Array, Array, Indices]:
    """Return values, their masses and their bins. Given its bin, they are no better than the risk.

    A cell is spread to its ends. If a level splits it, both parts go to its low end.
    """
    finite = risk.bounded()[0]
    values, shares = _cell_ends(finite)
    edges = np.union1d(risk.levels, levels)
    cell = np.searchsorted(risk.levels[1:-1], edges[:-1], "right")
    is_split = np.bincount(cell)[cell] > 1
    values = np.where(is_split, finite.low[cell], values[:, cell])
    return values, shares[:, cell] * np.diff(edges), np.searchsorted(levels, edges[:-1], "right")
