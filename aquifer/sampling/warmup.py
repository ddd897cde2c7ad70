"""Learning a step size and a covariance."""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array

# Below the 0.574 that is best for Gaussians, which costs little there. Curved posteriors with long
# arms mix much better when the step suits the arms rather than the bend.
TARGET_ACCEPTANCE = 0.4
# The shares of warm-up. The covariance is learnt anew after each window but the last.
WINDOWS = (0.15, 0.15, 0.2, 0.25, 0.25)


@dataclass(frozen=True)
class StepSize:
    """A Robbins-Monro search for the step size that gives the target acceptance rate."""

    value: float
    count: int = 0

    def update(self, probability: float) -> "StepSize":
        """Lengthen the step after a likely proposal and shorten it otherwise, by less each time."""
        gain = 2 / (self.count + 3) ** 0.6
        change = float(np.exp(gain * (probability - TARGET_ACCEPTANCE)))
        return StepSize(self.value * change, self.count + 1)


def window_lengths(warmup: int) -> list[int]:
    """Divide the warm-up steps among the windows."""
    ends = np.round(np.cumsum(WINDOWS) * warmup).astype(int)
    return np.diff(ends, prepend=0).tolist()


def covariance_root(draws: Array) -> Array | None:
    """A Cholesky factor of the covariance within (chains, steps, d) draws; None if none moved.

    Each chain is centred on its own mean, so one that is still far away does not stretch the
    proposal. Correlations are shrunk as far as the draws are too few to support them.
    """
    dimension = draws.shape[-1]
    centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(-1, dimension)
    if not np.all(np.ptp(draws, axis=1).max(axis=0) > 0):
        return None
    covariance = centred.T @ centred / len(centred)
    shrink = 5 * dimension / (5 * dimension + len(centred))
    return np.linalg.cholesky((1 - shrink) * covariance + shrink * np.diag(np.diag(covariance)))
