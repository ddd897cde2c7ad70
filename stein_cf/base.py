"""The array types, and the error for unusable input."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
# Draws are numbered with the chains laid end to end. A mask has one entry for each.
Rows: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the cause and the place.

    Examples
    --------
    >>> issubclass(aq.InputError, ValueError)
    True
    """
