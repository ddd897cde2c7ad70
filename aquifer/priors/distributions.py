"""Distributions over the coefficients theta. Each parameter has a value for every coefficient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import gammaln

from aquifer.base import Array


class Distribution(Protocol):
    """A density on a box. The sampler and the boundary function follow from that box."""

    @property
    def support(self) -> tuple[Array, Array]:
        """The lower and upper bounds, which may be infinite."""
        ...

    def log_density(self, theta: Array) -> Array:
        """At one point in the box, or at each of (n, d)."""
        ...

    def score(self, theta: Array) -> Array:
        """Its gradient at one point."""
        ...

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draws, (count, d)."""
        ...


@dataclass(frozen=True)
class Uniform:
    """The uniform distribution on a finite box."""

    support: tuple[Array, Array]

    def log_density(self, theta: Array) -> Array:
        return np.zeros(theta.shape[:-1]) - np.log(self.support[1] - self.support[0]).sum()

    def score(self, theta: Array) -> Array:
        return np.zeros(len(theta))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(*self.support, (count, len(self.support[0])))


@dataclass(frozen=True)
class Gaussian:
    """`root` is the Cholesky factor of the covariance."""

    mean: Array
    root: Array

    @property
    def support(self) -> tuple[Array, Array]:
        return _everywhere(self.mean)

    def log_density(self, theta: Array) -> Array:
        volume = np.log(np.sqrt(2 * np.pi) * np.diag(self.root)).sum()
        return -np.sum(((theta - self.mean) @ self._whiten.T) ** 2, axis=-1) / 2 - volume

    def score(self, theta: Array) -> Array:
        return self._whiten @ (self.mean - theta) @ self._whiten

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.mean + rng.standard_normal((count, len(self.mean))) @ self.root.T

    @cached_property
    def _whiten(self) -> Array:
        return np.asarray(np.linalg.inv(self.root), float)


@dataclass(frozen=True)
class TruncatedGaussian:
    """Independent Gaussians, cut to a box. `mean` and `sd` are those before the cut."""

    mean: Array
    sd: Array
    support: tuple[Array, Array]

    def log_density(self, theta: Array) -> Array:
        return self._constant - np.sum(((theta - self.mean) / self.sd) ** 2, axis=-1) / 2

    def score(self, theta: Array) -> Array:
        return (self.mean - theta) / self.sd**2

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        from scipy.stats import truncnorm

        return truncnorm.ppf(rng.random((count, len(self.mean))), *self._shape)

    @property
    def _shape(self) -> tuple[Array, ...]:
        return *((side - self.mean) / self.sd for side in self.support), self.mean, self.sd

    @cached_property
    def _constant(self) -> float:
        from scipy.stats import truncnorm

        inside = np.clip(self.mean, *self.support)
        exponent = ((inside - self.mean) / self.sd) ** 2 / 2
        return float(np.sum(truncnorm.logpdf(inside, *self._shape) + exponent))


@dataclass(frozen=True)
class StudentT:
    """Independent t distributions, scaled to have the standard deviations `sd`."""

    mean: Array
    sd: Array
    degrees: Array

    @property
    def support(self) -> tuple[Array, Array]:
        return _everywhere(self.mean)

    def log_density(self, theta: Array) -> Array:
        width, power = self.sd * np.sqrt(self.degrees - 2), (self.degrees + 1) / 2
        constant = gammaln(power) - gammaln(self.degrees / 2) - np.log(np.sqrt(np.pi) * width)
        return np.sum(constant - power * np.log1p(((theta - self.mean) / width) ** 2), axis=-1)

    def score(self, theta: Array) -> Array:
        gap = self.mean - theta
        return (self.degrees + 1) * gap / (self.sd**2 * (self.degrees - 2) + gap**2)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        standard = rng.standard_t(self.degrees, (count, len(self.mean)))
        return self.mean + self.sd * np.sqrt(1 - 2 / self.degrees) * standard


def _everywhere(like: Array) -> tuple[Array, Array]:
    return np.full_like(like, -np.inf), np.full_like(like, np.inf)
