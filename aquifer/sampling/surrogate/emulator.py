"""An emulator: a costly function of a few coordinates, interpolated between known values.

The interpolant is a polyharmonic spline, sum_j w_j |z - z_j|^(2k + 1), plus a polynomial of degree
k, in coordinates z that have unit covariance over the region of interest. It has no parameter to
tune, and needs nothing of the function but values, so it serves any site, solver and prior.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from aquifer.base import Array
from aquifer.sampling.adaptation import matrix_power

BLOCK = 256  # Points at a time, so that their distances stay in the cache.
NUGGET = 1e-9  # Far below any error that matters to a proposal.


@dataclass(frozen=True)
class Frame:
    """From points to the coordinates z."""

    centre: Array
    whiten: Array

    def __call__(self, points: Array) -> Array:
        return (points - self.centre) @ self.whiten


def frame_of(points: Array, weights: Array | None = None) -> Frame:
    """The frame in which these points have mean 0 and, if they span the space, unit covariance."""
    covariance = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
    sd = np.sqrt(np.diag(covariance)) + 1e-150
    correlation = covariance / np.outer(sd, sd) + 1e-8 * np.eye(len(sd))
    return Frame(np.average(points, 0, weights), matrix_power(correlation, -1 / 2) / sd[:, None])


@dataclass(frozen=True)
class Emulator:
    """From (n, d) points to (n, m) values, which never stray far beyond the range that was seen.

    `misses` holds, for each known point, its values less those predicted without it.
    """

    frame: Frame
    centres: Array
    degree: int
    weights: Array
    limits: Array
    misses: Array

    def __call__(self, points: Array) -> Array:
        blocks = np.array_split(self.frame(points), len(points) // BLOCK + 1)
        values = np.vstack([self.terms(z) @ self.weights for z in blocks])
        return np.clip(values, *self.limits)

    def terms(self, z: Array) -> Array:
        """The splines, signed so as to be a covariance, and then the monomials."""
        squared = z @ (-2 * self.centres.T) + np.sum(self.centres**2, axis=1)
        squared += np.sum(z**2, axis=1)[:, None]
        splines = np.sqrt(np.abs(squared))
        for _ in range(self.degree):
            splines *= squared
        padded = np.c_[np.ones(len(z)), z]
        factors = list(combinations_with_replacement(range(padded.shape[1]), self.degree))
        monomials = padded[:, np.array(factors, dtype=np.intp)].prod(axis=2)
        return np.hstack([splines if self.degree % 2 else -splines, monomials])


def degrees_for(count: int, dimension: int) -> list[int]:
    """The degrees that so many points support, lowest first."""
    return [0, *(k for k in (1, 2) if count >= 2 * comb(dimension + k, k))]


def fit_emulator(points: Array, values: Array, frame: Frame, degree: int) -> Emulator:
    """Interpolate (n, m) values. Rippa's (1999) formula gives all the misses from one inverse."""
    count = len(points)
    level = values.mean(axis=0)
    limits = np.array([values.min(axis=0), values.max(axis=0)])
    limits += np.outer([-1, 1], np.ptp(values, axis=0)) / 2
    blank = Emulator(frame, frame(points), degree, np.empty(0), limits, np.empty(0))
    terms = blank.terms(blank.centres)
    system = np.zeros((terms.shape[1],) * 2)
    system[:count] = terms
    system[:, :count] = terms.T
    # The nugget keeps the system regular, even if points coincide or all lie in a plane.
    system += np.diag(np.where(np.arange(len(system)) < count, NUGGET, -NUGGET))
    inverse = np.linalg.inv(system)
    weights = inverse[:, :count] @ (values - level)
    weights[count] += level
    return replace(blank, weights=weights, misses=weights[:count] / np.diag(inverse)[:count, None])
