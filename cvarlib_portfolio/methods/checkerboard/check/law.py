"""A law on a grid of bins, with the risks independent within each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum, prod

import numpy as np

from cvarlib.core import grid
from cvarlib.core.grid import EPSILON, Array, Indices
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.methods.checkerboard.check.partition import Partition
from cvarlib_portfolio.methods.common.setting import Attained, Setting, require
from cvarlib_portfolio.methods.common.sums import Atoms, atoms_of
from cvarlib_portfolio.methods.named.check import atoms_above, cvar_under

LATTICE = 2048


class Lattice:
    """Each bin spread over evenly spaced points, on which sums are Fourier transforms."""

    def __init__(self, partition: Partition, alpha: float, t: float) -> None:
        bounded = [risk.bounded() for risk in partition.setting.risks]
        starts = np.array([risk.quantile(1e-6 * (1 - alpha)) for risk, _ in bounded])
        # Beyond its cap a risk alone passes t, so cutting it off there loses nothing.
        caps = np.minimum([risk.high[-1] for risk, _ in bounded], max(t - starts.sum(), 0) + starts)
        step = max((caps - starts).sum(), 1e-300) / (LATTICE - 2 * len(starts))
        self.values, self.slack, spectra = starts.sum() + step * np.arange(LATTICE), 0.0, []
        for (risk, excess), start, cap, cuts, weights in zip(
            bounded, starts, caps, partition.cuts, partition.weights, strict=True
        ):
            bin_of = np.searchsorted(cuts, np.arange(len(risk)), "right") - 1
            up = (risk.mean - risk.low) / np.maximum(risk.high - risk.low, 1e-300)
            values, masses = (
                np.r_[risk.low, risk.high],
                np.r_[1 - up, up] * np.tile(risk.weights, 2),
            )
            self.slack += excess + masses @ np.maximum(values - cap, 0)
            point, share = np.divmod((values.clip(start, cap) - start) / step, 1)
            place, size = np.tile(bin_of, 2) * LATTICE + point.astype(int), len(cuts) * LATTICE
            kernel = np.bincount(place, masses * (1 - share), size) + np.bincount(
                place + 1, masses * share, size
            )
            spectra.append(np.fft.rfft(kernel.reshape(len(cuts), LATTICE) / weights[:, None]))
        self._shape, self._spectra = tuple(map(len, partition.cuts)), spectra
        self.slack += 1e-12 * step * LATTICE

    def _halves(self, part: slice) -> list[np.ndarray]:
        """Return some frequencies for each cell of the first half of the axes, and of the rest."""
        half, halves = len(self._spectra) // 2, []
        for spectra in (self._spectra[:half], self._spectra[half:]):
            product = spectra[0][:, part]
            for spectrum in spectra[1:]:
                product = (product[:, None] * spectrum[:, part]).reshape(-1, product.shape[-1])
            halves.append(product)
        return halves

    @property
    def _parts(self) -> list[slice]:
        return [slice(start, start + 256) for start in range(0, LATTICE // 2 + 1, 256)]

    def total(self, pmf: Array) -> Atoms:
        spectrum = []
        for first, second in map(self._halves, self._parts):
            spectrum.append((first * (pmf.reshape(len(first), -1) @ second)).sum(axis=0))
        return atoms_of(self.values, np.fft.irfft(np.concatenate(spectrum)), self.slack)

    def premiums(self, t: float) -> Array:
        """Return the mean of (Z - t)+ in each cell, less what was cut off."""
        weights = np.fft.rfft(np.maximum(self.values - t, 0)).conj() / LATTICE
        weights[1:-1] *= 2
        total = np.zeros(prod(self._shape))
        for part in self._parts:
            first, second = self._halves(part)
            total += ((first * weights[part]) @ second.T).real.ravel()
        return total.reshape(self._shape)


@dataclass(frozen=True, eq=False)
class Checkerboard:
    """`pmf` on the bins at `cuts`, mixed as far as need be with a band's centre.

    `t` is near its VaR, and `size` says how finely the centre's own law is evaluated.
    """

    cuts: tuple[Indices, ...]
    pmf: Array
    t: float
    size: int = 2

    def attains(self, setting: Setting, alpha: float, side: Side) -> Attained:
        partition, is_above = Partition(setting, self.cuts), side == "lower"
        easy = [edge for edge in setting.assumption.binding if not partition.needs_care(edge)]
        constraints = partition.problem(
            {e.side: e.on_grid(partition.levels).clip(0, 1) for e in easy}
        ).constraints
        require(self.pmf.shape == constraints.shape, "the law does not fit its bins")
        require(
            constraints.admits(self.pmf), f"the law is not feasible: {constraints.fault(self.pmf)}"
        )
        kept = partition.share_kept(self.pmf)
        if is_above and not partition.is_exact:
            total = Lattice(partition, alpha, self.t).total(self.pmf)
        else:  # a cell's mean total lies below its totals in convex order
            total = atoms_of(grid.outer(np.add, partition.means), self.pmf)
        stray = (2 * len(self.cuts) + 2) * constraints.resolution + EPSILON * max(
            map(len, setting.risks)
        )
        reach = fsum(np.ptp(means) for means in partition.means)
        total = total._replace(slack=total.slack + stray * reach)
        if kept == 1 or partition.centre is None:
            return total.cvar(alpha, is_above=is_above)
        if not is_above:  # CVaR is concave in the law
            own = total.cvar(alpha, is_above=False)
            other = cvar_under(partition.centre, setting.risks, alpha, self.size, is_above=False)
            return Attained(*(kept * np.array(own) + (1 - kept) * np.array(other)).tolist())
        centre = atoms_above(partition.centre, setting.risks, alpha, self.size)
        weights = np.r_[kept * total.weights, (1 - kept) * centre.weights]
        slack = kept * total.slack + (1 - kept) * centre.slack
        return atoms_of(np.r_[total.values, centre.values], weights, slack).cvar(
            alpha, is_above=True
        )

    def cdf(self, setting: Setting, levels: Sequence[Array]) -> Array:
        partition = Partition(setting, self.cuts)
        kept, cdf = partition.share_kept(self.pmf), partition.interpolate(self.pmf, levels)
        return cdf if kept == 1 else kept * cdf + (1 - kept) * partition.centre.on_grid(levels)  # type: ignore[union-attr]
