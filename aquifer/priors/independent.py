"""Unknowns beyond the field's coefficients. They follow those in theta, each with its own prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aquifer.base import Array
from aquifer.priors.distributions import Distribution, TruncatedGaussian, Uniform


@dataclass(frozen=True)
class Joint:
    """The coefficients' distribution, times a Gaussian on an interval for each further unknown.

    One whose `sd` is infinite is uniform on its interval.
    """

    first: Distribution
    mean: Array
    sd: Array
    lower: Array
    upper: Array

    @property
    def support(self) -> tuple[Array, Array]:
        lower, upper = self.first.support
        return np.r_[lower, self.lower], np.r_[upper, self.upper]

    def log_density(self, theta: Array) -> Array:
        first, rest = theta[..., : -len(self.mean)], theta[..., -len(self.mean) :]
        exponent = np.sum(((rest - self.mean) / self.sd) ** 2, axis=-1) / 2
        return self.first.log_density(first) + self._constant - exponent

    def score(self, theta: Array) -> Array:
        first, rest = theta[: -len(self.mean)], theta[-len(self.mean) :]
        return np.concatenate([self.first.score(first), (self.mean - rest) / self.sd**2])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        first, rest = self.first.draw(rng, count), np.empty((count, len(self.mean)))
        for columns, part in self._parts:
            rest[:, columns] = part.draw(rng, count)
        return np.hstack([first, rest])

    @cached_property
    def _constant(self) -> float:
        inside = np.clip(self.mean, self.lower, self.upper)
        value = sum(part.log_density(inside[columns]) for columns, part in self._parts)
        return float(value + np.sum(((inside - self.mean) / self.sd) ** 2) / 2)

    @property
    def _parts(self) -> list[tuple[np.ndarray, Distribution]]:
        flat, bell = np.isinf(self.sd), np.isfinite(self.sd)
        walls = self.lower[bell], self.upper[bell]
        parts: list[tuple[np.ndarray, Distribution]] = [
            (flat, Uniform((self.lower[flat], self.upper[flat]))),
            (bell, TruncatedGaussian(self.mean[bell], self.sd[bell], walls)),
        ]
        return [(columns, part) for columns, part in parts if columns.any()]
