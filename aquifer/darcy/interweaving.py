"""Interweaving moves a field's variance and lengths, h, while the field stays as it is.

Precise data fix the coefficients c = M(h) theta, so theta and h lie on a curved ridge, along which
a sampler creeps. Between its steps we take some along the ridge itself, which need no solve (Yu and
Meng, 2011):

    h' = h + a random step,        theta' = M(h')^-1 c.

The likelihood does not change, so the acceptance ratio is that of prior(theta, h) / |det M(h)|.
"""

from functools import cached_property

import numpy as np

from aquifer.base import Array
from aquifer.priors.base import Distribution
from aquifer.priors.geostatistics.hierarchy import Hierarchy
from aquifer.sampling.adaptation import matrix_power
from aquifer.sampling.target import State

# This many moves are tried for each step of the sampler. They cost a fraction of a solve.
TRIES = 2


class CentredMove:
    """This moves one state of the posterior to another, and updates its log density and
    its score.
    """

    def __init__(self, hierarchy: Hierarchy, prior: Distribution) -> None:
        self._hierarchy = hierarchy
        self._prior = prior
        self._support = prior.support
        self._own = slice(hierarchy.dimension)

    def __call__(self, rng: np.random.Generator, state: State) -> State:
        hierarchy, own = self._hierarchy, self._own
        lower, upper = self._support
        theta = state.position
        first = hierarchy.matrix(theta)
        c = first @ theta[own]
        weight = self._log_weight(theta, first)
        for _ in range(TRIES):
            proposal = theta.copy()
            step = self._factor @ rng.standard_normal(len(self._factor))
            proposal[hierarchy.entries] += rng.uniform(0.3, 1.3) * step
            if np.any((proposal < lower) | (proposal > upper)):
                continue
            matrix = hierarchy.matrix(proposal)
            try:
                proposal[own] = np.linalg.solve(matrix, c)
            except np.linalg.LinAlgError:
                continue
            if np.all((lower <= proposal) & (proposal <= upper)):
                proposed = self._log_weight(proposal, matrix)
                if proposed - weight > -rng.exponential():
                    theta, weight = proposal, proposed
        return state if theta is state.position else self._carried(state, first, theta)

    def _log_weight(self, theta: Array, matrix: Array) -> float:
        return float(self._prior.log_density(theta) - np.linalg.slogdet(matrix)[1])

    def _carried(self, state: State, matrix: Array, theta: Array) -> State:
        """Return the state at the new theta.

        The likelihood's gradient in c has not changed, and its gradient in theta is M' times that.
        """
        prior = self._prior
        score = state.score - prior.score(state.position)
        d_c = np.asarray(np.linalg.solve(matrix.T, score[self._own]), float)
        score[self._own] = score[self._hierarchy.entries] = 0
        self._hierarchy.add_gradient(score, theta, d_c)
        gain = float(prior.log_density(theta) - prior.log_density(state.position))
        return State(theta, state.log_density + gain, score + prior.score(theta), state.outputs)

    @cached_property
    def _factor(self) -> Array:
        """Return the root of the steps' covariance: that of h given c, where M = I.

        Fisher's information for a Gaussian of covariance S = M M' is trace(dS dS) / 2. A random
        walk on a Gaussian of n dimensions does best with steps of 2.38 / sqrt(n) sds.
        """
        entries, typical = self._hierarchy.entries, self._prior.typical
        sd = self._prior.draw(np.random.default_rng(0), 200)[:, entries].std(axis=0)
        slopes = []
        for entry, step in zip(entries, 1e-5 * sd, strict=True):
            nudged = typical.copy()
            nudged[entry] += step
            slope = (self._hierarchy.matrix(nudged) - self._hierarchy.matrix(typical)) / step
            slopes.append(np.ravel(slope + slope.T))
        precision = np.array(slopes) @ np.transpose(slopes) / 2 + np.diag(1 / sd**2)
        return 2.38 / np.sqrt(len(sd)) * matrix_power(precision, -1 / 2)
