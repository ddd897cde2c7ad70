"""The gradient of a user's model is compared with finite differences before anything relies on it.

A wrong gradient would bias the control functionals, and nothing else would show that.
"""

import numpy as np

from aquifer._support.differences import gradient_agrees
from aquifer.base import Array
from aquifer.forward.model import Model, predict_or_nan
from stein_cf.arguments import brief_repr

MOST_DIRECTIONS = 20  # With more unknowns than this, random directions stand in for the axes.
# These steps are in units of the prior's interquartile range. The first suits most models, the
# second a model with a noisy solver, and the third a sharply curved one.
STEP_SIZES = (1e-5, 1e-3, 1e-7)


def disagreement(
    model: Model,
    theta: Array,
    weights: Array,
    gradient: Array,
    scale: Array,
    support: tuple[Array, Array],
) -> str:
    """Say where finite differences contradict this `gradient` of ``weights @ predictions``.

    The answer is empty if they agree. Steps are in units of `scale`, and stay in the `support`.
    """

    def total(point: Array) -> float:
        return float(weights @ predict_or_nan(model, point))

    if not np.isfinite(gradient).all():
        return f"at theta = {theta.tolist()} it is not finite"
    along_axes = len(theta) <= MOST_DIRECTIONS
    directions = np.eye(len(theta))
    if not along_axes:
        directions = np.random.default_rng(2).standard_normal((MOST_DIRECTIONS, len(theta)))
    # An entry this much smaller than the whole gradient is lost in the errors of the others.
    slack = float(1e-5 * np.abs(gradient) @ scale)
    for number, direction in enumerate(directions * scale):
        if not any(
            gradient_agrees(total, theta, gradient, size * direction[None], support, size * slack)
            for size in STEP_SIZES
        ):
            entry = f" in theta[{number}]" if along_axes else ""
            place = brief_repr(theta.tolist())
            return f"it disagrees with finite differences{entry}, at theta = {place}"
    return ""
