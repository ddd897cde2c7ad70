"""From coefficients to log-permeability."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import autograd.numpy as anp
import numpy as np

from aquifer._support.adjoint import Differentiable
from aquifer.base import Array

# From (n, 2) points to the values of d functions there, (n, d).
Basis = Callable[[Array], Array]

MOST_MAPPED = 2000  # Draws behind the moments of a field that is not linear.


class Field(Protocol):
    @property
    def dimension(self) -> int: ...

    def at(self, points: Array) -> Differentiable:
        """The map from theta to log kappa at fixed points."""
        ...

    def moments(self, points: Array, draws: Array) -> tuple[Array, Array]:
        """The mean and sd of log kappa at the points, over (n, d) draws."""
        ...


@dataclass(frozen=True)
class LinearField:
    """log kappa(x) = mean + sum of theta_i basis_i(x)."""

    basis: Basis
    dimension: int
    mean: float = 0.0

    def at(self, points: Array) -> Differentiable:
        functions = self.basis(points)
        return Differentiable(
            lambda theta: self.mean + functions @ theta, lambda _, cotangent: cotangent @ functions
        )

    def moments(self, points: Array, draws: Array) -> tuple[Array, Array]:
        functions, centre = self.basis(points), draws.mean(axis=0)
        covariance = (draws - centre).T @ (draws - centre) / len(draws)
        variance = np.sum((functions @ covariance) * functions, axis=1)
        return self.mean + functions @ centre, np.sqrt(np.maximum(variance, 0))


@dataclass(frozen=True)
class MappedField:
    """log kappa(x) = mean + function(x, theta)."""

    function: Callable[[Array, Array], Array]
    dimension: int
    mean: float = 0.0

    def at(self, points: Array) -> Differentiable:
        return Differentiable(lambda theta: self.mean + self.function(points, theta))

    def moments(self, points: Array, draws: Array) -> tuple[Array, Array]:
        thinned = draws[:: -(-len(draws) // MOST_MAPPED)]
        fields = np.array([self.mean + self.function(points, theta) for theta in thinned])
        return fields.mean(axis=0), fields.std(axis=0)


def extended(field: Field, constants: Array) -> Field:
    """The field for a longer theta. Each further unknown adds itself times one of `constants`."""
    if not len(constants):
        return field
    count, dimension = field.dimension, field.dimension + len(constants)
    if isinstance(field, LinearField):

        def basis(points: Array) -> Array:
            return np.hstack([field.basis(points), np.tile(constants, (len(points), 1))])

        return LinearField(basis, dimension, field.mean)

    def function(points: Array, theta: Array) -> Array:
        return field.at(points)(theta[:count]) + anp.dot(constants, theta[count:])

    return MappedField(function, dimension)
