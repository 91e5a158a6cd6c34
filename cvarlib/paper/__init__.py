"""The paper's own formulations, schemes and orderings, apart from the default path."""

from cvarlib.paper.bisection import authors_bisection
from cvarlib.paper.orderings import (
    ORDERINGS,
    concordance_order,
    find_counterexample,
    lower_orthant_order,
    persistent_order,
    upper_orthant_order,
)
from cvarlib.paper.routes import Route
from cvarlib.paper.schemes import Epigraph, value_function

__all__ = [
    "ORDERINGS",
    "Epigraph",
    "Route",
    "authors_bisection",
    "concordance_order",
    "find_counterexample",
    "lower_orthant_order",
    "persistent_order",
    "upper_orthant_order",
    "value_function",
]
