"""The chance of the observations, given what the model predicts for them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import digamma, gammaln, ndtri, stdtr

from aquifer.base import Array, SolveError
from aquifer.flow.adjoint import Pullback, with_adjoint
from aquifer.inversion.observations import Observations
from aquifer.inversion.unknowns import PartlyKnown

NOISE, DEGREES = range(2)


@dataclass(frozen=True)
class Likelihood:
    """Independent errors from Student's t, which for infinite degrees of freedom is the Gaussian.

    `parameters` gives the noise and the degrees. A head's scale is the root of the sum of the
    squares of that noise and its own sd.
    """

    data: Observations
    parameters: PartlyKnown

    def __call__(self, predicted: Array, theta: Array) -> float:
        """The logarithm; differentiable through autograd."""
        return with_adjoint(self._independent, predicted, self.parameters(theta))

    def correlated(self, stacked: Array) -> float:
        """The same with a solver's covariance added to Gaussian noise, and stacked under heads."""
        return with_adjoint(self._correlated, stacked)

    def scales(self, theta: Array) -> Array:
        return self._scales(self.parameters(theta)[NOISE])

    def weights(self, misfit: Array, theta: Array) -> Array:
        """How much each misfit, in units of its scale, counts beside a Gaussian one."""
        return _weights(misfit, self.parameters(theta)[DEGREES])

    def normal_scores(self, predicted: Array, theta: Array) -> Array:
        """The sizes of the Gaussian misfits that would be as rare as these."""
        misfit = np.abs(self.data.values - predicted) / self.scales(theta)
        degrees = self.parameters(theta)[DEGREES]
        return misfit if np.isinf(degrees) else -ndtri(stdtr(degrees, -misfit) + 1e-300)

    def _scales(self, noise: float) -> Array:
        return np.concatenate([np.hypot(self.data.sd, noise), self.data.discharge_sd])

    def _independent(self, predicted: Array, parameters: Array) -> tuple[float, Pullback]:
        noise, nu = parameters
        scales = self._scales(noise)
        misfit, count = (self.data.values - predicted) / scales, len(scales)
        weights = _weights(misfit, nu)
        if np.isinf(nu):
            value, d_nu = -(misfit @ misfit + count * np.log(2 * np.pi)) / 2, 0.0
        else:
            decay = np.log1p(misfit**2 / nu).sum()
            constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * nu) / 2
            value = count * constant - (nu + 1) / 2 * decay
            d_constant = digamma((nu + 1) / 2) - digamma(nu / 2) - 1 / nu
            d_nu = (count * d_constant - decay + weights @ misfit**2 / nu) / 2

        def pullback(cotangent: float) -> tuple[Array, Array]:
            d_noise = noise * np.sum(((weights * misfit**2 - 1) / scales**2)[: len(self.data.sd)])
            return cotangent * weights * misfit / scales, cotangent * np.array([d_noise, d_nu])

        return value - np.log(scales).sum(), pullback

    def _correlated(self, stacked: Array) -> tuple[float, Pullback]:
        """-(r' C^-1 r + log det 2 pi C) / 2."""
        misfit = self.data.heads - stacked[0]
        try:
            factor = cho_factor(stacked[1:] + np.diag(self.data.sd**2))
        except (np.linalg.LinAlgError, ValueError):
            raise SolveError("the solver's covariance is not positive definite") from None
        weighted = cho_solve(factor, misfit)

        def pullback(cotangent: float) -> Array:
            precision = cho_solve(factor, np.eye(len(misfit)))
            return cotangent * np.vstack([weighted, (np.outer(weighted, weighted) - precision) / 2])

        volume = np.log(np.sqrt(2 * np.pi) * np.diag(factor[0])).sum()
        return -0.5 * misfit @ weighted - volume, pullback


def _weights(misfit: Array, degrees: float) -> Array:
    return (1 + 1 / degrees) / (1 + misfit**2 / degrees)
