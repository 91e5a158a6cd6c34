"""The exceptions that are particular to this library."""


class InfeasibleError(ValueError):
    """No joint law has the given marginals and lies within the given bounds."""

    def __str__(self) -> str:
        return super().__str__() or (
            "no joint law satisfies the bounds: they agree with each other and with the marginals "
            "at every single grid point, but taken together they force a negative probability"
        )


class CertificateError(ValueError):
    """A result does not prove what it states."""


class SolverError(RuntimeError):
    """An LP solver is missing, is not licensed for the job, or failed."""
