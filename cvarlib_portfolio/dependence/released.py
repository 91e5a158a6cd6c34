"""The list of named laws as format 2 numbered them. Its files name a law by its place there."""

from cvarlib_portfolio.dependence.assumption import Assumption, CdfBound
from cvarlib_portfolio.dependence.copulas import families, order
from cvarlib_portfolio.dependence.copulas.protocol import Copula


def laws_of_format_2(assumption: Assumption) -> list[Copula]:
    """Return that list. A law in it need not be feasible: `Assumption.laws_for` decides that."""
    count, edges = assumption.count, assumption.binding

    def was_listed(law: Copula, edge: CdfBound) -> bool:
        lower, upper = (edge.centre, law) if edge.is_floor else (law, edge.centre)
        return order.is_directly_below(lower, upper, count) or any(
            other.is_copula and other.centre == law and other.is_survival == edge.is_survival
            for other in edges
            if other.is_floor != edge.is_floor
        )

    named: list[Copula] = [families.comonotone(count), families.independence(count)]
    named += [families.COUNTERMONOTONE] * (count == 2)
    named += [edge.centre for edge in assumption.edges if edge.centre.is_copula]
    return [law for law in dict.fromkeys(named) if all(was_listed(law, edge) for edge in edges)]
