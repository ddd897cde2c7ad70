"""For a model with no gradient, the step of a finite difference is fitted to the model's own noise.

A simulator rounds what it prints, and stops its iterations early. If that leaves a noise e in an
output f, a forward difference with the step h errs by about h f'' / 2 + 2 e / h. The best step is
2 sqrt(e / f''). We take the model to bend on the prior's scale, so that f'' is about f' there.

The noise shows in the differences of high order along a short line, in which the smooth part of f
has all but vanished (Moré and Wild, 2011).
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np

from aquifer.base import Array
from aquifer.priors.base import Distribution

# The line has this many points, and its differences are of this order.
LINE_POINTS, DIFFERENCE_ORDER = 8, 5
SHORTEST_STEP, LONGEST_STEP = 1e-6, 0.3  # These are in units of the prior's spread.


@dataclass(frozen=True)
class Differences:
    """This holds a step for each entry of theta, and the prior's `upper` bounds."""

    steps: Array
    upper: Array

    def steps_at(self, theta: Array) -> Array:
        """Return the steps, turned round where they would cross a bound."""
        return np.where(theta + self.steps > self.upper, -self.steps, self.steps)


def fitted_differences(
    predict: Callable[[Array], Array], prior: Distribution, noise: Array
) -> Differences:
    """Measure the noise of a model, whose outputs matter in proportion to the data's `noise`."""
    wide = prior.draw(np.random.default_rng(0), 200)
    lower, centre, upper = np.quantile(wide, [0.16, 0.5, 0.84], axis=0)
    spread = (upper - lower) / 2
    direction = spread * np.random.default_rng(1).choice([-1, 1], len(spread))
    step = 1e-3  # This serves if the line shows nothing.
    # If the outputs do not change from point to point, the rounding hides all, and we go further.
    for spacing in (0.01, 0.1):
        line = centre + spacing * np.outer(np.arange(LINE_POINTS) - LINE_POINTS / 2, direction)
        with np.errstate(all="ignore"):
            values = np.array(list(map(predict, np.clip(line, *prior.support)))) / noise
        if not np.isfinite(values).all():
            break
        rises = np.diff(values, axis=0)
        if rises.any(axis=1).all() or (spacing == 0.1 and rises.any()):
            slope = np.sqrt(np.mean(rises**2) / len(spread)) / spacing
            highest = np.diff(values, DIFFERENCE_ORDER, axis=0)
            error = np.sqrt(np.mean(highest**2) / comb(2 * DIFFERENCE_ORDER, DIFFERENCE_ORDER))
            step = float(np.clip(2 * np.sqrt(error / slope), SHORTEST_STEP, LONGEST_STEP))
            break
    return Differences(step * spread, prior.support[1])
