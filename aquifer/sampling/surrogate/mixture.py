"""This fits mixtures of Student t distributions to weighted points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from aquifer.base import Array

MIXTURE_DEGREES = 5  # Tails heavier than the target's keep a chain from sticking out there.
# Expectation-maximisation takes this many steps. A proposal need not be a converged fit.
ITERATIONS = 12
# This many are enough for the arms of the reference posterior in four dimensions.
MOST_MIXTURE_COMPONENTS = 16


@dataclass(frozen=True)
class Mixture:
    """Each component has a weight, a centre, and the Cholesky factor of its scale matrix."""

    weights: Array
    centres: Array
    factors: Array
    degrees: float = MIXTURE_DEGREES

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(self.degrees, (count, 1)) / self.degrees)
        for component, factor in enumerate(self.factors):
            noise[chosen == component] = noise[chosen == component] @ factor.T
        return self.centres[chosen] + noise

    @property
    def log_constant(self) -> float:
        """Return what `log_density` leaves out."""
        half, dimension = self.degrees / 2, self.centres.shape[1]
        ratio = gammaln(half + dimension / 2) - gammaln(half)
        return float(ratio - dimension / 2 * np.log(np.pi * self.degrees))

    def log_density(self, points: Array) -> Array:
        """Return the log density at (n, d) points, without the `log_constant`."""
        parts = self.parts(points)
        highest = parts.max(axis=0)
        return highest + np.log(np.exp(parts - highest).sum(axis=0))

    def parts(self, points: Array) -> Array:
        """Return the log of each component's share of the density, as (components, n)."""
        # With the points along the last axis, numpy's inner loops are long.
        whitened = self._inverses @ (np.ascontiguousarray(points.T) - self.centres[..., None])
        squared = np.einsum("cin,cin->cn", whitened, whitened)
        decay = np.log(1 + squared / self.degrees) * (self.degrees + points.shape[1]) / 2
        volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        return (np.log(self.weights) - volumes)[:, None] - decay

    def plus(self, other: "Mixture", share: float) -> "Mixture":
        """Join two mixtures, with this `share` of the weight on the other."""
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.factors, other.factors]),
            self.degrees,
        )

    @cached_property
    def _inverses(self) -> Array:
        return np.asarray(np.linalg.inv(self.factors), float)


def fit_weighted(
    rng: np.random.Generator, points: Array, log_weights: Array, most: int = MOST_MIXTURE_COMPONENTS
) -> Mixture:
    """Fit as many components as the weights support. Weights too uneven for one are evened out."""
    dimension = points.shape[1]
    for power in 0.7 ** np.arange(200):
        weights, effective = normalise_weights(power * log_weights)
        if effective >= 10 * dimension:
            break
    count = int(np.clip(effective / (6 * dimension), 1, min(most, 4 * dimension)))
    return fit_components(rng, points, weights + 1e-200, count)


def fit_components(
    rng: np.random.Generator,
    points: Array,
    weights: Array,
    count: int,
    iterations: int = ITERATIONS,
) -> Mixture:
    """Fit `count` components by expectation-maximisation, from weights that sum to 1.

    Each scale matrix is the covariance of the component's points, which makes the mixture a little
    wider than they are. One with few effective points borrows from the covariance of them all.
    """
    # Seeds are drawn by the square root of the weights, so that thin arms get components too.
    seeds = rng.choice(points, count, replace=False, p=np.sqrt(weights) / np.sqrt(weights).sum())
    factors = np.tile(np.linalg.cholesky(_covariance(points, weights)) / 2, (count, 1, 1))
    first = Mixture(np.full(count, 1 / count), seeds, factors)
    return refined(first, points, weights, iterations if count > 1 else 1)


def refined(mixture: Mixture, points: Array, weights: Array, iterations: int) -> Mixture:
    """Take this many steps of expectation-maximisation, from weights that sum to 1."""
    points = np.asfortranarray(points)
    dimension, whole = points.shape[1], _covariance(points, weights)
    borrowed = dimension * whole / len(mixture.weights) ** (2 / dimension)
    for _ in range(iterations):
        shares = softmax(mixture.parts(points), axis=0) * weights + 1e-100
        totals = shares.sum(axis=1)
        shares /= totals[:, None]
        centres = shares @ points
        offsets = points.T - centres[..., None]
        own = (offsets * shares[:, None]) @ offsets.swapaxes(1, 2)
        effective = 1 / np.sum(shares**2, axis=1)[:, None, None]
        factors = np.linalg.cholesky((effective * own + borrowed) / (effective + dimension))
        mixture = Mixture(totals / totals.sum(), centres, factors, mixture.degrees)
    return mixture


def _covariance(points: Array, weights: Array) -> Array:
    whole = np.atleast_2d(np.cov(points.T, aweights=weights, ddof=0))
    return whole + np.diag(1e-9 * np.diag(whole) + 1e-24)


def normalise_weights(log_weights: Array) -> tuple[Array, float]:
    """Return weights that sum to 1, and the effective number of points behind them."""
    weights = np.exp(log_weights - logsumexp(log_weights))
    return weights, float(1 / np.sum(weights**2))
