"""Learning a step size and a covariance."""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array

# A little above the 0.574 that is best for Gaussians: shorter steps stick less in heavy tails.
TARGET_ACCEPTANCE = 0.65
# The shares of warm-up. The covariance is learnt anew after each window but the last.
WINDOWS = (0.15, 0.15, 0.2, 0.25, 0.25)


@dataclass(frozen=True)
class StepSize:
    """Nesterov's dual averaging of the log step size, as Hoffman and Gelman use it for NUTS."""

    anchor: float
    count: int = 0
    shortfall: float = 0.0
    average: float = 0.0

    @property
    def current(self) -> float:
        """The step size to try next."""
        return float(self.anchor * np.exp(-10 * np.sqrt(self.count) * self.shortfall))

    @property
    def settled(self) -> float:
        """The step size to keep: a running average of those tried."""
        return float(self.anchor * np.exp(self.average))

    def update(self, probability: float) -> "StepSize":
        """Learn from the acceptance probability of a step of the current size."""
        count = self.count + 1
        miss = TARGET_ACCEPTANCE - probability
        shortfall = self.shortfall + (miss - self.shortfall) / (count + 10)
        average = self.average + (np.log(self.current / self.anchor) - self.average) / count**0.75
        return StepSize(self.anchor, count, shortfall, average)


def window_lengths(warmup: int) -> list[int]:
    """Divide the warm-up steps among the windows."""
    ends = np.round(np.cumsum(WINDOWS) * warmup).astype(int)
    return np.diff(ends, prepend=0).tolist()


def covariance_root(draws: Array, previous: Array) -> Array:
    """A Cholesky factor of the covariance within (chains, steps, d) draws.

    Each chain is centred on its own mean, so one that is still far away does not stretch the
    proposal. Correlations are shrunk as far as the draws are too few to support them.
    """
    dimension = draws.shape[-1]
    centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, dimension)
    if not np.all(np.ptp(draws, axis=1).max(axis=0) > 0):
        return previous
    covariance = centred.T @ centred / len(centred)
    shrink = 5 * dimension / (5 * dimension + len(centred))
    return np.linalg.cholesky((1 - shrink) * covariance + shrink * np.diag(np.diag(covariance)))
