"""With independent noise, the log likelihood is a sum of one term for each observation.

With z = (observed - predicted) / scale, that term is log p(z) - log scale.

Each kind of noise has a class with these same methods, for its own `rows` of the data. The others
are in `own.py` and `correlated.py`. A method is given only the part's own rows of the data.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aquifer.base import Array, Indices, Mask
from aquifer.priors.unknowns import PartlyKnown


@dataclass(frozen=True)
class IndependentPart:
    """These `rows` of the observations share one `noise`, whose z has one of our standard laws."""

    noise: Any
    rows: slice | Indices
    sd: Array
    shared_sd: PartlyKnown
    degrees: PartlyKnown

    def scales(self, theta: Array) -> Array:
        """Return the scale of each observation's noise, for one theta or for several."""
        return np.hypot(self.sd, self.shared_sd(theta)) if len(self.shared_sd.slots) else self.sd

    def keeping(self, rows: Indices, is_kept: Mask) -> Self:
        """Return the part for only some of its `rows`."""
        return replace(self, rows=rows[is_kept], sd=self.sd[is_kept])

    def log_density(self, observed: Array, predicted: Array, theta: Array) -> Array:
        return self.terms(observed, predicted, self.scales(theta), theta)

    def terms(self, observed: Array, predicted: Array, scales: Array, theta: Array) -> Array:
        """Return the sum of the terms along the last axis, with these scales."""
        z = (observed - predicted) / scales
        return self.noise.log_density(z, self.degrees(theta)[..., 0]) - np.log(scales).sum(axis=-1)

    def gradient(self, observed: Array, predicted: Array, theta: Array, d_theta: Array) -> Array:
        """Return the gradient in the predictions, and add the one in theta to `d_theta`.

        With pull = -d log p / dz, the slope in a prediction is pull / scale, and that in a scale is
        (pull z - 1) / scale.
        """
        scales, nu = self.scales(theta), self.degrees(theta)
        z = (observed - predicted) / scales
        pull = self.noise.weights(z, nu) * z
        if len(self.shared_sd.slots):
            self._add_for_scales((pull * z - 1) / scales, scales, theta, d_theta)
        if len(self.degrees.slots):
            self.degrees.add_gradient(d_theta, theta, self.noise.slope_in_degrees(z, nu))
        return pull / scales

    def _add_for_scales(self, d_scales: Array, scales: Array, theta: Array, d_theta: Array) -> None:
        """Carry a gradient in the scales to theta. Their slope in the shared sd is sd / scale."""
        d_shared = self.shared_sd(theta) * np.sum(d_scales / scales, axis=-1, keepdims=True)
        self.shared_sd.add_gradient(d_theta, theta, d_shared)

    def precision(self, observed: Array, misfit: Array, theta: Array) -> Array:
        """Return the weights W that make W misfit the gradient in the predictions."""
        scales = self.scales(theta)
        return self.noise.weights(misfit / scales, self.degrees(theta)[0]) / scales**2

    def normal_scores(self, observed: Array, predicted: Array, theta: Array) -> Array:
        """Return the sizes of the Gaussian misfits that would be as rare as these."""
        z = (observed - predicted) / self.scales(theta)
        return self.noise.normal_scores(z, self.degrees(theta)[0])

    def simulate(self, predicted: Array, theta: Array, rng: np.random.Generator) -> Array:
        """Return data that are drawn at random about these predictions."""
        z = self.noise.draw(rng, len(self.sd), self.degrees(theta)[0])
        return predicted + self.scales(theta) * z

    def errors(self, level: float, scales: Array, draws: Array, probabilities: Array) -> Array:
        """Return (n, k) quantiles of the error in a measurement near this `level`.

        There is a row for each of the (n, d) draws, with its scale in a column of `scales`.
        """
        return scales * self.noise.quantile(probabilities, self.degrees(draws))
