"""The array types and the errors that every layer shares."""

from stein_cf.base import Array, InputError
from stein_cf.base import Rows as Indices

__all__ = ["Array", "Indices", "InputError", "SolveError"]


class SolveError(ArithmeticError):
    """The flow equations could not be solved for this permeability field."""
