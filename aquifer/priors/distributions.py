"""Distributions over the coefficients theta."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from aquifer.base import Array


class Distribution(Protocol):
    """A density on a box, which may be unbounded."""

    @property
    def lower(self) -> Array: ...

    @property
    def upper(self) -> Array: ...

    def log_density(self, theta: Array) -> float:
        """For theta in the box; differentiable through autograd."""
        ...

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws, (count, d)."""
        ...


@dataclass(frozen=True)
class Uniform:
    """The uniform distribution on a box."""

    lower: Array
    upper: Array

    def log_density(self, theta: Array) -> float:
        return -float(np.log(self.upper - self.lower).sum())

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.uniform(self.lower, self.upper, (count, len(self.lower)))
