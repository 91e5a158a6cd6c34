"""Find out what the proofs may take a stated copula for."""

from collections.abc import Sequence

import numpy as np

from cvarlib.core import grid
from cvarlib.core.limits import BoundSide, CopulaFunction, noise_in
from cvarlib.core.tightening import FAINT_NOISE
from cvarlib_portfolio.dependence.copulas import families
from cvarlib_portfolio.dependence.copulas.protocol import Copula
from cvarlib_portfolio.dependence.copulas.user import UserCopula
from cvarlib_portfolio.dependence.matrices.definiteness import impossibility

# A function is inspected on a grid of about so many points, and two levels or more for each risk.
INSPECTED_POINTS = 400
MAX_FUNCTION_RISKS = 20


def inspected(
    copula: CopulaFunction, names: Sequence[str], side: BoundSide, *, pairs: bool = False
) -> tuple[Copula, float]:
    """Return a copula of these risks as the proofs know it, and the noise in its values."""
    count = len(names)
    if (family := families.from_function(copula, count)) is not None:
        check_fit(family, count, pairs, names)
        return family, 0.0
    known = UserCopula(copula, getattr(copula, "__name__", None) or repr(copula)[:200])
    if count > MAX_FUNCTION_RISKS:
        raise ValueError(
            f"a copula function is for at most {MAX_FUNCTION_RISKS} risks; there are {count}"
        )
    size = max(int(INSPECTED_POINTS ** (1 / count)), 2)
    levels = [np.sin(np.pi / 2 * np.arange(1, size + 1) / size) ** 2] * count
    with known.recording():  # so that `is_same` has values to compare
        values = known.on_grid(levels)
    if (noise := noise_in(copula, levels, values, side)) > FAINT_NOISE:
        known.values.clear()
        known.is_noisy = known.is_recording = True
        known.on_grid(levels)
        return known, noise
    pmf, weights = grid.difference(values), np.diff(levels[0], prepend=0)
    off = max(np.abs(grid.margin(pmf, axis) - weights).max() for axis in range(count))
    known.is_copula = bool(max(off, -pmf.min()) <= FAINT_NOISE)
    return known, 0.0


def check_fit(
    copula: families.Parametric, count: int, pairs: bool, names: Sequence[str] = ()
) -> None:
    """Refuse a copula that is for another number of risks, or that so many cannot have."""
    repr(copula)  # this builds the family, which checks its parameters
    if isinstance(copula, families.Groups):
        copula(np.full(count, 0.5))
    is_matrix = isinstance(copula, families.Elliptical) and copula.common_correlation is None
    if is_matrix and (size := len(copula.parameters[0])) != count:
        raise ValueError(f"{copula.name}'s matrix is for {size} risks; there are {count}")
    if pairs or families.is_law(copula, count):
        return
    fault = f"{copula} is for two risks only; there are {count}"
    if isinstance(copula, families.Elliptical):
        names = names or [f"risk {at + 1}" for at in range(count)]
        fault = f"{copula} is no copula of {count} risks: "
        fault += impossibility(copula.correlations(count), names)
    raise ValueError(f"{fault}. If the bound is meant for each pair of risks alone, give --pairs")
