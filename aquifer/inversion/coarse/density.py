"""This is Bayes's rule with a cheap model in the true one's place, for several thetas at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer._support.adjoint import Pullback
from aquifer.base import Array
from aquifer.inversion.coarse.level import WaterLevel
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.priors.base import Distribution
from aquifer.sampling.target import Batch


@dataclass(frozen=True)
class StandInDensity:
    """This is a `StandIn`. Its `model` needs only the method `evaluate`, for thetas as rows.

    The predictions are the model's, plus `offset` + theta @ `slopes`. Without a `level`, the points
    are thetas.
    """

    model: Any
    prior: Distribution
    likelihood: Likelihood
    offset: Array | float = 0.0
    slopes: Array | None = None
    level: WaterLevel | None = None

    def __call__(self, points: Array) -> Batch:
        """Evaluate at a batch of points. A row that is not finite spoils no other."""
        live = np.isfinite(points.sum(axis=1))
        if not live.all():  # The user's own functions must not be given such a row.
            points = np.where(live[:, None], points, self.prior.typical)
        thetas, level = points, self.level
        with np.errstate(all="ignore"):
            predicted, pullback = self.predict(points)
            if level:
                rise = _or_zero(level.rise(points, predicted))
                thetas, predicted = points + rise * level.heads, predicted + rise * level.response
            log_density = self.prior.log_density(thetas) + self.likelihood(predicted, thetas)
            d_predicted, score = self.likelihood.gradients(predicted, thetas)
            score += self.prior._scores(thetas)
            if level:
                score, d_predicted = level.back(score, d_predicted)
            score += pullback(d_predicted)
            sound = live & np.isfinite(log_density + score.sum(axis=1))
        return Batch(np.where(sound, log_density, np.nan), predicted, score, thetas)

    def coordinates(self, thetas: Array) -> Array:
        if not self.level:
            return thetas
        with np.errstate(all="ignore"):
            rise = _or_zero(self.level.rise(thetas, self.predict(thetas)[0]))
        return thetas - rise * self.level.heads

    def predict(self, thetas: Array) -> tuple[Array, Pullback]:
        """Return the coarse model's corrected predictions, and their pullback."""
        predicted, _, back = self.model.evaluate(thetas)
        if (slopes := self.slopes) is None:
            return predicted, back
        return predicted + self.offset + thetas @ slopes, lambda d: back(d) + d @ slopes.T


def _or_zero(rise: Array) -> Array:
    """Replace a failed solve's rise by 0, so that its point stays as it is."""
    return np.where(np.isfinite(rise), rise, 0)
