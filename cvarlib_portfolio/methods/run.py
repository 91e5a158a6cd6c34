"""Both bounds at one alpha, with and without the assumption."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

from cvarlib.core.grid import Array
from cvarlib.core.limits import until
from cvarlib.proofs.certificate import Side
from cvarlib.search.progress import working_on
from cvarlib_portfolio.dependence.assumption import Assumption
from cvarlib_portfolio.methods import schedule
from cvarlib_portfolio.methods.common.bracket import TrueBound
from cvarlib_portfolio.methods.common.incumbent import Incumbent
from cvarlib_portfolio.methods.common.setting import Proof, Setting
from cvarlib_portfolio.methods.common.trivial import WithoutAssumption
from cvarlib_portfolio.methods.trees import search as trees

# The cheapest ends may overrun a time limit by this many seconds, so that there is an answer.
GRACE = 3.0

Range = tuple[TrueBound, TrueBound]


@dataclass
class Run:
    """The options of one assessment. After Ctrl-C, every bound gets its cheapest ends only."""

    rtol: float | None
    seconds: float
    progress: bool | None
    observed: Array | None = None
    interrupted: bool = field(default=False, init=False)

    def ranges(self, setting: Setting, alpha: float) -> tuple[Range, Range]:
        """Return the bounds under the assumption, and those with the marginals alone."""
        free = Setting(setting.risks, Assumption(len(setting.risks)))
        if setting.is_free:
            widest = self._bound(free, alpha, "lower"), self._bound(free, alpha, "upper")
            return widest, widest
        low, high = self.reference(free, alpha, "lower"), self.reference(free, alpha, "upper")
        bounds = (
            self._bound(setting, alpha, "lower", *low.certificate),
            self._bound(setting, alpha, "upper"),
        )
        return bounds, (low, high)

    def reference(self, free: Setting, alpha: float, side: Side) -> TrueBound:
        """Return a marginals-only bound, to fewer digits than one that was asked for."""
        return self._work(Incumbent(free, alpha, side, None, self._deadline(), is_reference=True))

    def _bound(self, setting: Setting, alpha: float, side: Side, *known: Proof) -> TrueBound:
        best = Incumbent(setting, alpha, side, self.rtol, self._deadline())
        for proof in known:
            best.offer_proof(WithoutAssumption(proof))
        return self._work(best)

    def _deadline(self) -> float:
        return time.monotonic() + (0 if self.interrupted else self.seconds)

    def _work(self, best: Incumbent) -> TrueBound:
        setting = best.setting
        first, rest = (
            (trees.first_ends, trees.refine)
            if setting.joins
            else (schedule.first_ends, schedule.refine)
        )
        with working_on(best.side, self.progress) as best.show:
            try:
                with (
                    suppress(TimeoutError),
                    until(best.deadline + GRACE if not setting.is_free else inf),
                ):
                    first(best)
                    if setting.is_free:
                        schedule.marginals_only(best, self.observed)
                with suppress(TimeoutError), until(best.deadline):
                    if best.seconds_left > 0:
                        rest(best)
            except KeyboardInterrupt:
                if self.interrupted:
                    raise
                self.interrupted = True
            return best.result()
