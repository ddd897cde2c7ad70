"""An emulator interpolates a costly function of a few coordinates between its known values.

The interpolant is a polyharmonic spline, sum_j w_j |z - z_j|^(2k + 1), plus a polynomial of degree
k, in coordinates z that have unit covariance over the region of interest. It has no parameter to
tune, and needs nothing of the function but values, so it serves any site, solver and prior.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from aquifer._support.adjoint import Prediction
from aquifer.base import Array, Indices
from aquifer.sampling.adaptation import matrix_power

# This many distances are taken at a time, so that they stay in the processor's cache.
DISTANCES_AT_A_TIME = 50_000
NUGGET = 1e-9  # This is far below any error that matters to a proposal.


@dataclass(frozen=True)
class Frame:
    """This takes points to the coordinates z, in which they have unit covariance."""

    centre: Array
    whiten: Array

    def __call__(self, points: Array) -> Array:
        return (points - self.centre) @ self.whiten


def frame_of(points: Array, weights: Array | None = None) -> Frame:
    """Return the frame in which these points have mean 0 and, if they span the space, unit
    covariance.
    """
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
    sd = np.sqrt(np.diag(covariance)) + 1e-150
    correlation = covariance / np.outer(sd, sd) + 1e-8 * np.eye(len(sd))
    return Frame(np.average(points, 0, weights), matrix_power(correlation, -1 / 2) / sd[:, None])


@dataclass(frozen=True)
class Emulator:
    """This takes (n, d) points to (n, m) values, which never stray far beyond the range that was
    seen.

    `misses` holds, for each known point, its values less those predicted without it.
    """

    frame: Frame
    centres: Array
    degree: int
    weights: Array
    limits: Array
    misses: Array

    def __call__(self, points: Array) -> Array:
        z, count = self.frame(points), len(self.centres)
        blocks = np.array_split(z, len(z) * count // DISTANCES_AT_A_TIME + 1)
        values = np.vstack([self.splines(block) @ self.weights[:count] for block in blocks])
        return np.clip(values + self.monomials(z) @ self.weights[count:], *self.limits)

    def evaluate(self, points: Array) -> Prediction:
        """Return the values, and their pullback, so that trajectories can follow the emulator.

        The gradient of r^(2k + 1) is (2k + 1) r^(2k - 1) (z - c).
        """
        z, count = self.frame(points), len(self.centres)
        squared = self._squared_distances(z) + 1e-30
        splines = self._of_squares(squared)
        values = splines @ self.weights[:count] + self.monomials(z) @ self.weights[count:]
        clipped = np.clip(values, *self.limits)

        def pullback(cotangent: Array) -> Array:
            of_terms = (cotangent * (clipped == values)) @ self.weights.T
            radial = of_terms[:, :count] * splines / squared * (2 * self.degree + 1)
            d_z = radial.sum(axis=1, keepdims=True) * z - radial @ self.centres
            return (d_z + self._monomials_back(z, of_terms[:, count:])) @ self.frame.whiten.T

        return Prediction(clipped, None, pullback)

    def splines(self, z: Array) -> Array:
        """Return the spline for each point and centre, with the sign that makes it a covariance."""
        return self._of_squares(self._squared_distances(z))

    def _squared_distances(self, z: Array) -> Array:
        squared = np.column_stack([z, np.sum(z**2, axis=1), np.ones(len(z))]) @ self._to_squared
        return np.abs(squared, out=squared)

    def _of_squares(self, squared: Array) -> Array:
        splines = np.sqrt(squared)
        for _ in range(self.degree):
            splines *= squared
        return splines if self.degree % 2 else np.negative(splines, out=splines)

    def monomials(self, z: Array) -> Array:
        """Return the monomials up to the emulator's degree, with the constant first."""
        return np.column_stack([np.ones(len(z)), z])[:, self._factors].prod(axis=2)

    def _monomials_back(self, z: Array, cotangent: Array) -> Array:
        """Take a gradient in the monomials to one in z, by the product rule."""
        factors = np.column_stack([np.ones(len(z)), z])[:, self._factors]
        d_padded = np.zeros((len(z), z.shape[1] + 1))
        for place, axes in enumerate(self._factors.T):
            others = np.delete(factors, place, axis=2).prod(axis=2)
            d_padded += (cotangent * others) @ np.eye(d_padded.shape[1])[axes]
        return d_padded[:, 1:]

    @cached_property
    def _factors(self) -> Indices:
        """Return each monomial's factors, as places in (1, z)."""
        places = range(self.centres.shape[1] + 1)
        return np.array(list(combinations_with_replacement(places, self.degree)), np.intp)

    @cached_property
    def _to_squared(self) -> Array:
        """|z - c|^2 = (z, |z|^2, 1) . (-2 c, 1, |c|^2), for each centre c."""
        c = self.centres
        return np.vstack([-2 * c.T, np.ones(len(c)), np.sum(c**2, axis=1)])


def degrees_for(count: int, dimension: int) -> list[int]:
    """Return the polynomial degrees that this many points support, lowest first."""
    return [0, *(k for k in (1, 2) if count >= 2 * comb(dimension + k, k))]


def fit_emulator(points: Array, values: Array, frame: Frame, degree: int) -> Emulator:
    """Interpolate (n, m) values. Rippa's (1999) formula gives all the misses from one inverse."""
    count = len(points)
    level = values.mean(axis=0)
    limits = np.array([values.min(axis=0), values.max(axis=0)])
    limits += np.outer([-1, 1], np.ptp(values, axis=0)) / 2
    blank = Emulator(frame, frame(points), degree, np.empty(0), limits, np.empty(0))
    terms = np.hstack([blank.splines(blank.centres), blank.monomials(blank.centres)])
    system = np.zeros((terms.shape[1],) * 2)
    system[:count] = terms
    system[:, :count] = terms.T
    # The nugget keeps the system regular, even if points coincide or all lie in a plane.
    system += np.diag(np.where(np.arange(len(system)) < count, NUGGET, -NUGGET))
    inverse = np.linalg.inv(system)
    weights = inverse[:, :count] @ (values - level)
    weights[count] += level
    return replace(blank, weights=weights, misses=weights[:count] / np.diag(inverse)[:count, None])
