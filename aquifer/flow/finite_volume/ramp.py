"""The ramp is max(x, 0) with its corner rounded, for drains, river beds and a water table.

Control functionals need a smooth density, and so does Newton's method. The ramp is exactly 0 below
-width and exactly x above +width. Between them its slope is the quintic 10 t^3 - 15 t^4 + 6 t^5, so
it has three continuous derivatives.
"""

import numpy as np
from numpy.polynomial import Polynomial

from aquifer.base import Array

# This is a polynomial in t, which runs from 0 to 1 across the corner.
_SLOPE = Polynomial([0, 0, 0, 10, -15, 6])
_CORNER = {order: np.array(_SLOPE.integ(2).deriv(order + 1).coef, float) for order in (-1, 0, 1, 2)}


def ramp(x: Array, width: float, *orders: int) -> list[Array]:
    """Return the ramp's derivatives of these orders, up to 2.

    Order 0 is itself, and -1 its integral.
    """
    positive = (x > 0).astype(float)
    above = x * positive
    corner = np.flatnonzero(np.abs(x) < width)
    if len(corner):
        powers = ((x.flat[corner] + width) / (2 * width))[:, None] ** np.arange(len(_CORNER[-1]))
    found = []
    for order in orders:
        if order == -1:  # Rounding the corner adds a little area.
            values = 0.5 * above * above + width**2 / 14 * positive
        else:
            values = above if order == 0 else positive if order == 1 else np.zeros_like(x)
        if len(corner):
            coefficients = _CORNER[order] * (2 * width) ** (1 - order)
            values.flat[corner] = powers[:, : len(coefficients)] @ coefficients
        found.append(values)
    return found
