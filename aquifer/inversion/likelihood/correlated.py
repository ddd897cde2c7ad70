"""With correlated Gaussian noise, the misfits r have the log likelihood

    -(r' Q r + log det 2 pi C) / 2,        Q = C^-1.

Its gradient is Q r in the predictions, and (Q r r' Q - Q) / 2 in the entries of C.

Given all the other misfits, r_i is Gaussian, with the mean r_i - (Q r)_i / Q_ii and the variance
1 / Q_ii. Leave-one-out needs exactly that (Bürkner, Gabry and Vehtari, 2021).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from aquifer.base import Array, Indices, Mask
from aquifer.inversion.likelihood.correlation import exponential, matern32
from aquifer.inversion.likelihood.independent import IndependentPart
from aquifer.priors.unknowns import PartlyKnown


@dataclass(frozen=True)
class _Factors:
    """This holds C's Cholesky factor L, which is NaN if C is singular."""

    lower: Array

    @cached_property
    def inverse(self) -> Array:
        half = lapack.dpotri(self.lower, lower=True)[0]
        return half + np.tril(half, -1).T

    def log_density(self, misfits: Array) -> Array:
        """Return the Gaussian log density, from the independent misfits z = L^-1 r."""
        rows = misfits.reshape(-1, len(self.lower))
        z = lapack.dtrtrs(self.lower, rows.T, lower=True)[0].T.reshape(misfits.shape)
        log_volume = np.log(np.sqrt(2 * np.pi) * self.lower.diagonal()).sum()
        return -np.sum(z * z, axis=-1) / 2 - log_volume


