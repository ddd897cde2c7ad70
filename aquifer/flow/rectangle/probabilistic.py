"""The probabilistic meshless method of Cockayne, Oates, Sullivan and Girolami.

The head, less its corner terms S, has a Gaussian process prior. Conditioning it on the flow
equation and the boundary conditions at the nodes is symmetric kernel collocation. If G is the
covariance of those n conditions, b their right-hand side, and B their covariance with the heads
at the probes, then those heads are Gaussian with

    mean = S + B G^-1 b,        covariance = s^2 (K - B G^-1 B').

The amplitude s^2 = b' G^-1 b / n is its maximum-likelihood value, so a field that makes the head
rougher also makes the solver less sure.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from aquifer._support.adjoint import Prediction
from aquifer.base import Array, SolveError
from aquifer.flow.rectangle.corners import singular_corners
from aquifer.flow.rectangle.lattice import Nodes
from aquifer.flow.rectangle.matern import Functionals, covariance, kernel

# The kernel's decay rate, times the site's size. A lower rate is more accurate, but conditions G
# so badly that the log-likelihood becomes noisy.
DECAY = 15.0
STEP = 1e-3  # Of the central differences that give grad log kappa, in node spacings.


class ProbabilisticSolver:
    """The mean and covariance of the heads at `probes`, from log kappa at `points`."""

    def __init__(self, nodes: Nodes, probes: Array) -> None:
        # The conditions, in order: the flow equation, no flow, fixed heads.
        inside = nodes.points[nodes.free]
        places = np.concatenate([inside, nodes.points[nodes.sealed], nodes.points[nodes.fixed]])
        kind = np.repeat([0, 1, 2], [len(inside), len(nodes.sealed), len(nodes.fixed)])
        normals = np.zeros_like(places)
        normals[kind == 1] = nodes.normals
        steps = STEP * nodes.spacing * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
        self.points = (inside + steps[:, None]).reshape(-1, 2)

        # A condition is parts[0] + g_x parts[1] + g_y parts[2], with g = grad log kappa.
        # Lengths are in node spacings.
        rate = DECAY * nodes.spacing / np.sqrt(nodes.site.area)
        scaled = (places - places[0]) / nodes.spacing
        zero = np.zeros(len(places))
        base = Functionals(scaled, 1.0 * (kind == 2), normals, 1.0 * (kind == 0))
        parts = [base] + [
            replace(base, a=zero, v=np.outer(kind == 0, e), c=zero) for e in np.eye(2)
        ]
        at, m = (probes - places[0]) / nodes.spacing, len(probes)
        reading = Functionals(at, np.ones(m), np.zeros((m, 2)), np.zeros(m))
        self._gram = np.array([[covariance(p, q, rate) for q in parts] for p in parts])
        self._cross = np.array([covariance(reading, part, rate) for part in parts])
        self._prior = kernel(cdist(at, at), rate)

        self._known = np.zeros((3, len(places)))
        self._offset = np.zeros(m)
        self._known[0, kind == 2] = nodes.heads
        for corner in singular_corners(nodes.site):
            value, gradient = corner.value(places), corner.gradient(places) * nodes.spacing
            self._known -= [part.a * value + np.sum(part.v * gradient, axis=1) for part in parts]
            self._offset += corner.value(probes)
        # The prior's mean is a constant, the average that is left on the fixed-head edges.
        level = self._known[0, kind == 2].mean()
        self._known[0, kind == 2] -= level
        self._offset += level

    def solve(self, log_kappa: Array) -> Prediction:
        """The mean and covariance of the heads."""
        shifted = log_kappa.reshape(2, 2, -1)
        slope = (shifted[0] - shifted[1]) / (2 * STEP)
        n = self._known.shape[1]
        mix = np.ones((3, n))
        mix[1:, : slope.shape[1]] = slope
        half = np.einsum("pqij,qj->pij", self._gram, mix)
        cross = np.einsum("pij,pj->ij", self._cross, mix)
        known = np.sum(mix * self._known, axis=0)
        try:
            factor = cho_factor(np.einsum("pi,pij->ij", mix, half).T, lower=True, overwrite_a=True)
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError("the collocation matrix is not positive definite") from None
        weights, gain = cho_solve(factor, known), cho_solve(factor, cross.T)
        amplitude = known @ weights / n
        shape = self._prior - cross @ gain

        def pullback(d_mean: Array, d_covariance: Array = 0 * shape) -> Array:
            # d_x is the gradient with respect to x, and d_gram is twice its symmetric part.
            d_covariance = (d_covariance + d_covariance.T) / 2
            adjoint = gain @ d_mean + np.sum(d_covariance * shape) / n * weights
            d_known = 2 * adjoint - gain @ d_mean
            spread = 2 * amplitude * gain @ d_covariance
            d_cross = np.outer(d_mean, weights) - spread.T
            d_gram = np.c_[spread, -adjoint, -weights] @ np.c_[gain, weights, adjoint].T
            d_mix = (
                np.einsum("ij,pij->pi", d_gram, half[1:])
                + np.einsum("ij,pij->pj", d_cross, self._cross[1:])
                + d_known * self._known[1:]
            )
            d_shifted = d_mix[:, : slope.shape[1]].ravel() / (2 * STEP)
            return np.concatenate([d_shifted, -d_shifted])

        return Prediction(self._offset + cross @ weights, amplitude * shape, pullback)
