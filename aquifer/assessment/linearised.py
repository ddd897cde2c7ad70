"""Leave-one-out by a Gauss-Newton correction, for observations too precise to be reweighted away.

Linearise the model at a draw, with the Jacobian J and the noise precisions W. The posterior is then
a Gaussian of precision P = P_prior + J' W J. Observation i, whose row of J is j, has the variance
v = j' P^-1 j and the leverage h = W_i v. By the Sherman-Morrison formula, without it the model's
value there has

    the variance v / (1 - h),        the mean g_i + j' P^-1 (score - pull_i j) / (1 - h),

where pull_i is the slope of its own log likelihood. For a linear model, every draw gives the same,
exact answer. Otherwise the answers are averaged, and their scatter shows how far to trust them.

Curvature also biases them all alike. That shows with every observation in: the linear models' mean
for g_i then misses the draws' own. The gap is added back, over 1 - h, as far as it is not noise.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from aquifer._support.workers import ParallelMap, in_batches
from aquifer.assessment.left_out import LeftOut, predictive
from aquifer.assessment.pareto import Weights
from aquifer.assessment.prior_terms import PriorTerms
from aquifer.base import Array
from aquifer.inversion.model import linearise
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.adaptation import matrix_power
from aquifer.sampling.chains import Chains
from aquifer.sampling.unbounded import Unbounded
from stein_cf.stderr import mean_and_stderr

LARGEST_ERROR = 0.4  # In a mean, in predictive sds. A 90% interval then still covers 87%.
FEWEST_EFFECTIVE = 0.6  # The share of the draws that must count under their weights.
LEAST_REMAINDER = 1e-12  # Of 1 - h. Any less is rounding.
BIAS_TO_SCATTER = 2.0  # Both come of the curvature, and this is about their ratio.
NODES = np.linspace(-1, 1, 101)  # Of the trapezium rule, on each stretch that matters.


@dataclass(frozen=True)
class Linearised:
    """At (m, d) `draws`: each observation's left-out `means` and `variances`, as (m, n).

    The `errors` of the means are all that curvature may have done to them.
    """

    posterior: Posterior
    draws: Array
    means: Array
    variances: Array
    errors: Array

    def left_out(self, row: int, level: float) -> LeftOut:
        draws, means = self.draws, self.means[:, row]
        sds = np.sqrt(self.variances[:, row]) + 1e-100
        likelihood = self.posterior.joint_likelihood
        # The draws are from the whole posterior, so each weighs 1 / p(y_i | the rest).
        log_weights = -self._log_predictive(row, draws, means, sds)
        total = logsumexp(log_weights)
        weights = Weights(np.exp(log_weights - total)[None], np.nan, total - np.log(len(draws)))
        columns = predictive(likelihood, row, draws[None], means[None], weights, level, sds[None])
        width = np.hypot(sds, likelihood.scales(draws)[:, row]).mean()
        even = weights.effective >= FEWEST_EFFECTIVE * len(draws)
        error = columns["stderr"] = float(self.errors[row])
        above, below = (self._log_predictive(row, draws, means + e, sds) for e in (error, -error))
        changes = np.array([above, below]) + log_weights
        return LeftOut(
            elpd=-weights.log_mean,
            elpd_error=float(np.hypot(weights.log_mean_error, np.sqrt(np.mean(changes**2)))),
            **columns,
            method="gauss-newton",
            reliable=bool(even and error <= LARGEST_ERROR * width),
        )

    def _log_predictive(self, row: int, draws: Array, means: Array, sds: Array) -> Array:
        """The log of the integral of N(g; mean, sd^2) p(y | g) dg, for noise of any shape."""
        likelihood = self.posterior.joint_likelihood
        misfit = (likelihood.observed[row] - means)[:, None] / sds[:, None]
        noise = (likelihood.scales(draws)[:, row] / sds)[:, None]
        stretches = [8 * NODES, misfit + noise * np.sinh(5 * NODES), misfit * (NODES + 1) / 2]
        z = np.sort(np.hstack(np.broadcast_arrays(*stretches)), axis=1)
        values = means[:, None] + sds[:, None] * z
        logs = likelihood.term(row, values, draws[:, None]) - (z**2 + np.log(2 * np.pi)) / 2
        return logsumexp(logs, b=np.gradient(z, axis=1), axis=1)


def linearise_at_draws(
    posterior: Posterior, chains: Chains, prior: PriorTerms, count: int, map_tasks: ParallelMap
) -> Linearised | None:
    """At `count` evenly spaced draws, for d + 1 solves each. None if most of those fail.

    The algebra is in unbounded coordinates u, in which a Gaussian can stand in for any prior.
    """
    draws = chains.draws[:, prior.scored].reshape(-1, posterior.dimension)
    free = Unbounded(posterior.target, draws.std(axis=0) + 1e-300)
    u = free.coordinates(draws)
    sd = u.std(axis=0) + 1e-300  # The unit of each coordinate.
    prior_scores = sd * free.carried(u, 0.0, prior.scores.reshape(draws.shape))[1]
    of_prior = _precision((u - u.mean(axis=0)) / sd, prior_scores)
    likelihood = posterior.joint_likelihood

    def leave_each_out(at: Any) -> Array:
        theta = draws[at]
        predicted, jacobian = linearise(
            posterior.forward, theta, sd * np.exp(free.log_slope(u[at]))
        )
        scales = likelihood.scales(theta)
        precisions = (
            likelihood.weights((likelihood.observed - predicted) / scales, theta) / scales**2
        )
        pulls = precisions * (likelihood.observed - predicted)
        directions = np.linalg.solve(of_prior + (jacobian * precisions) @ jacobian.T, jacobian)
        v = np.sum(directions * jacobian, axis=0)
        remainder = np.maximum(1 - precisions * v, LEAST_REMAINDER)
        step = (prior_scores[at] + jacobian @ pulls) @ directions
        return np.array(
            [predicted + (step - pulls * v) / remainder, v, remainder, predicted + step]
        )

    chosen = np.unique(np.linspace(0, len(draws) - 1, count).astype(int))
    found = in_batches(map_tasks, leave_each_out, chosen, -(-count // 4))
    solved = np.isfinite(found).all(axis=(1, 2))
    if solved.sum() < max(len(chosen) / 2, 2):
        return None
    means, v, remainders, fitted = found[solved].swapaxes(0, 1)
    true, noise = mean_and_stderr(chains.outputs)
    likely = BIAS_TO_SCATTER * fitted.std(axis=0)
    real = likely**2 / (likely**2 + noise**2 + 1e-300)  # The share of the gap that is bias.
    gaps = real * (true - fitted.mean(axis=0))
    of_bias = np.hypot(gaps, np.sqrt(real) * noise) / remainders.mean(axis=0)
    return Linearised(
        posterior=posterior,
        draws=draws[chosen[solved]],
        means=means + gaps / remainders,
        variances=np.abs(v) / remainders,
        errors=np.hypot(of_bias, means.std(axis=0)),
    )


def _precision(u: Array, scores: Array) -> Array:
    """That of the Gaussian whose score is nearest to these, at centred points. It is positive."""
    slopes = np.linalg.lstsq(u, scores.mean(axis=0) - scores, rcond=None)[0]
    return matrix_power((slopes + slopes.T) / 2 + 1e-14 * np.eye(len(slopes)), 1)