@dataclass(frozen=True)
class CorrelatedPart(IndependentPart):
    """These `rows` have a `given` covariance, to which any terms between their `points` are added.

    The `spatial` values are the noise's length, and the discrepancy's sd and length.
    """

    given: Array
    points: Array
    spatial: PartlyKnown
    # The density and its gradient share a factorisation, so the latest one is kept.
    _latest: dict[bytes, _Factors] = field(default_factory=dict, init=False)

    def scales(self, theta: Array) -> Array:
        of_discrepancy = self.spatial(theta)[..., 1:2]
        return np.sqrt(super().scales(theta) ** 2 + np.diag(self.given) + of_discrepancy**2)

    def keeping(self, rows: Indices, is_kept: Mask) -> Self:
        given = self.given[np.ix_(is_kept, is_kept)]
        return replace(super().keeping(rows, is_kept), given=given, points=self.points[is_kept])

    def log_density(self, observed: Array, predicted: Array, theta: Array) -> Array:
        misfits = observed - predicted
        values = np.empty(misfits.shape[:-1])
        for at, one in self._each(theta):
            values[at] = self.factors(one).log_density(misfits[at])
        return values[()]

    def gradient(self, observed: Array, predicted: Array, theta: Array, d_theta: Array) -> Array:
        pulls = np.empty(predicted.shape)
        for at, one in self._each(theta):
            inverse = self.factors(one).inverse
            pulls[at] = (observed - predicted[at]) @ inverse
            if self._has_unknowns:
                self._add_for_covariance(
                    (np.outer(pulls[at], pulls[at]) - inverse) / 2, one, d_theta[at]
                )
        return pulls

    def _add_for_covariance(self, d_covariance: Array, theta: Array, d_theta: Array) -> None:
        """Carry a gradient in C to the unknown scales and lengths, by the chain rule."""
        length, size, reach = self.spatial(theta)
        scales = super().scales(theta)
        rough, d_rough = self._rough(length)
        smooth, d_smooth = matern32(self._distances, reach)
        if len(self.shared_sd.slots):
            self._add_for_scales(2 * (d_covariance * rough) @ scales, scales, theta, d_theta)
        slopes = [np.outer(scales, scales) * d_rough, 2 * size * smooth, size**2 * d_smooth]
        self.spatial.add_gradient(d_theta, theta, np.sum(d_covariance * slopes, axis=(1, 2)))

    def precision(self, observed: Array, misfit: Array, theta: Array) -> Array:
        """Return Q, which unlike the other parts' weights is a matrix."""
        return self.factors(theta).inverse

    def normal_scores(self, observed: Array, predicted: Array, theta: Array) -> Array:
        """Return the sizes of L^-1 r = L' Q r, whose entries are independent standard normals."""
        factors = self.factors(theta)
        return np.abs((observed - predicted) @ factors.inverse @ factors.lower)

    def simulate(self, predicted: Array, theta: Array, rng: np.random.Generator) -> Array:
        return predicted + self.factors(theta).lower @ rng.standard_normal(len(self.sd))

    def given_the_rest(
        self, observed: Array, predicted: Array, theta: Array, is_absent: Mask
    ) -> tuple[Array, Array]:
        """Return the mean and the sd of each observation, given the others that are not absent.

        If some are absent, only their own entries are meaningful. For that set F, the misfits have
        the mean r_F - (Q_FF)^-1 (Q r)_F, and the covariance (Q_FF)^-1.
        """
        centres, sds = np.empty((2, *predicted.shape))
        for at, one in self._each(theta):
            inverse = self.factors(one).inverse
            remainder = np.diag(1 / np.diag(inverse))
            if is_absent.any():
                among = np.ix_(is_absent, is_absent)
                remainder[among] = np.linalg.inv(inverse[among])
            centres[at] = observed - (observed - predicted[at]) @ inverse @ remainder
            sds[at] = np.sqrt(np.diag(remainder))
        return centres, sds

    def kriged(
        self, observed: Array, predicted: Array, draws: Array, places: Array
    ) -> tuple[Array, Array]:
        """Return the mean and sd of a new measurement's misfit at (m, 2) places, for (n, d) draws.

        Its noise has the typical scale. Its covariance c with the data's misfits r gives it the
        mean c' Q r, and takes c' Q c from its variance.
        """
        means, sds = np.empty((2, len(draws), len(places)))
        distances = cdist(places, self.points)
        for at, one in self._each(draws):
            length, size, reach = self.spatial(one)
            scales = super().scales(one)
            typical = np.median(scales)
            across = size**2 * matern32(distances, reach)[0]
            if length:
                across += typical * scales * exponential(distances, length)[0]
            weights = across @ self.factors(one).inverse
            whole = typical**2 + size**2 + np.median(np.diag(self.given))
            means[at] = (observed - predicted[at]) @ weights.T
            sds[at] = np.sqrt(np.maximum(whole - np.sum(weights * across, axis=1), 1e-12 * whole))
        return means, sds

    def factors(self, theta: Array) -> _Factors:
        """Factorise the covariance for one theta."""
        key = theta[self._entries].tobytes() if self._has_unknowns else b""
        if found := self._latest.get(key):
            return found
        covariance = self._covariance(theta)
        lower, failed = lapack.dpotrf(covariance, lower=True)
        if failed or not np.isfinite(lower.diagonal()).all():
            return _Factors(np.nan * covariance)
        found = _Factors(lower)
        self._latest.clear()
        self._latest[key] = found
        return found

    def _covariance(self, theta: Array) -> Array:
        length, size, reach = self.spatial(theta)
        scales = super().scales(theta)
        covariance = self.given + np.outer(scales, scales) * self._rough(length)[0]
        return covariance + size**2 * matern32(self._distances, reach)[0] if size else covariance

    def _rough(self, length: float) -> tuple[Array, Array]:
        """Return the correlation of the measurements' own noise, and its slope in the length."""
        if length:
            return exponential(self._distances, length)
        return np.eye(len(self.sd)), np.zeros(self.given.shape)

    @cached_property
    def _distances(self) -> Array:
        return cdist(self.points, self.points)

    @cached_property
    def _entries(self) -> Indices:
        """Return the entries of theta on which the covariance depends."""
        return np.r_[self.spatial.entries, self.shared_sd.entries]

    @property
    def _has_unknowns(self) -> bool:
        return bool(len(self.shared_sd.slots) or len(self.spatial.slots))

    def _each(self, theta: Array) -> list[tuple[tuple, Array]]:
        """Return each theta with its index. If C is the same for them all, one stands for all."""
        if not self._has_unknowns:
            return [((...,), np.empty(0))]
        return [(at, theta[at]) for at in np.ndindex(theta.shape[:-1])]
