"""Whether one bound lies below another at the risks' levels (docs/dependence.md)."""
