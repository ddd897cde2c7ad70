"""During warm-up, a sampler learns a step size, and a factor L of a covariance L L'."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky

from aquifer.base import Array
from aquifer.sampling.kernels.kernel import Kernel

# Warm-up has windows of these shares. The covariance is learnt anew after each but the last.
WINDOWS = (0.1, 0.1, 0.15, 0.15, 0.25, 0.25)


@dataclass(frozen=True)
class StepSize:
    """This is a Robbins-Monro search for the step size that gives the `wanted` acceptance rate."""

    value: float
    wanted: float
    largest: float = np.inf
    count: int = 0
    is_fixed: bool = False

    def update(self, probability: float) -> "StepSize":
        """Lengthen the step after a likely proposal and shorten it otherwise, by less each time."""
        if self.is_fixed:
            return self
        gain = 2 / (self.count + 3) ** 0.6
        value = self.value * float(np.exp(gain * (probability - self.wanted)))
        return replace(self, value=min(value, self.largest), count=self.count + 1)


def first_size(kernel: Kernel, largest: float = np.inf) -> StepSize:
    """Begin the search for the step size that a kernel asks for."""
    is_fixed = kernel.acceptance is None
    return StepSize(kernel.size, kernel.acceptance or 0.0, largest, is_fixed=is_fixed)


def window_lengths(warmup: int) -> list[int]:
    """Divide the warm-up steps among the windows."""
    ends = np.round(np.cumsum(WINDOWS) * warmup).astype(int)
    return np.diff(ends, prepend=0).tolist()


def covariance_factor(factor: Array, draws: Array, scores: Array) -> Array:
    """Return a Cholesky factor of the covariance within (chains, steps, d) draws.

    If the chains did not move, the old `factor` is kept. Correlations are shrunk as far as the
    draws are too few to support them.
    """
    if not np.all(np.ptp(draws, axis=1).max(axis=0) > 0):
        return factor
    covariance = _within(draws)
    dimension = len(factor)
    shrink = 5 * dimension / (5 * dimension + draws[..., 0].size)
    return cholesky((1 - shrink) * covariance + shrink * np.diag(np.diag(covariance)), lower=True)


def blended_factor(factor: Array, draws: Array, scores: Array) -> Array:
    """Move the covariance towards that of the draws, as far as their moves can be trusted.

    A random walk needs about d moves for an independent draw, and a covariance needs more than d of
    those. Until then the old factor, which may come from a fit, is the better one.
    """
    moves = np.any(np.diff(draws, axis=1), axis=-1).sum()
    share = moves / (moves + 4 * len(factor) ** 2)
    old = factor @ factor.T
    return cholesky(
        share * _within(draws) + (1 - share) * old + 1e-12 * np.diag(np.diag(old)), True
    )


def matched_factor(factor: Array, draws: Array, scores: Array, trust: float = 0.0) -> Array:
    """Return a factor of the covariance M that fits both the draws and their scores: M S M = X.

    X and S are the covariances of the draws and of the scores. For a Gaussian, M is exact as soon
    as the draws span the space, however poorly they cover it (as in nutpie);
    X alone would take many times d independent draws. Directions not yet spanned keep `factor`,
    which otherwise counts for `trust` times as much as the draws.
    """
    if not np.ptp(draws, axis=1).any():
        return factor
    x = _within(draws @ np.linalg.inv(factor).T)
    s = _within(scores @ factor)
    ridge = (trust + 1e-3 * np.trace(x) / len(x)) * np.eye(len(x))
    half = matrix_power(x + ridge, 1 / 2)
    return factor @ half @ matrix_power(half @ (s + ridge) @ half, -1 / 4)


def _within(values: Array) -> Array:
    """Return the covariance about each chain's own mean, so that a chain far away does not inflate
    it.
    """
    centred = (values - values.mean(axis=1, keepdims=True)).reshape(-1, values.shape[-1])
    return centred.T @ centred / len(centred)


def matrix_power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-15 * values[-1]) ** power) @ vectors.T
