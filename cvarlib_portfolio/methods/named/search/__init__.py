"""Choose how each named law is evaluated. Nothing here is trusted."""

from cvarlib_portfolio.methods.named.search.offers import offer_named_laws
from cvarlib_portfolio.methods.named.search.sizes import size_for

__all__ = ["offer_named_laws", "size_for"]
