"""The law that a named copula gives the risks, with each way of bounding its CVaR."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import fsum, inf

import numpy as np

from cvarlib.core.errors import CertificateError
from cvarlib.core.grid import EPSILON, Array
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.methods.common.setting import Attained, Setting, require
from cvarlib_portfolio.methods.common.sums import OnAtoms
from cvarlib_portfolio.methods.named.check import factors, half_space
from cvarlib_portfolio.methods.named.check.convolution import cvar_given_factor
from cvarlib_portfolio.methods.named.check.direct import cvar_under
from cvarlib_portfolio.methods.named.check.lattice import Lattice, Transform
from cvarlib_portfolio.risks.cells import Risk

# The most lattice points or atoms, factor values, and slices that a file may ask the checker for.
MAX_POINTS, MAX_VALUES, MAX_SLICES = 2**15, 2**15, 2**18


@dataclass(frozen=True, eq=False)
class UnderCopula(ABC):
    """The law with this `copula`. It is also a proof, where no other law meets the assumption."""

    copula: Copula

    @abstractmethod
    def cvar(self, risks: tuple[Risk, ...], alpha: float, *, is_above: bool) -> Attained:
        """Return a number above, or below, the CVaR of the total."""

    def attains(self, setting: Setting, alpha: float, side: Side) -> Attained:
        is_feasible = not setting.joins and self.copula in setting.assumption.laws_for(
            setting.risks
        )
        require(is_feasible, "the named law is not known to meet the assumption")
        return self.cvar(setting.risks, alpha, is_above=side == "lower")

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        require(self.copula == setting.assumption.only_law, "the bounds leave more than one law")
        return self.cvar(setting.risks, alpha, is_above=side == "upper").value

    def cdf(self, setting: Setting, levels: Sequence[Array]) -> Array:
        return self.copula.on_grid(levels)


@dataclass(frozen=True, eq=False)
class NamedLaw(UnderCopula, OnAtoms):
    """Evaluated from the copula's values, with `size` atoms or nodes for each risk."""

    size: int

    def cvar(self, risks: tuple[Risk, ...], alpha: float, *, is_above: bool) -> Attained:
        return cvar_under(self.copula, risks, alpha, self.size, is_above=is_above)


@dataclass(frozen=True, eq=False)
class OnlyLaw(OnAtoms):
    """Floor and ceiling are one copula, so the CVaR of its `NamedLaw` is both bounds."""

    size: int

    def proves(self, setting: Setting, alpha: float, side: Side) -> float:
        if (copula := setting.assumption.only_law) is None:
            raise CertificateError("the bounds leave more than one law")
        return NamedLaw(copula, self.size).proves(setting, alpha, side)


@dataclass(frozen=True, eq=False)
class FactorLaw(UnderCopula):
    """Evaluated at some `values` of a common factor, and on a `lattice`.

    A Gaussian copula is bounded by the one with the correlations `loadings[i] * loadings[j]`.
    """

    values: Array
    starts: Array
    step: float
    points: int
    atoms: int
    loadings: Array | None = None

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.starts, self.step, self.points, self.atoms)

    def cvar(self, risks: tuple[Risk, ...], alpha: float, *, is_above: bool) -> Attained:
        values, count = self.values, len(risks)
        is_list = values.ndim == 1 and 1 <= len(values) <= MAX_VALUES
        is_orderly = is_list and np.abs(values).max() < 1e4 and (np.diff(values) > 0).all()
        require(is_orderly, "the factor's values are not an increasing list")
        fits = self.starts.shape == (count,) and np.isfinite(self.starts).all()
        is_sized = all(isinstance(x, int) and 2 <= x <= MAX_POINTS for x in self.lattice[2:])
        require(fits and is_sized and 0 < self.lattice.reach < inf, "the lattice makes no sense")
        if self.loadings is not None:
            _check_loadings(self.copula, self.loadings, count, is_above=is_above)
        if (factor := factor_of(self.copula, self.loadings)) is None:
            raise CertificateError(f"no common factor of {self.copula} is known")
        return cvar_given_factor(factor, values, risks, self.lattice, alpha, is_above=is_above)

    def margin(self, alpha: float, end: float) -> float:
        """Return by how much the round-off of another machine's transforms may move an `end`."""
        error = Transform(self.points, len(self.starts), alpha).error(1.0, len(self.values))
        return error / (1 - alpha) * (self.lattice.reach + abs(end - fsum(self.starts)))


@dataclass(frozen=True, eq=False)
class HalfSpaceLaw(UnderCopula):
    """A Gaussian or t law, evaluated from below with each risk's scores cut into `slices`.

    The event is that the scores, summed with these `weights` and standardised, pass `threshold`.
    """

    weights: Array
    threshold: float
    slices: int

    def cvar(self, risks: tuple[Risk, ...], alpha: float, *, is_above: bool) -> Attained:
        require(not is_above, "the mean over an event bounds a CVaR from below only")
        value = fsum(self.parts(risks, alpha))
        # The VaR is only shown. It is put as far along as it is in the risks themselves.
        own = np.array([(x.expectation, x.quantile(alpha), x.cvar(alpha)[0]) for x in risks])
        mean, var, cvar = own.sum(axis=0)
        return Attained(value, float(mean + (value - mean) * (var - mean) / (cvar - mean or 1)))

    def parts(self, risks: tuple[Risk, ...], alpha: float) -> Array:
        """Return a number below each risk's mean over the event."""
        if not isinstance(copula := self.copula, families.Elliptical):
            raise CertificateError(f"{copula} is neither a Gaussian nor a t copula")
        fits = self.weights.shape == (len(risks),) and np.isfinite(self.weights).all()
        require(fits and 2 <= self.slices <= MAX_SLICES, "the half space makes no sense")
        probability = half_space.survival(self.threshold, copula.df) * (1 - half_space.CDF_ERROR)
        require(probability >= 1 - alpha, "the half space is less likely than 1 - alpha")
        return half_space.parts_on_half_space(
            risks,
            copula.correlations(len(risks)),
            copula.df,
            self.weights,
            self.threshold,
            self.slices,
        )


def is_gaussian(copula: Copula) -> bool:
    return isinstance(copula, families.Elliptical) and copula.df is None


def factor_of(copula: Copula, loadings: Array | None = None) -> factors.Factor | None:
    """Return the copula's common factor, if it has one. A Gaussian copula needs `loadings`."""
    if is_gaussian(copula):
        return None if loadings is None else factors.Normal(loadings)
    if isinstance(copula, families.Mirrored):
        original = factor_of(copula.base)
        return original and factors.Mirror(original)
    if not isinstance(copula, families.Archimedean):
        return None
    if copula.theta - families.NEUTRAL[copula.name][0] < factors.LEAST_DEPENDENCE:
        return None
    return factors.ARCHIMEDEAN[copula.name](copula.theta)


def _check_loadings(copula: Copula, loadings: Array, count: int, *, is_above: bool) -> None:
    """Of two Gaussian copulas, the one with the greater correlations has the greater CVaR."""
    if not isinstance(copula, families.Elliptical):
        raise CertificateError(f"{copula} has no loadings")
    is_allowed = (loadings >= 0) & (loadings <= factors.MAX_LOADING)
    require(loadings.shape == (count,) and is_allowed.all(), "the loadings are out of range")
    sign = 1 if is_above else -1
    gaps = np.outer(loadings, loadings) * (1 - sign * 2 * EPSILON) - copula.correlations(count)
    np.fill_diagonal(gaps, 0)
    require((sign * gaps >= 0).all(), "the loadings' correlations do not bound the copula's")
