"""A law on a grid of bins, with the risks independent within each cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum

import numpy as np

from cvarlib.core import grid
from cvarlib.core.errors import CertificateError
from cvarlib.core.grid import EPSILON, Array, Indices
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.methods.checkerboard.check.lattice import Lattice
from cvarlib_portfolio.methods.checkerboard.check.partition import Partition
from cvarlib_portfolio.methods.common.setting import Attained, Setting, require
from cvarlib_portfolio.methods.common.sums import atoms_of
from cvarlib_portfolio.methods.named.check import atoms_above, cvar_under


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
        stray_mass = self._check_on_grid(partition)
        kept, centre = partition.share_kept(self.pmf), partition.centre
        if is_above and not partition.is_exact:
            total = Lattice(partition, alpha, self.t).total(self.pmf)
        else:  # a cell's mean total lies below its totals in convex order
            total = atoms_of(grid.outer(np.add, partition.means), self.pmf)
        reach = fsum(np.ptp(means) for means in partition.means)
        total = total._replace(slack=total.slack + stray_mass * reach)
        if kept == 1 or centre is None:
            return total.cvar(alpha, is_above=is_above)
        if not is_above:  # CVaR is concave in the law
            own = total.cvar(alpha, is_above=False)
            other = cvar_under(centre, setting.risks, alpha, self.size, is_above=False)
            return Attained(*(kept * np.array(own) + (1 - kept) * np.array(other)).tolist())
        rest = atoms_above(centre, setting.risks, alpha, self.size)
        weights = np.r_[kept * total.weights, (1 - kept) * rest.weights]
        slack = kept * total.slack + (1 - kept) * rest.slack
        mixture = atoms_of(np.r_[total.values, rest.values], weights, slack)
        return mixture.cvar(alpha, is_above=True)

    def _check_on_grid(self, partition: Partition) -> float:
        """Check the marginals, and the bounds that the levels settle. Return the stray mass.

        That is the most that must be moved to make the marginals exact.
        """
        setting = partition.setting
        sure = [x for x in setting.assumption.binding if x not in partition.unsure_bounds]
        limits: dict[str, Array] = {x.side: x.on_grid(partition.levels).clip(0, 1) for x in sure}
        constraints = partition.problem(limits).constraints
        require(self.pmf.shape == constraints.shape, "the law does not fit its bins")
        if not constraints.admits(self.pmf):
            fault = constraints.fault(self.pmf) or "it misses a bound by more than round-off"
            raise CertificateError(f"the law is not feasible: {fault}")
        cells = max(map(len, setting.risks))
        return (2 * len(self.cuts) + 2) * constraints.resolution + EPSILON * cells

    def cdf(self, setting: Setting, levels: Sequence[Array]) -> Array:
        partition = Partition(setting, self.cuts)
        kept, cdf = partition.share_kept(self.pmf), partition.interpolate(self.pmf, levels)
        if kept == 1 or partition.centre is None:
            return cdf
        return kept * cdf + (1 - kept) * partition.centre.on_grid(levels)
