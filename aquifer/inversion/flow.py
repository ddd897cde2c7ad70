"""The solution for one draw, as a user's function sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from aquifer._support.columns import check_inside
from aquifer.base import Array, InputError
from aquifer.inversion.darcy import Model


@dataclass(frozen=True)
class DrawnSolution:
    """The flow for one theta. `unknowns` has the values that were given a prior, by name."""

    theta: Array
    unknowns: Mapping[str, float]
    _model: Model = field(repr=False)
    _flow: Array = field(repr=False)

    def head(self, points: ArrayLike) -> Array:
        """The head at one point (x, y), or at each of (n, 2) points."""
        checked = _pairs(points)
        check_inside(self._model.site, checked, ["head(points)"] * len(checked), "point")
        return self._model.reader(checked)(self._flow).reshape(np.shape(points)[:-1])[()]

    def log_kappa(self, points: ArrayLike) -> Array:
        """The log-permeability at one point, or at each of (n, 2) points."""
        return self._model.field.at(_pairs(points))(self.theta).reshape(np.shape(points)[:-1])[()]

    def discharge(self, boundary: str) -> float:
        """The water that leaves through the boundary of this name."""
        number = boundary_number([each.name for each in self._model.site.boundaries], boundary)
        return float(self._model.subdomain.discharges(self._flow)[number])


def boundary_number(names: Sequence[str], name: str) -> int:
    if name not in names:
        raise InputError(f"no boundary is named {name!r}; there are {', '.join(map(repr, names))}")
    return names.index(name)


def _pairs(points: ArrayLike) -> Array:
    if np.shape(points)[-1:] != (2,):
        raise InputError(f"points must be (x, y) or rows of them, not of shape {np.shape(points)}")
    return np.asarray(points, float).reshape(-1, 2)
