"""If all of a site's boundary heads are unknown, we make their common level a coordinate.

Heads are linear in the boundary values. So raising all of those by c raises every head by c,
whatever the field. The data fix that common level far better than they fix any one unknown, and it
is a curved function of the rest: more recharge lifts it, and a higher kappa lets it down. So the
posterior is a thin, bent sheet, which only a short step can follow.

A shear flattens the sheet. From coordinates z, raise the boundary heads by

    c(z) = the level that the model's tangent gives at z - the level that the model gives at z,

and call the result theta. Its level is then linear in z, and its predictions need no second solve.
Raising z's own boundary heads lifts both terms alike. So c(theta) = c(z), which undoes the shear,
and volumes are kept: the density of z is that of theta.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aquifer.base import Array

# The response may vary by this share of itself. A known head anywhere makes it vary far more.
RESPONSE_TOLERANCE = 1e-7


class WaterLevel(NamedTuple):
    """The level is predictions @ `weights`, and its tangent is `offset` + z @ `slopes`.

    `heads` is 1 at theta's boundary heads, and 0 elsewhere. The `response` of the predictions to
    their rise is 1 for a head, and 0 for a discharge or a drawdown.
    """

    heads: Array
    response: Array
    weights: Array
    offset: float
    slopes: Array

    def rise(self, z: Array, predicted: Array) -> Array:
        """Return c as a column, for (n, d) points and the model's predictions there."""
        return (self.offset + z @ self.slopes - predicted @ self.weights)[:, None]

    def back(self, d_theta: Array, d_raised: Array) -> tuple[Array, Array]:
        """Take gradients in theta and its predictions back to gradients in z and its
        predictions.
        """
        d_rise = (d_theta @ self.heads + d_raised @ self.response)[:, None]
        return d_theta + d_rise * self.slopes, d_raised - d_rise * self.weights


def find_level(
    predict: Callable[[Array], Array],
    jacobian: Array,
    draws: Array,
    heads: Array,
    precisions: Array,
    prior_sd: Array,
) -> WaterLevel | None:
    """Find the level from a few `draws`, the Jacobian at their centre, and the data's `precisions`.

    Return None unless the predictions have one and the same response to the `heads` at every draw.
    """
    response = heads @ jacobian
    information = precisions @ response**2
    if not information > 0:
        return None
    predicted, step = predict(draws), heads @ prior_sd / heads.sum()
    departures = (predict(draws + step * heads) - predicted) / step - response
    if not np.all(departures**2 @ precisions < RESPONSE_TOLERANCE**2 * information):
        return None
    # In this least-squares fit the prior has a say, so heads that it holds tightly are hardly
    # raised.
    weights = precisions * response / (information + heads @ prior_sd**-2.0)
    slopes = jacobian @ weights
    offset = float(np.mean(predicted @ weights - draws @ slopes))
    return WaterLevel(heads, response, weights, offset, slopes)
