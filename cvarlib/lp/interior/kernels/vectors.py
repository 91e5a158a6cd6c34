"""A step's arithmetic on x, s and theta = x / s, each formula in one pass.

`residual` is the dual residual.
"""

from cvarlib.core.grid import Array
from cvarlib.lp.interior.kernels.compiled import kernel


@kernel
def predicted_gap(x: Array, s: Array, ds: Array) -> float:
    """Return the gap after the longest steps along ds and dx = -x - theta ds, up to whole ones."""
    primal = dual = 1.0
    gap = linear = square = 0.0
    for index in range(len(x)):
        rate, product = ds[index] / s[index], x[index] * s[index]
        primal, dual = max(primal, 1 + rate), max(dual, -rate)
        gap += product
        linear += product * rate
        square += product * rate * rate
    return gap - (gap + linear) / primal + linear / dual - (linear + square) / (primal * dual)


@kernel
def turn_into_target(
    ds: Array, x: Array, s: Array, mu: float, weights: Array, residual: Array
) -> None:
    """Overwrite the predictor's ds with (mu weights - dx ds) / s - theta residual."""
    for index in range(len(ds)):
        inverse = 1 / s[index]
        rate = ds[index] * inverse
        centring = mu * weights[index] - x[index] * residual[index]
        ds[index] = centring * inverse + x[index] * (1 + rate) * rate


@kernel
def turn_into_dx(target: Array, x: Array, theta: Array, ds: Array, residual: Array) -> None:
    """Overwrite the target with target - x - theta ds, and then add the residual to ds."""
    for index in range(len(target)):
        target[index] -= x[index] + theta[index] * ds[index]
        ds[index] += residual[index]


@kernel
def step_length(point: Array, direction: Array, share: float) -> float:
    """Return `share` of the step to the boundary of point >= 0, or 1 if that is less."""
    fastest = share
    for index in range(len(point)):
        if -direction[index] > fastest * point[index]:
            fastest = -direction[index] / point[index]
    return share / fastest


@kernel
def turn_into_point(direction: Array, length: float, point: Array) -> None:
    for index in range(len(point)):
        direction[index] = point[index] + length * direction[index]
