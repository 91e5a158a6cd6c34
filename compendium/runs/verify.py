"""Check the saved hurricane bounds with no solver, and that they are of the right problem."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import cvarlib
from compendium.examples import hurricane
from compendium.files import ROOT, RUNS, write
from compendium.runs.hurricane import ON_GRID


def check_on_grid(saved: cvarlib.Bound, stated: pd.Series) -> None:
    """Raise `CertificateError` unless `saved` is the lower bound that a row of results states."""
    found, meant = saved.problem, hurricane(int(stated.m))
    _require((saved.side, saved.alpha) == ("lower", stated.alpha), "side or level")
    _require(found.constraints.floor.shape == meant.constraints.floor.shape, "grid")
    for risk, other in zip(found.marginals, meant.marginals, strict=True):
        _require(_same(risk.values, other.values) and _same(risk.weights, other.weights), "risks")
    _require(_same(found.constraints.floor, meant.constraints.floor), "floor")
    _require(_same(found.constraints.ceiling, meant.constraints.ceiling), "ceiling")
    _require(_same(saved.bracket, (stated.bracket_low, stated.bracket_high)), "bracket")


def _same(found: ArrayLike, meant: ArrayLike) -> bool:
    """Another machine may round the last digits of a quantile differently."""
    return np.allclose(found, meant, rtol=1e-12, atol=1e-15)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise cvarlib.CertificateError(f"the saved result has the wrong {what} for the hurricanes")


def main() -> None:
    saved = cvarlib.load(RUNS / ON_GRID)
    stated = pd.read_csv(RUNS / "hurricane.csv").iloc[0]
    check_on_grid(saved.bounds[0], stated)
    print(saved)
    write(ROOT / "build" / "verified.txt", f"{saved}\n")


if __name__ == "__main__":
    main()
