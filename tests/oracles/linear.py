"""Linear models with Gaussian priors and noise, for which all has a closed form."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import multivariate_normal

import aquifer


@dataclass(frozen=True)
class Linear:
    """observed = matrix @ theta + noise, with theta ~ N(centre, sd^2)."""

    matrix: np.ndarray
    observed: np.ndarray
    noise: float
    sd: float = 1.0
    centre: float = 0.0

    @property
    def dimension(self):
        return self.matrix.shape[1]

    def predict(self, theta):
        return self.matrix @ theta, lambda cotangent: cotangent @ self.matrix

    def posterior(self, prior=None):
        noise = aquifer.GaussianNoise(self.observed, self.noise)
        return aquifer.Posterior(self, prior or aquifer.Gaussian(self.centre, self.sd), noise)

    def marginal(self):
        """The mean and the covariance of the data."""
        covariance = self.sd**2 * self.matrix @ self.matrix.T
        covariance += self.noise**2 * np.eye(len(self.observed))
        return self.centre * self.matrix.sum(axis=1), covariance

    def log_evidence(self):
        return multivariate_normal(*self.marginal()).logpdf(self.observed)

    def moments(self):
        """The posterior's mean and sd."""
        precision = np.eye(self.dimension) / self.sd**2
        covariance = np.linalg.inv(precision + self.matrix.T @ self.matrix / self.noise**2)
        pull = self.centre / self.sd**2 + self.observed @ self.matrix / self.noise**2
        return covariance @ pull, np.sqrt(np.diag(covariance))

    def held_out(self, row, without):
        """The mean and sd of a measurement, given all the data but the rows `without`."""
        mean, covariance = self.marginal()
        rest = np.setdiff1d(np.arange(len(mean)), without)
        gain = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, row])
        variance = covariance[row, row] - gain @ covariance[rest, row]
        return mean[row] + gain @ (self.observed - mean)[rest], np.sqrt(variance)


def random_linear(rng, dimension, count, noise):
    """Its columns fall off, so the data fix some coefficients and leave others to the prior."""
    matrix = rng.standard_normal((count, dimension)) / np.arange(1, dimension + 1)
    observed = matrix @ rng.standard_normal(dimension) + noise * rng.standard_normal(count)
    return Linear(matrix, observed, noise)
