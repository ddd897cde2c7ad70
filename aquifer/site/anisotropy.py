"""An anisotropic aquifer conducts water best in one direction.

If the largest permeability is `ratio` times the smallest, Darcy's law takes kappa times the matrix

    K = R diag(sqrt(ratio), 1 / sqrt(ratio)) R',

where R turns the x axis to the `direction`. Its determinant is 1, so kappa is the geometric mean of
the two. In the coordinates K^(-1/2) x the flow is isotropic, and areas are as they were.
"""

from typing import Any, NamedTuple

import numpy as np

from aquifer._support.arguments import as_number
from aquifer.base import Array, InputError
from aquifer.site.values import Value, as_value, is_prior, typical
from stein_cf.arguments import brief_repr

MOST_RATIO = 1000


class Anisotropy(NamedTuple):
    """This holds the `ratio`, and the `direction` in degrees. Either may be a prior."""

    ratio: Value
    direction: Value

    @property
    def is_known(self) -> bool:
        return not any(map(is_prior, self))

    def stretch(self) -> Array:
        """Return K^(-1/2) if that is known, and otherwise the identity."""
        if not self.is_known:
            return np.eye(2)
        cos, sin = np.cos(np.radians(self.direction)), np.sin(np.radians(self.direction))
        turn = np.array([[cos, -sin], [sin, cos]])
        return turn * self.ratio ** np.array([-0.25, 0.25]) @ turn.T


def as_anisotropy(given: Any) -> Anisotropy:
    if not (isinstance(given, tuple | list | np.ndarray) and len(given) == 2):
        raise InputError(
            f"anisotropy must be (ratio, direction in degrees), such as (4, 30), not "
            f"{brief_repr(given)}"
        )
    ratio = as_value("the anisotropy's ratio", given[0], positive=True)
    if not is_prior(ratio) and ratio < 1:
        raise InputError(
            f"the anisotropy's ratio is {ratio:g}, but it is the largest kappa over the smallest. "
            f"Give {1 / ratio:g}, and the direction of the largest"
        )
    as_number("the anisotropy's ratio", typical(ratio), 1 / MOST_RATIO, MOST_RATIO)
    return Anisotropy(ratio, as_value("the anisotropy's direction", given[1]))
