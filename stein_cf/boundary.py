"""Boundary functions, which vanish on the walls of the box so that Stein's identity holds.

Component i of the test function is multiplied by a factor a_i(x). A boundary function returns
the factors and their slopes d a_i / d x_i, both in the shape of x.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from stein_cf.result import Array

Boundary = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


def plateau(x: Array, lower: Array, upper: Array, spread: Array) -> tuple[Array, Array]:
    """The paper's delta, for all components: 1 on the inner nine tenths of each axis, 0 on walls.

    It is a product of smooth steps, one for each finite wall. A half-line has no tenth, so there
    the step is as wide as `spread`, the standard deviation of the fitted draws.
    """
    width = np.where(np.isfinite(upper - lower), (upper - lower) / 20, spread)
    rise, rise_rate = _smooth_step((x - lower) / width)
    fall, fall_rate = _smooth_step((upper - x) / width)
    delta = np.prod(rise * fall, axis=-1, keepdims=True)
    return np.broadcast_to(delta, x.shape), delta * (rise_rate - fall_rate) / width


def _smooth_step(t: Array) -> tuple[Array, Array]:
    """s = e^(-1/t) / (e^(-1/t) + e^(-1/(1 - t))), infinitely smooth from 0 to 1, and s'/s."""
    t = np.clip(t, 1e-3, 1 - 1e-3)  # Beyond these, s is 0 or 1 to the last bit.
    step = expit(1 / (1 - t) - 1 / t)
    return step, (1 - step) * (1 / t**2 + 1 / (1 - t) ** 2)


BOUNDARIES: dict[str, Boundary] = {"plateau": plateau}
