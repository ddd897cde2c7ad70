"""The chance of the observations, given what the model predicts for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import digamma, gammaln, ndtri, stdtr

from aquifer.base import Array, SolveError
from aquifer.config.readers.observations import Observations
from aquifer.priors.unknowns import PartlyKnown

NOISE, DEGREES = range(2)


@dataclass(frozen=True)
class Likelihood:
    """Independent errors from Student's t, which for infinite degrees of freedom is the Gaussian.

    `parameters` gives the noise and the degrees. A head's scale is the root of the sum of the
    squares of that noise and its own sd.
    """

    data: Observations
    parameters: PartlyKnown

    def __call__(self, predicted: Array, theta: Array) -> Array:
        """The logarithm, for one theta or for each of (n, d)."""
        scales, nu = self.scales(theta), self.parameters(theta)[..., DEGREES]
        squares, count = ((self.data.values - predicted) / scales) ** 2, scales.shape[-1]
        if np.isinf(nu).all():
            value = -(squares.sum(axis=-1) + count * np.log(2 * np.pi)) / 2
        else:
            constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * nu) / 2
            value = count * constant - (nu + 1) / 2 * np.log1p(squares / nu[..., None]).sum(axis=-1)
        return value - np.log(scales).sum(axis=-1)

    def gradients(self, predicted: Array, theta: Array) -> tuple[Array, Array]:
        """Its gradients with respect to each argument."""
        (noise, nu), scales = self.parameters(theta), self.scales(theta)
        misfit = (self.data.values - predicted) / scales
        pull = _weights(misfit, nu) * misfit
        if not len(self.parameters.slots):
            return pull / scales, np.zeros(len(theta))
        d_noise, d_nu = noise * np.sum(((pull * misfit - 1) / scales**2)[: len(self.data.sd)]), 0.0
        if np.isfinite(nu):
            d_constant = digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / nu
            d_nu = np.sum(d_constant - np.log1p(misfit**2 / nu) + pull * misfit / nu) / 2
        return pull / scales, self.parameters.back(theta, np.array([d_noise, d_nu]))

    def correlated(self, heads: Array, covariance: Array) -> tuple[float, Callable[[], tuple]]:
        """With a solver's covariance added to Gaussian noise: -(r' C^-1 r + log det 2 pi C) / 2.

        Its gradients with respect to each argument are computed on demand.
        """
        misfit = self.data.heads - heads
        try:
            factor = cho_factor(covariance + np.diag(self.data.sd**2))
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError("the solver's covariance is not positive definite") from None
        weighted = cho_solve(factor, misfit)

        def gradients() -> tuple[Array, Array]:
            precision = cho_solve(factor, np.eye(len(misfit)))
            return weighted, (np.outer(weighted, weighted) - precision) / 2

        volume = np.log(np.sqrt(2 * np.pi) * np.diag(factor[0])).sum()
        return -0.5 * misfit @ weighted - volume, gradients

    def scales(self, theta: Array) -> Array:
        noise = self.parameters(theta)[..., NOISE, None]
        is_head = np.arange(len(self.data.values)) < len(self.data.sd)
        return np.hypot(np.concatenate([self.data.sd, self.data.discharge_sd]), noise * is_head)

    def weights(self, misfit: Array, theta: Array) -> Array:
        """How much each misfit, in units of its scale, counts beside a Gaussian one."""
        return _weights(misfit, self.parameters(theta)[DEGREES])

    def normal_scores(self, predicted: Array, theta: Array) -> Array:
        """The sizes of the Gaussian misfits that would be as rare as these."""
        misfit = np.abs(self.data.values - predicted) / self.scales(theta)
        degrees = self.parameters(theta)[DEGREES]
        return misfit if np.isinf(degrees) else -ndtri(stdtr(degrees, -misfit) + 1e-300)


def _weights(misfit: Array, degrees: float) -> Array:
    return (1 + 1 / degrees) / (1 + misfit**2 / degrees)
