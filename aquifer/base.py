"""The array types and the errors that every layer shares."""

from stein_cf.base import Array, InputError, Mask
from stein_cf.base import Rows as Indices

__all__ = ["Array", "Indices", "InputError", "Mask", "SolveError"]


class SolveError(ArithmeticError):
    """The flow equations could not be solved for this permeability field."""
