"""We test a gradient against central differences: f(x + h) - f(x - h) = 2 h . grad f + O(h^3)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aquifer.base import Array

# This relative tolerance is far below a mistake in an adjoint, and above a solver's noise.
GRADIENT_TOLERANCE = 1e-3
FUNCTION_ROUNDING = 1e-13  # Rounding is allowed this share of the function's own size.


def gradient_agrees(
    function: Callable[[Array], Any],
    point: Array,
    gradient: Array,
    steps: Array,
    support: tuple[Array, Array],
    slack: float = 0.0,
) -> bool:
    """Tell whether the gradient predicts the change across each of `steps`, cut to the `support`.

    A miss of `slack` is always allowed. So is a step on which the function is not finite.
    """

    def predicts(step: Array) -> bool:
        ahead = np.clip(point + step, *support)
        behind = np.clip(point - step, *support)
        with np.errstate(all="ignore"):
            values = np.array([function(ahead), function(behind)], float)
            miss = abs(values[0] - values[1] - gradient @ (ahead - behind))
        allowed = (
            GRADIENT_TOLERANCE * np.abs(gradient) @ np.abs(step)
            + FUNCTION_ROUNDING * np.abs(values).max()
        )
        return not miss > allowed + slack

    return all(map(predicts, steps))
