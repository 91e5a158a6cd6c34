"""Estimates, not proofs, of each risk's part in the total's tail under a one-factor law."""

import numpy as np

from cvarlib.core.grid import Array
from cvarlib_portfolio.methods.named.check import FactorLaw
from cvarlib_portfolio.methods.named.check.convolution import (
    body_of,
    given_factor,
    rounded_factor,
    spectra,
)
from cvarlib_portfolio.methods.named.check.lattice import Lattice, Transform
from cvarlib_portfolio.methods.named.check.laws import factor_of
from cvarlib_portfolio.risks.cells import Risk

# So many values of the factor, points of the lattice and atoms give parts to about 1%.
VALUES, POINTS, ATOMS = 60, 1000, 200


def parts_given_factor(law: FactorLaw, risks: tuple[Risk, ...], alpha: float) -> Array:
    """Return each risk's mean over the worst 1 - alpha of totals."""
    if (factor := factor_of(law.copula, law.loadings)) is None:
        return np.full(len(risks), np.nan)
    values = law.values[np.unique(np.linspace(0, len(law.values) - 1, VALUES).astype(int))]
    masses = np.mean([rounded_factor(factor, values, is_above=x)[0] for x in (False, True)], axis=0)
    points = min(law.points, POINTS)
    lattice = Lattice(law.starts, law.lattice.reach / points, points, min(law.atoms, ATOMS))
    thinned, transform = lattice.thin(risks, is_above=False), Transform(points, len(risks), alpha)
    product = spectra(factor, thinned, values, transform)[0]
    pmf = transform.back(masses @ product)
    body, parts = body_of(pmf, alpha), []
    for at, risk in enumerate(thinned):
        weights = given_factor(factor, at, risk, values)
        own, moment = (
            transform.forward(risk.positions, x) for x in (weights, weights * risk.values)
        )
        others = np.divide(product, own, out=np.zeros_like(own), where=np.abs(own) > 1e-100)
        in_body = body @ transform.back(masses @ (others * moment))
        parts.append(risk.origin + (masses @ weights @ risk.values - in_body) / (1 - body @ pmf))
    return np.array(parts)
