"""This is Bayes's rule with a cheap model in the true one's place, for several thetas at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer._support.adjoint import Pullback
from aquifer.base import Array
from aquifer.inversion.coarse.sheet import Shear
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.priors.base import Distribution
from aquifer.sampling.target import Batch


@dataclass(frozen=True)
class StandInDensity:
    """This is a `StandIn`. Its `model` needs only the method `evaluate`, for thetas as rows.

    The predictions are the model's, plus `offset` + theta @ `slopes`. The points are in the
    coordinates of any `shear`, and are otherwise thetas.
    """

    model: Any
    prior: Distribution
    likelihood: Likelihood
    offset: Array | float = 0.0
    slopes: Array | None = None
    shear: Shear | None = None

    def __call__(self, points: Array) -> Batch:
        """Evaluate at a batch of points. A row that is not finite spoils no other."""
        with np.errstate(all="ignore"):
            thetas, back = self.shear.thetas(points) if self.shear else (points, lambda d: d)
            live = np.isfinite(thetas.sum(axis=1))
            thetas = self._finite(thetas)
            predicted, pullback = self.predict(thetas)
            log_density = self.prior.log_density(thetas) + self.likelihood(predicted, thetas)
            d_predicted, score = self.likelihood.gradients(predicted, thetas)
            score += self.prior._scores(thetas)
            score = back(score + pullback(d_predicted))
            sound = live & np.isfinite(log_density + score.sum(axis=1))
        return Batch(np.where(sound, log_density, np.nan), predicted, score, thetas)

    def coordinates(self, thetas: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.shear.coordinates(thetas) if self.shear else thetas

    def predict(self, thetas: Array) -> tuple[Array, Pullback]:
        """Return the coarse model's corrected predictions, and their pullback."""
        predicted, _, back = self.model.evaluate(self._finite(thetas))
        if (slopes := self.slopes) is None:
            return predicted, back
        return predicted + self.offset + thetas @ slopes, lambda d: back(d) + d @ slopes.T

    def _finite(self, thetas: Array) -> Array:
        """Replace any row that is not finite, which the user's own functions must not be given."""
        live = np.isfinite(thetas.sum(axis=1))
        return thetas if live.all() else np.where(live[:, None], thetas, self.prior.typical)
