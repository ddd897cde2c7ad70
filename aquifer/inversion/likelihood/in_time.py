"""The errors of a series of readings have three parts, so their covariance is

    C = s_i^2 (if i = j)  +  drift^2 exp(-|c_i - c_j| / memory)  +  offset^2,

where the last two hold only within one series. The first is the instrument's scatter. The drift
is what the model misses of the curve's shape, and the offset is what it misses of the well as a
whole. The clock c is the logarithm of the time since the last change in a schedule.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aquifer.base import Array
from aquifer.inversion.likelihood.correlated import CorrelatedPart
from aquifer.inversion.likelihood.correlation import exponential
from aquifer.inversion.likelihood.independent import IndependentPart

FEWEST_TO_FILTER = 32  # For this many thetas at once, Kalman's filter is quicker than factorising.


@dataclass(frozen=True)
class SeriesPart(CorrelatedPart):
    """Each of the `points` is a reading's clock and the number of its series.

    The `spatial` values are the drift, the memory and the offset.
    """

    def scales(self, theta: Array) -> Array:
        shared = self.spatial(theta)[..., ::2] ** 2
        own = IndependentPart.scales(self, theta)
        return np.sqrt(own**2 + shared.sum(axis=-1, keepdims=True))

    def log_density(self, observed: Array, predicted: Array, theta: Array) -> Array:
        if theta[..., 0].size < FEWEST_TO_FILTER:
            return super().log_density(observed, predicted, theta)
        with np.errstate(all="ignore"):
            return self._filtered(observed - predicted, theta)

    def _filtered(self, misfits: Array, theta: Array) -> Array:
        """Return the same density by Kalman's filter, for many thetas at once.

        The drift forgets its past at an even rate. So the earlier readings of a series act on the
        next only through the means and the covariance of today's drift and offset. The density is
        the product of each reading's density, given those.
        """
        drift, memory, offset = np.moveaxis(self.spatial(theta), -1, 0)
        scatter = np.broadcast_to(IndependentPart.scales(self, theta), misfits.shape)
        clock, series = self.points.T
        total = np.zeros(misfits.shape[:-1])
        for number in np.unique(series):
            rows = np.flatnonzero(series == number)
            rows = rows[np.argsort(clock[rows])]
            mean_drift = mean_offset = covariance = np.zeros(total.shape)
            var_drift, var_offset = drift**2, offset**2
            for row, gap in zip(rows, np.diff(clock[rows], prepend=clock[rows[0]]), strict=True):
                kept = np.exp(-gap / memory)
                mean_drift, covariance = kept * mean_drift, kept * covariance
                var_drift = drift**2 + kept**2 * (var_drift - drift**2)
                # These are the reading's covariances with the drift and with the offset.
                with_drift, with_offset = var_drift + covariance, covariance + var_offset
                variance = with_drift + with_offset + scatter[..., row] ** 2
                surprise = misfits[..., row] - mean_drift - mean_offset
                total -= (surprise**2 / variance + np.log(2 * np.pi * variance)) / 2
                mean_drift = mean_drift + with_drift * surprise / variance
                mean_offset = mean_offset + with_offset * surprise / variance
                var_drift = var_drift - with_drift**2 / variance
                var_offset = var_offset - with_offset**2 / variance
                covariance = covariance - with_drift * with_offset / variance
        return total

    def _covariance(self, theta: Array) -> Array:
        drift, memory, offset = self.spatial(theta)
        covariance = self._is_same * (drift**2 * np.exp(self._distances / -memory) + offset**2)
        covariance.flat[:: len(covariance) + 1] += IndependentPart.scales(self, theta) ** 2
        return covariance

    def _add_for_covariance(self, d_covariance: Array, theta: Array, d_theta: Array) -> None:
        drift, memory, offset = self.spatial(theta)
        if len(self.shared_sd.slots):
            scales = IndependentPart.scales(self, theta)
            self._add_for_scales(2 * np.diag(d_covariance) * scales, scales, theta, d_theta)
        within = d_covariance * self._is_same
        sums = [
            *(np.vdot(within, each) for each in exponential(self._distances, memory)),
            within.sum(),
        ]
        self.spatial.add_gradient(
            d_theta, theta, np.array([2 * drift, drift**2, 2 * offset]) * sums
        )

    @cached_property
    def _is_same(self) -> Array:
        """Return 1 for each pair of readings that are in one series, and 0 for the rest."""
        return np.equal.outer(self.points[:, 1], self.points[:, 1]).astype(float)
