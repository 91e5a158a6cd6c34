"""The best proof and the best law found so far, for one bound."""

from collections.abc import Callable
from math import nan

from cvarlib.core import clock
from cvarlib.core.errors import InfeasibleError
from cvarlib.proofs.certificate import Side
from cvarlib_portfolio.methods.common.bracket import (
    TrueBound,
    bracket_of,
    margin_for,
    size_of,
    width_of,
)
from cvarlib_portfolio.methods.common.setting import Attained, Law, Proof, Setting
from cvarlib_portfolio.methods.common.trivial import Trivial

# With no rtol, work goes on to the first of these gaps, and to the second where that is cheap.
ENOUGH, FINE = 5e-3, 1e-4


class Incumbent:
    """Everything offered is checked as `verify` will check it, so a stop at any time is safe."""

    def __init__(
        self,
        setting: Setting,
        alpha: float,
        side: Side,
        rtol: float | None,
        deadline: float,
        is_reference: bool = False,
    ) -> None:
        # A bound that is only shown beside the one asked for gets less work.
        self.is_reference, self.fine = is_reference, 20 * FINE if is_reference else FINE
        self.setting, self.alpha, self.side = setting, alpha, side
        self.rtol, self.deadline, self._started = rtol, deadline, clock.now()
        self.sign = 1 if side == "lower" else -1
        self.most = Trivial().proves(setting, alpha, "upper")
        self._proof: tuple[float, Proof] = Trivial().proves(setting, alpha, side), Trivial()
        # A proof that is not the best for all t may still be so for some.
        self.offered: list[Proof] = []
        self._law: tuple[float, float, Law | None] = nan, nan, None
        self.lp_count, self.solver = 0, "none"
        # The sum over the LPs so far of a power of their cells, which stands in for the time.
        self.work = 0.0
        self.was_cut_short = False
        self.show: Callable[[int, float], None] = lambda lp_count, gap: None

    @property
    def proved(self) -> float:
        return self._proof[0]

    @property
    def proof(self) -> Proof:
        return self._proof[1]

    @property
    def law(self) -> Law | None:
        return self._law[2]

    @property
    def value(self) -> float:
        """The law's CVaR or, without one, the worst that any law could give."""
        if self.law is None:
            return self.most if self.side == "lower" else self.setting.mean
        return self._law[0]

    @property
    def t(self) -> float:
        if self.law is None:
            return sum(float(risk.quantile(self.alpha)) for risk in self.setting.risks)
        return self._law[1]

    @property
    def top(self) -> float:
        """A threshold safely above the VaR of any better law, for grids that must reach it."""
        return (3 * self.t + self.value) / 4

    @property
    def size(self) -> float:
        return size_of(self.value, self.setting, self.most)

    @property
    def gap(self) -> float:
        return abs(self.value - self.proved) / self.size

    def is_within(self, default: float) -> bool:
        """Whether the gap has reached `rtol`, or `default` if none was asked for."""
        if self.law is None or self.gap > (self.rtol or default):
            return False
        # No more work can take off the allowance.
        width = width_of(self._bracket(), self.setting) / self.size
        return width <= (self.rtol or default) or self.gap <= width / 10

    @property
    def seconds_left(self) -> float:
        return self.deadline - clock.now()

    def is_out_of_time(self) -> bool:
        """Ask before a step that a time limit may cancel. The answer yes is remembered."""
        self.was_cut_short |= self.seconds_left <= 0
        return self.was_cut_short

    def offer_proof(self, proof: Proof, proved: float | None = None) -> float:
        """Keep a proof if it is the best. `proved` spares the check, if it was just made."""
        if proved is None:
            proved = proof.proves(self.setting, self.alpha, self.side)
        self.offered.append(proof)
        if self.sign * proved > self.sign * self.proved:
            self._proof = proved, proof
        self.show(self.lp_count, self.gap)
        return proved

    def offer_law(self, law: Law, attained: Attained | None = None) -> float:
        value, t = attained or law.attains(self.setting, self.alpha, self.side)
        if self.law is None or self.sign * value < self.sign * self.value:
            self._law = value, t, law
        self.show(self.lp_count, self.gap)
        return value

    def _bracket(self) -> tuple[float, float]:
        terms, value = (self.setting, self.alpha), self._law[0]
        proved = self.proved - self.sign * margin_for(self.proof, *terms, self.proved)
        attained = value + self.sign * margin_for(self.law, *terms, value)
        low, high = bracket_of(*terms, self.side, proved, attained)
        spare = 1e-11 * self.size * (self.law is None)
        return float(low - spare), float(high + spare)

    def result(self) -> TrueBound:
        if (bracket := self._bracket())[0] > bracket[1]:
            raise InfeasibleError()
        return TrueBound(
            problem=None,
            alpha=self.alpha,
            side=self.side,
            value=float(self._law[0]),
            bracket=bracket,
            t=float(self._law[1]),
            pmf=None,
            certificate=(self.proof,),
            rtol=self.rtol or ENOUGH,
            method="auto",
            solver=self.solver,
            lp_count=self.lp_count,
            seconds=clock.now() - self._started,
            setting=self.setting,
            law=self.law,
            is_required=self.rtol is not None,
        )
