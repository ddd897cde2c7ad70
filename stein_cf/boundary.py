"""A boundary function vanishes on the bounds of the box, so that Stein's identity holds.

Component i of the test function is multiplied by a factor a_i(x). A boundary function returns
the factors and their slopes d a_i / d x_i, both in the shape of x. Its arguments are the draws,
the box, and the draws' standard deviations.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from stein_cf.base import Array, InputError

Boundary = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


def gentle(x: Array, lower: Array, upper: Array, sd: Array) -> tuple[Array, Array]:
    """Give each component the product of its distances from the bounds on its own axis.

    This is all that Stein's identity asks for, and being a parabola at most, it is easy to fit
    around. Each factor is scaled to a root mean square of 1.
    """
    below = np.isfinite(lower)
    above = np.isfinite(upper)
    rise = np.where(below, x - lower, 1)
    fall = np.where(above, upper - x, 1)
    rise_size, fall_size = (np.where(t.any(axis=0), t.max(axis=0), 1) for t in (rise, fall))
    rise = rise / rise_size
    fall = fall / fall_size
    size = np.sqrt(np.mean((rise * fall) ** 2, axis=0))
    size[size == 0] = 1
    return rise * fall / size, (below * fall / rise_size - above * rise / fall_size) / size


def product(x: Array, lower: Array, upper: Array, sd: Array) -> tuple[Array, Array]:
    """Give all components the paper's delta = prod_i t_i (1 - t_i), with the box as [0, 1]^d."""
    factor, slope = gentle(x, lower, upper, sd)
    delta = np.prod(factor, axis=1, keepdims=True)
    # The product of all but the i-th factor is that of those before it, times those after it.
    padded = np.pad(factor, ((0, 0), (1, 1)), constant_values=1)
    before = np.cumprod(padded, axis=1)[:, :-2]
    after = np.cumprod(padded[:, ::-1], axis=1)[:, ::-1][:, 2:]
    return np.broadcast_to(delta, x.shape), slope * before * after


def plateau(x: Array, lower: Array, upper: Array, sd: Array) -> tuple[Array, Array]:
    """Give all components the paper's other delta, which is 1 on the inner nine tenths of each
    axis.

    It is a product of smooth steps, one for each finite bound. A half-line has no tenth, so there
    the step is as wide as `sd`, the standard deviation of the fitted draws.
    """
    width = np.where(np.isfinite(upper - lower), (upper - lower) / 20, sd)
    rise, rise_rate = _smooth_step((x - lower) / width)
    fall, fall_rate = _smooth_step((upper - x) / width)
    delta = np.prod(rise * fall, axis=-1, keepdims=True)
    return np.broadcast_to(delta, x.shape), delta * (rise_rate - fall_rate) / width


def _smooth_step(t: Array) -> tuple[Array, Array]:
    """Return s = e^(-1/t) / (e^(-1/t) + e^(-1/(1 - t))), which rises smoothly from 0 to 1, and
    s'/s.
    """
    t = np.clip(t, 1e-3, 1 - 1e-3)  # Beyond these, s is 0 or 1 to the last bit.
    step = expit(1 / (1 - t) - 1 / t)
    return step, (1 - step) * (1 / t**2 + 1 / (1 - t) ** 2)


def own_boundary(
    function: Callable[[Array], Any], x: Array, lower: Array, upper: Array, sd: Array
) -> tuple[Array, Array]:
    """Use the user's own delta, from (n, d) points to n values.

    Central differences give its slopes.
    """

    def delta(points: Array, axis: int = 0, moved: Array | None = None) -> Array:
        points = points.copy()
        points[:, axis] = points[:, axis] if moved is None else moved
        values = np.asarray(function(points), dtype=float)
        if values.shape != (len(points),) or not np.isfinite(values).all():
            raise InputError("boundary must take (n, d) points to n finite values")
        return values

    values = delta(x)
    slope = np.empty_like(x)
    for axis, column in enumerate(x.T):
        for bound in filter(np.isfinite, (lower[axis], upper[axis])):
            if np.abs(delta(x, axis, bound)).max() > 1e-8 * np.abs(values).max():
                raise InputError(f"boundary must vanish on the bound x[{axis}] = {bound:g}")
        behind = np.maximum(column - 1e-5 * sd[axis], lower[axis])
        ahead = np.minimum(column + 1e-5 * sd[axis], upper[axis])
        slope[:, axis] = (delta(x, axis, ahead) - delta(x, axis, behind)) / (ahead - behind)
    return np.broadcast_to(values[:, None], x.shape), slope


BOUNDARIES: dict[str, Boundary] = {"gentle": gentle, "product": product, "plateau": plateau}
