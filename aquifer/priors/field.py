"""From coefficients to log-permeability."""

from collections.abc import Callable
from dataclasses import dataclass

import autograd.numpy as anp

from aquifer.base import Array
from aquifer.priors.fourier import FourierBasis

Basis = Callable[[Array], Array]

BASES: dict[str, Callable[[int, Array], Basis]] = {"fourier": FourierBasis}


@dataclass(frozen=True)
class Field:
    """log kappa(x) = mean + sum of theta_i basis_i(x)."""

    basis: Basis
    mean: float = 0.0

    def at(self, points: Array) -> Callable[[Array], Array]:
        """The differentiable map from theta to log kappa at fixed points."""
        functions = self.basis(points)
        return lambda theta: self.mean + anp.dot(functions, theta)
