"""Independent answers, and the seeded problems to ask them about. No cvarlib solver is used."""

from fractions import Fraction
from itertools import product

import cvxpy as cp
import numpy as np

import cvarlib

FAMILIES = [
    "marginals only",
    "positive",
    "negative",
    "pinned faces",
    "no interior",
    "clayton",
    "ragged band",
    "single law",
    "both functions",
    "survival only",
]
STYLES = ["uniform", "ties", "negative", "heavy", "tiny weights"]


def exact_cvar(values, weights, alpha):
    """The Rockafellar-Uryasev formula, minimised over the atoms, in fractions."""
    law = [
        (Fraction(value), Fraction(weight)) for value, weight in zip(values, weights, strict=True)
    ]
    return min(t + sum(w * max(v - t, 0) for v, w in law) / (1 - Fraction(alpha)) for t, _ in law)


def literal_bounds(marginals, alpha, **limits):
    """Problems (2.3) and (2.4) cell by cell in CVXPY, from bounds given as arrays."""
    cells = list(product(*(range(len(risk)) for risk in marginals)))
    index = np.array(cells)
    totals = sum(risk.values[index[:, k]] for k, risk in enumerate(marginals))
    below = (index[None] <= index[:, None]).all(axis=2).astype(float)
    p = cp.Variable(len(cells), nonneg=True)
    rules = [
        cp.sum(p[index[:, k] == i]) == weight
        for k, risk in enumerate(marginals)
        for i, weight in enumerate(risk.weights)
    ]
    for name, limit in limits.items():
        masses = (below.T if name.startswith("survival") else below) @ p
        rules.append(masses >= limit.ravel() if name.endswith("lower") else masses <= limit.ravel())
    cost = cp.Parameter(len(cells))
    inner = cp.Problem(cp.Minimize(cost @ p), rules)
    values = []
    for t in np.unique(totals):
        cost.value = np.maximum(totals - t, 0) / (1 - alpha)
        values.append(t + inner.solve("CLARABEL"))
    tail = cp.Variable(len(cells), nonneg=True)
    worst = cp.Problem(cp.Maximize(totals @ tail), [*rules, tail <= p, cp.sum(tail) == 1 - alpha])
    return min(values), worst.solve("CLARABEL") / (1 - alpha)


def clayton(theta):
    return lambda u: ((u**-theta).sum(axis=-1) - u.shape[-1] + 1) ** (-1 / theta)


def random_marginals(rng, sizes, style):
    risks = []
    for size in sizes:
        values = {
            "ties": rng.integers(0, 6, size),
            "negative": rng.normal(size=size),
            "heavy": rng.pareto(0.7, size),
        }.get(style, rng.random(size))
        weights = rng.dirichlet(np.full(size, 2.0)) if rng.random() < 0.6 else np.ones(size)
        if style == "tiny weights":
            weights = 10 ** -rng.uniform(0, 7, size)
        risks.append(cvarlib.Marginal(values, weights / weights.sum()))
    return risks


def random_limits(rng, risks, family):
    order, cut = rng.permutation(len(risks)).tolist(), rng.integers(1, len(risks))
    grouped, free = cvarlib.groups(order[:cut], order[cut:]), cvarlib.independence
    centre = np.prod(np.meshgrid(*(np.cumsum(r.weights) for r in risks), indexing="ij"), axis=0)
    below, above = 0.08 * rng.random((2, *centre.shape))
    return {
        "marginals only": {},
        "positive": {"lower": free, "upper": cvarlib.comonotone},
        "negative": {"upper": free},
        "pinned faces": {"lower": free, "upper": grouped},
        "no interior": {"lower": grouped},
        "clayton": {"lower": clayton(0.5), "upper": clayton(2.0)},
        "ragged band": {"lower": centre - below, "upper": centre + above},
        "single law": {"lower": clayton(1.0), "upper": clayton(1.0)},
        "both functions": {"lower": free, "survival_lower": free},
        "survival only": {"survival_lower": free, "survival_upper": grouped},
    }[family]


def random_problem(seed, family, style, shapes):
    rng = np.random.default_rng(seed)
    risks = random_marginals(rng, rng.permutation(shapes[seed % len(shapes)]), style)
    return cvarlib.Problem(risks, **random_limits(rng, risks, family))


def assert_same_bound(first, second):
    """Both results hold up, and their brackets overlap."""
    for bound in (first, second):
        assert bound.verify()
        assert bound.certified
    assert max(first.bracket[0], second.bracket[0]) <= min(first.bracket[1], second.bracket[1])
