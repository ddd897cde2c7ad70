"""The array type and the errors that every layer shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the cause and the place."""


class SolveError(ArithmeticError):
    """The flow equations could not be solved for this permeability field."""
