"""The exceptions that the engine raises besides Python's own."""


class ConvergenceError(RuntimeError):
    """The error stayed above the tolerance, or a fit did not converge; both numbers are then NaN.

    Attributes:
        tol: The relative error that was asked for.
        reached: The bound on the relative error of the worst column.
    """

    def __init__(self, message: str, tol: float, reached: float) -> None:
        super().__init__(message, tol, reached)
        self.tol, self.reached = tol, reached

    def __str__(self) -> str:
        return str(self.args[0])
