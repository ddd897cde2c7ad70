"""The array types and the errors that every layer shares."""

from stein_cf.base import Array, InputError, Mask, Rows as Indices

__all__ = ["Array", "Indices", "InputError", "Mask", "SolveError"]


class SolveError(ArithmeticError):
    """The model's equations could not be solved for this theta. A sampler rejects such a proposal.

    Your own model may raise it too.

    Examples
    --------
    >>> issubclass(aq.SolveError, ArithmeticError)
    True
    """
