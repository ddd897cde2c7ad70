"""From the user's log p(observed | predicted, sd) alone, this finds all else that a run needs.

Each term depends on one prediction, so central differences give every slope at once, to about nine
digits. Integrating p over a fine grid of observed values gives its distribution function. That
serves for synthetic data, for intervals, and for the check of the fit.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # Its subpackage for integrals is loaded when it is first used.
from scipy.special import ndtri

from aquifer._support.own import describe_error
from aquifer.base import Array, InputError
from aquifer.inversion.likelihood.independent import IndependentPart

NUDGE = 1e-5  # Differences are taken over this share of the sd.
# The grid of errors, in sds, is fine near 0 and reaches far enough for Cauchy's tails.
ERROR_GRID = np.sinh(np.linspace(-12, 12, 2401))


@dataclass(frozen=True)
class OwnPart(IndependentPart):
    """These `rows` of the observations share a `noise` that the user has written."""

    def terms(self, observed: Array, predicted: Array, scales: Array, theta: Array) -> Array:
        return self._each(observed, predicted, scales).sum(axis=-1)

    def gradient(self, observed: Array, predicted: Array, theta: Array, d_theta: Array) -> Array:
        scales = self.scales(theta)
        if len(self.shared_sd.slots):
            wider, narrower = (
                self._each(observed, predicted, scales * (1 + side)) for side in (NUDGE, -NUDGE)
            )
            self._add_for_scales((wider - narrower) / (2 * NUDGE * scales), scales, theta, d_theta)
        return self._slopes(observed, predicted, scales)

    def precision(self, observed: Array, misfit: Array, theta: Array) -> Array:
        """Return slope / misfit, held within limits, since a cusp would make it infinite."""
        scales = self.scales(theta)
        with np.errstate(all="ignore"):
            ratios = self._slopes(observed, observed - misfit, scales) * scales**2 / misfit
        return np.clip(np.nan_to_num(ratios, nan=1), 1e-12, 4) / scales**2

    def normal_scores(self, observed: Array, predicted: Array, theta: Array) -> Array:
        rows = zip(observed, predicted, self.scales(theta), strict=True)
        below = [
            np.interp((datum - centre) / scale, ERROR_GRID, self._distribution(centre, scale)[0])
            for datum, centre, scale in rows
        ]
        return np.abs(ndtri(np.clip(below, 1e-15, 1 - 1e-15)))

    def simulate(self, predicted: Array, theta: Array, rng: np.random.Generator) -> Array:
        scales = self.scales(theta)
        z = [
            np.interp(rng.random(), self._distribution(centre, scale)[0], ERROR_GRID)
            for centre, scale in zip(predicted, scales, strict=True)
        ]
        return predicted + scales * z

    def errors(self, level: float, scales: Array, draws: Array, probabilities: Array) -> Array:
        shares = self._distribution(level, float(np.median(scales)))[0]
        return scales * np.interp(probabilities, shares, ERROR_GRID)

    def integral(self, level: float, theta: Array) -> float:
        """Return the integral of p over the observed value, which should be 1."""
        return self._distribution(level, float(np.median(self.scales(theta))))[1]

    def _distribution(self, predicted: float, scale: float) -> tuple[Array, float]:
        """Return the distribution function on the grid of errors, and the integral of p."""
        with np.errstate(all="ignore"):
            values = self._each(predicted + scale * ERROR_GRID, predicted, scale)
            below = scipy.integrate.cumulative_trapezoid(
                np.nan_to_num(np.exp(values)), ERROR_GRID, initial=0
            )
            return below / below[-1], float(scale * below[-1])

    def _slopes(self, observed: Array, predicted: Array, scales: Array) -> Array:
        ahead, behind = predicted + NUDGE * scales, predicted - NUDGE * scales
        rise = self._each(observed, ahead, scales) - self._each(observed, behind, scales)
        return rise / (ahead - behind)

    def _each(self, *arguments: Array | float) -> Array:
        """Call the user's method with arrays of one shape, and report any failure clearly."""
        method, arrays = self.noise.log_likelihood, np.broadcast_arrays(*arguments)
        name = f"{type(self.noise).__name__}.log_likelihood"
        try:
            values = np.asarray(method(*(each.copy() for each in arrays)), float)
        except Exception as error:
            raise InputError(f"{name} failed: {describe_error(error, method)}") from error
        if values.shape != arrays[0].shape:
            raise InputError(
                f"{name} must return a value for each entry of its arguments, and not their sum; "
                f"for the shape {arrays[0].shape} it gave {values.shape}"
            )
        return values
