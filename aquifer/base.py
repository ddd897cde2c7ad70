"""Every layer shares these array types and errors."""

from typing import NamedTuple

from stein_cf.base import Array, InputError, Mask, Rows as Indices

__all__ = ["Array", "Indices", "InputError", "Mask", "Remarks", "SolveError"]


class SolveError(ArithmeticError):
    """The model's equations could not be solved for this theta. A sampler rejects such a proposal.

    Your own model may raise it too.

    Examples
    --------
    >>> issubclass(aq.SolveError, ArithmeticError)
    True
    """


class Remarks(NamedTuple):
    """The `warnings` are reasons to doubt a result. The `notes` are merely worth knowing."""

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
