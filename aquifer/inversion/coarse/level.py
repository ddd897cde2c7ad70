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

The tangent is found once, from the first fits. Another tangent would tilt the flat sheet, and spoil
the covariance that warm-up has learnt for it.
"""

from typing import NamedTuple

import numpy as np

from aquifer.base import Array
from aquifer.inversion.coarse.sheet import Predict

# The response may vary by this share of itself. A known head anywhere makes it vary far more.
RESPONSE_TOLERANCE = 1e-7


class WaterLevel(NamedTuple):
    """The level is predictions @ `weights`, and its tangent is `offset` + z @ `slopes`.

    `heads` is 1 at theta's boundary heads, and 0 elsewhere. The `response` of the predictions to
    their rise is 1 for a head, and 0 for a discharge or a drawdown. It is tested by a rise of one
    `step`.
    """

    heads: Array
    step: float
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

    def carried(self, predict: Predict, thetas: Array, covariances: Array) -> Array:
        """Turn the covariances of small Gaussians round these thetas into those of z."""
        d_rise = self.slopes - predict(thetas)[1](np.tile(self.weights, (len(thetas), 1)))
        jacobians = np.eye(thetas.shape[1]) - self.heads[:, None] * d_rise[:, None]
        return jacobians @ covariances @ jacobians.transpose(0, 2, 1)

    def for_model(self, predict: Predict, thetas: Array, precisions: Array) -> "WaterLevel | None":
        """Return the level with the same tangent for another model, or None if that has none.

        The weights are scaled so that a rise in the heads still lifts the level and its tangent
        alike.
        """
        response = _response(predict, thetas, self.step * self.heads, precisions)
        if response is None or not response @ self.weights > 0:
            return None
        weights = self.weights * (self.heads @ self.slopes) / (response @ self.weights)
        offset = self.offset + float(np.mean(predict(thetas)[0] @ (weights - self.weights)))
        return self._replace(response=response, weights=weights, offset=offset)


def find_level(
    predict: Predict,
    jacobian: Array,
    thetas: Array,
    heads: Array,
    precisions: Array,
    prior_sd: Array,
) -> WaterLevel | None:
    """Find the level from a few `thetas`, the Jacobian at their centre, and the `precisions`."""
    step = float(heads @ prior_sd / heads.sum())
    response = _response(predict, thetas, step * heads, precisions)
    if response is None:
        return None
    # In this least-squares fit the prior has a say, so heads that it holds tightly are hardly
    # raised.
    weights = precisions * response / (precisions @ response**2 + heads @ prior_sd**-2.0)
    slopes = jacobian @ weights
    slopes += heads * (response @ weights - heads @ slopes) / heads.sum()  # This undoes rounding.
    offset = float(np.mean(predict(thetas)[0] @ weights - thetas @ slopes))
    return WaterLevel(heads, step, response, weights, offset, slopes)


def _response(predict: Predict, thetas: Array, rise: Array, precisions: Array) -> Array | None:
    """Return the predictions' response to a `rise` in the heads, for each unit of its size.

    Return None unless that is one and the same at all the thetas.
    """
    each = (predict(thetas + rise)[0] - predict(thetas)[0]) / rise.max()
    response = each[0]
    departures = (each - response) ** 2 @ precisions
    is_steady = np.all(departures < RESPONSE_TOLERANCE**2 * (precisions @ response**2))
    return response if is_steady else None
