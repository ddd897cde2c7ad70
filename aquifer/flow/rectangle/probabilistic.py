"""This is the probabilistic meshless method of Cockayne, Oates, Sullivan and Girolami (2016).

The head, less its corner terms S, has a Gaussian process prior. Conditioning it on the flow
equation and the boundary conditions at the nodes is symmetric kernel collocation. If G is the
covariance of those n conditions, b their right-hand side, B their covariance with the observed
heads, and K those heads' own, then the observed heads are Gaussian with

    mean = S + B G^-1 b,        covariance = s^2 (K - B G^-1 B').

The amplitude s^2 = b' G^-1 b / n is its maximum-likelihood value, so a field that makes the head
rougher also makes the solver less sure.

Each condition is the sum of three fixed parts, mixed by (1, g_x, g_y) with g = grad log kappa. So
G, B and b are built from parts that are computed once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from aquifer._support.adjoint import Prediction
from aquifer.base import Array, SolveError
from aquifer.flow.rectangle.corners import singular_corners
from aquifer.flow.rectangle.geometry import EdgeHeads
from aquifer.flow.rectangle.lattice import KnownTerms, Lattice
from aquifer.flow.rectangle.matern import Functionals, covariance, kernel
from aquifer.flow.solver import NO_SURFACES, Gradient
from aquifer.site.site import Forcing

# This is the kernel's decay rate, times the site's size. A lower rate is more accurate, but
# conditions G so badly that the log likelihood becomes noisy.
DECAY = 15.0
# Central differences with a step of this many node spacings give grad log kappa.
DIFFERENCE_STEP = 1e-3


class _RightSide(NamedTuple):
    """This holds the three parts of b, and the heads' `offset`, which is S and the prior's mean."""

    parts: Array
    offset: Array


class ProbabilisticSolver:
    """This is a `Solver` for the mean and the covariance of the heads at the `observed` points."""

    def __init__(self, nodes: Lattice, observed: Array) -> None:
        # The conditions are, in order, the flow equation, no flow, and the fixed heads.
        groups = [nodes.points[each] for each in (nodes.free, nodes.no_flow, nodes.fixed)]
        group = np.repeat(range(3), [len(each) for each in groups])
        is_equation, is_no_flow, self._is_fixed = (group == number for number in range(3))
        self._places = np.concatenate(groups)
        self._lattice = nodes
        self._observed = observed
        self.nodes = nodes.points
        steps = DIFFERENCE_STEP * nodes.spacing * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        self.field_points = (groups[0] + steps[:, None]).reshape(-1, 2)

        # Lengths are in node spacings.
        rate = DECAY * nodes.spacing / np.sqrt(nodes.site.area)
        scaled = (self._places - self._places[0]) / nodes.spacing
        normals = np.zeros_like(scaled)
        normals[is_no_flow] = nodes.normals
        zero = np.zeros(len(scaled))
        base = Functionals(scaled, self._is_fixed.astype(float), normals, is_equation.astype(float))
        along_axes = [replace(base, a=zero, v=np.outer(is_equation, e), c=zero) for e in np.eye(2)]
        self._parts = [base, *along_axes]
        at = (observed - self._places[0]) / nodes.spacing
        reading = Functionals(at, np.ones(len(at)), np.zeros_like(at), np.zeros(len(at)))
        self.gram = np.array([[covariance(p, q, rate) for q in self._parts] for p in self._parts])
        self.cross = np.array([covariance(reading, part, rate) for part in self._parts])
        self.prior = kernel(cdist(at, at), rate)
        self.known = KnownTerms(nodes.site, self._known_terms)

    def factorise(
        self, log_kappa: Array, conductances: Array, surfaces: Array = NO_SURFACES
    ) -> "_Conditioned":
        """Factorise for one field. This site has no rivers, so the conductances are not used."""
        ahead, behind = log_kappa.reshape(2, 2, -1)
        return _Conditioned(self, (ahead - behind) / (2 * DIFFERENCE_STEP))

    def _known_terms(self, heads: EdgeHeads) -> _RightSide:
        parts = np.zeros((3, len(self._places)))
        offset = np.zeros(len(self._observed))
        parts[0, self._is_fixed] = self._lattice.fixed_heads(heads)
        for corner in singular_corners(self._lattice.site, heads):
            value = corner.value(self._places)
            gradient = corner.gradient(self._places) * self._lattice.spacing
            parts -= [part.a * value + np.sum(part.v * gradient, axis=1) for part in self._parts]
            offset += corner.value(self._observed)
        # The prior's mean is a constant, the average that is left on the fixed-head edges.
        level = parts[0, self._is_fixed].mean()
        parts[0, self._is_fixed] -= level
        return _RightSide(parts, offset + level)


class _Conditioned:
    """These are the factors of G, for g = `slope` at the nodes that have the flow equation."""

    def __init__(self, solver: ProbabilisticSolver, slope: Array) -> None:
        self._solver = solver
        self._equations = slope.shape[1]
        self._mix = np.ones((3, solver.gram.shape[-1]))
        self._mix[1:, : self._equations] = slope
        self._half_mixed = np.einsum("pqij,qj->pij", solver.gram, self._mix)
        gram = np.einsum("pi,pij->ij", self._mix, self._half_mixed)
        try:
            self._factor = cho_factor(gram.T, lower=True, overwrite_a=True)
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError("the collocation matrix is not positive definite") from None
        self._cross = np.einsum("pij,pj->ij", solver.cross, self._mix)  # This is B.
        self._gain = cho_solve(self._factor, self._cross.T)  # This is G^-1 B'.
        self._shape = solver.prior - self._cross @ self._gain  # This is K - B G^-1 B'.

    def predict(self, forcing: Forcing) -> Prediction:
        gain, shape = self._gain, self._shape
        known = self._solver.known(forcing)
        right_side = np.sum(self._mix * known.parts, axis=0)  # This is b.
        weights = cho_solve(self._factor, right_side)  # This is G^-1 b.
        count = len(weights)
        amplitude = right_side @ weights / count

        def pullback(d_mean: Array, d_covariance: Array = 0 * shape) -> Gradient:
            # d_x is the gradient with respect to x. Use d(G^-1) = -G^-1 dG G^-1 in the mean, in the
            # amplitude and in the shape. d_gram is twice its symmetric part.
            d_covariance = (d_covariance + d_covariance.T) / 2
            adjoint = gain @ d_mean + np.sum(d_covariance * shape) / count * weights
            d_right_side = 2 * adjoint - gain @ d_mean
            of_shape = 2 * amplitude * gain @ d_covariance
            d_cross = np.outer(d_mean, weights) - of_shape.T
            d_gram = np.c_[of_shape, -adjoint, -weights] @ np.c_[gain, weights, adjoint].T
            d_mix = (
                np.einsum("ij,pij->pi", d_gram, self._half_mixed[1:])
                + np.einsum("ij,pij->pj", d_cross, self._solver.cross[1:])
                + d_right_side * known.parts[1:]
            )
            d_ahead = d_mix[:, : self._equations].ravel() / (2 * DIFFERENCE_STEP)
            return Gradient(np.concatenate([d_ahead, -d_ahead]))

        return Prediction(known.offset + self._cross @ weights, amplitude * shape, pullback)
