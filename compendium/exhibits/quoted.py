"""What the paper and its authors' script say of the hurricane example. Amounts are in USD."""

from types import SimpleNamespace

# Section 5.2, on the lower bound. The lists run New York, Miami, Houston.
PAPER = SimpleNamespace(
    m=100,
    alpha=0.8,
    cvar=40_600_000,
    t=20_914_036,
    rtol=2.5e-7,
    scales=(7.92e6, 1.11e7, 7.36e6),
    variation=(1.29, 4.58, 1.96),
)

# vali2.py in the GitHub repository yzinchenko/CVaR, at commit 03fc989. `lower_bounds` is what it
# prints when run as published with only m changed. It needs Gurobi, so no stage runs it.
SCRIPT = SimpleNamespace(
    alpha=0.8,
    scales=(7.92e6, 1.1077e7, 7.361e6),
    tolerance=10,
    lower_bounds={6: 28_886_666.88, 8: 30_554_913.02, 10: 31_879_520.61},
)


def is_papers_case(m: int, alpha: float) -> bool:
    return (m, alpha) == (PAPER.m, PAPER.alpha)
