"""A bracket that holds for the risks as they were given."""

from dataclasses import dataclass
from math import inf, isnan, nan, prod

from cvarlib.core.errors import CertificateError
from cvarlib.core.text import bracket_text
from cvarlib.proofs.certificate import Side
from cvarlib.proofs.result import Bound
from cvarlib_portfolio.methods.common.setting import Law, Proof, Setting, require
from cvarlib_portfolio.methods.common.sums import FEWEST_ATOMS, OnAtoms
from cvarlib_portfolio.methods.common.trivial import Trivial, WithoutAssumption


@dataclass(frozen=True, eq=False, repr=False)
class TrueBound(Bound):
    """A `Bound` whose bracket holds the sharp bound of `setting`, and not of a grid.

    `law` has a CVaR of `value` or better, and the proofs in `certificate` give the other end.
    `pmf` shows that law on the grid of `problem`; both are None where no grid would hold it.
    `rtol` counts towards `certified` only if it `is_required`.
    """

    certificate: tuple[Proof, ...]  # type: ignore[assignment]
    setting: Setting
    law: Law | None
    is_required: bool

    @property
    def gap(self) -> float:
        """The bracket's width, relative to the size of the bound (see `size_of`)."""
        if self.law is None:
            return inf
        size = size_of(
            self.value, self.setting, Trivial().proves(self.setting, self.alpha, "upper")
        )
        return float(width_of(self.bracket, self.setting) / size)

    @property
    def certified(self) -> bool:
        """Whether both ends are proved, as closely as was required."""
        return self.law is not None and (not self.is_required or self.gap <= self.rtol)

    @property
    def status(self) -> str:
        if self.is_required or self.law is None:
            return super().status
        return "certified"

    def verify(self) -> bool:
        """Check the law and the bracket again, with no solver.

        Return True, or raise `CertificateError`.
        """
        if self.side not in ("lower", "upper") or not 0 < self.alpha < 1:
            raise CertificateError(f"there is no {self.side!r} bound at alpha {self.alpha!r}")
        terms = self.setting, self.alpha, self.side
        ends = [proof.proves(*terms) for proof in (Trivial(), *self.certificate)]
        require(not any(map(isnan, ends)), "a proof gives no number")
        value = nan if self.law is None else self.law.attains(*terms).value
        proved = max(ends) if self.side == "lower" else min(ends)
        low, high = bracket_of(*terms, proved, value)
        require(low <= high, "the certificate proves that no law meets the bounds")
        is_same = abs(value - self.value) <= margin_for(self.law, self.setting, self.alpha, value)
        require(
            is_same or (self.law is None and isnan(self.value)),
            f"the law's CVaR is {float(value)!r}, not {self.value!r}",
        )
        require(
            self.bracket[0] <= low and high <= self.bracket[1],
            f"the law and certificate prove the bracket {(low, high)}, not {self.bracket}",
        )
        return True

    def _summary(self) -> tuple[str, dict[str, str]]:
        title, rows = super()._summary()
        width = "" if self.law is None else f", {100 * self.gap:.2g}% wide"
        return title, rows | {"bracket": bracket_text(self.bracket), "status": self.status + width}


def bracket_of(
    setting: Setting, alpha: float, side: Side, proved: float, value: float
) -> tuple[float, float]:
    """Return the bracket from a proof and a law's `value`, which is NaN if there is no law."""
    if isnan(value):
        value = Trivial().proves(setting, alpha, "upper" if side == "lower" else "lower")
    low, high = (proved, value) if side == "lower" else (value, proved)
    return float(low - setting.allowance(alpha)), float(high + setting.allowance(alpha))


def width_of(bracket: tuple[float, float], setting: Setting) -> float:
    """Return a bracket's width. A constant total has none but what rounding gave it."""
    is_constant = all(len(risk) == 1 and risk.is_discrete for risk in setting.risks)
    return 0.0 if is_constant else bracket[1] - bracket[0]


def size_of(value: float, setting: Setting, most: float) -> float:
    """Return what a width is measured against: the bound's own size, with two amendments.

    It is at most the excess over the least total, so that a constant added to the losses buys no
    slack. It is at least a tenth of the way from the mean to `most`, so that zero has a size.
    """
    return max(min(abs(value), value - setting.least), (most - setting.mean) / 10, 1e-300)


def margin_for(evidence: object, setting: Setting, alpha: float, end: float) -> float:
    """Return by how much a stated end is loosened, so that another machine can confirm it.

    Its last digits may differ, and a sum kept on so many atoms may then be cut at other places.
    """
    if isinstance(evidence, WithoutAssumption):
        evidence = evidence.proof
    share, risks = 1e-11, setting.risks
    if isinstance(evidence, OnAtoms) and evidence.size >= FEWEST_ATOMS:
        is_exact = all(x.is_discrete for x in risks) and prod(map(len, risks)) <= evidence.size
        share += 0 if is_exact else (0.4 + 0.02 * len(risks)) / evidence.size**2
    return share * abs(end - setting.mean) + 1e-14 * setting.extent / (1 - alpha)
