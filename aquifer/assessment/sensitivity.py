"""Power scaling shows what the answers owe to the prior (Kallioinen and others, 2024).

Raise the prior to the power a. With L its log density, the slope of any posterior mean at a = 1 is

    d E[f] / da = Cov(f, L).

For a quantity f of mean m and variance v, two such slopes are reported. The `pull` is that of its
mean, in sds. The `share` is minus that of log v: for a Gaussian, the part of the precision 1 / v
that is the prior's.
"""

from dataclasses import dataclass

import numpy as np

from aquifer.assessment.prior_terms import PriorTerms
from aquifer.base import Array, Indices
from aquifer.sampling.chains import Chains
from stein_cf.stderr import mean_and_stderr

# A slope counts if it is two errors above this. A smaller one would hardly show in an interval.
SENSITIVE = 0.3


@dataclass(frozen=True)
class Sensitivity:
    """Each field has an entry for each quantity. The entry is NaN if the quantity is constant."""

    pull: Array
    pull_stderr: Array
    share: Array
    share_stderr: Array

    @property
    def sensitive(self) -> np.ndarray:
        pulled = np.abs(self.pull) - 2 * self.pull_stderr
        return np.fmax(pulled, np.abs(self.share) - 2 * self.share_stderr) > SENSITIVE


class PowerScaling:
    """This estimates Cov(f, L). With many unknowns, most of L is unrelated to f, and only adds
    noise.

    Stein's identity takes that out. For a field phi, let A = div phi + phi . score. Then
    E[f A] = -E[phi . grad f]. A linear phi is chosen so that A is close to L - E[L], and the
    identity is applied to the part of f that is linear in theta.
    """

    def __init__(self, chains: Chains, prior: PriorTerms, bounds: tuple[Array, Array]) -> None:
        self._scored = prior.scored
        draws = chains.draws[:, prior.scored]
        self._log_prior = prior.log_densities[:, prior.scored].sum(axis=-1)
        self._log_prior -= self._log_prior.max()  # With this shift, a flat prior gives exactly 0.
        self._centred = draws - draws.mean(axis=(0, 1))
        self._phi = np.zeros(draws.shape)
        self._stein = np.zeros(draws.shape[:2])
        if chains.has_scores and np.isfinite(prior.scores).all():
            # For Gaussians, A = L - E[L] if phi = -C (the mean slope of L + its curvature x / 2).
            x = self._centred.reshape(-1, draws.shape[-1])
            slopes = prior.scores.reshape(x.shape)
            covariance = x.T @ x / len(x)
            curvature = _regression(x, slopes)
            free = np.isinf(bounds).all(axis=0)  # The identity would not hold across a bound.
            matrix = -curvature @ covariance * free / 2
            self._phi = self._centred @ matrix - slopes.mean(axis=0) @ covariance * free
            scores = chains.scores[:, prior.scored]
            self._stein = np.trace(matrix) + np.sum(self._phi * scores, axis=-1)

    def __call__(self, values: Array, kept: Indices) -> Sensitivity:
        """Return the sensitivity of (chains, draws, m) values, which are at the draws numbered
        `kept`.
        """
        at = np.searchsorted(self._scored, kept)
        sd = values.std(axis=(0, 1))
        varies = sd > 1e-9 * np.abs(values).max(axis=(0, 1))
        f = (values - values.mean(axis=(0, 1))) / np.where(varies, sd, np.inf)
        log_prior = self._log_prior[:, at, None] - self._log_prior[:, at].mean()
        x = self._centred[:, at]
        gradient = _regression(x.reshape(-1, x.shape[-1]), f.reshape(-1, f.shape[-1]))
        linear = (x - x.mean(axis=(0, 1))) @ gradient
        along, stein = self._phi[:, at] @ gradient, self._stein[:, at, None]
        pull = _better(f * log_prior, linear * stein + along)
        growth = _better((f**2 - 1) * log_prior, (linear**2 - 1) * stein + 2 * linear * along)
        found = [*pull, -growth[0], growth[1]]
        return Sensitivity(*(np.where(varies, each, np.nan) for each in found))


def _regression(x: Array, y: Array) -> Array:
    """Return the least-squares slopes of each column of y against the columns of x."""
    scale = x.std(axis=0) + 1e-300
    slopes = np.linalg.lstsq((x - x.mean(axis=0)) / scale, y - y.mean(axis=0), rcond=None)[0]
    return slopes / scale[:, None]


def _better(terms: Array, control: Array) -> tuple[Array, Array]:
    """Return the terms' mean and its error.

    A `control` of mean 0 is subtracted wherever that helps.
    """
    plain, controlled = mean_and_stderr(terms), mean_and_stderr(terms - control)
    mean, error = np.where(controlled[1] < plain[1], controlled, plain)
    return mean, error
