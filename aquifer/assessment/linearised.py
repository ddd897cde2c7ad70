"""A Gauss-Newton step leaves out an observation that is too precise to be reweighted away.

Linearise the model at a draw, with the Jacobian J and the noise precisions W. The posterior is then
a Gaussian of precision P = P_prior + J' W J. Observation i, whose row of J is j, has the variance
v = j' P^-1 j and the leverage h = W_i v. By the Sherman-Morrison formula, without it the model's
value there has

    the variance v / (1 - h),        the mean g_i + j' P^-1 (score - pull_i j) / (1 - h),

where pull_i is the slope of its own log likelihood. For a linear model, every draw gives the same,
exact answer. Otherwise the answers are averaged, and their scatter shows how far to trust them.

With correlated noise, g_i is the observation's centre given the others, and j is that one's slope.

Curvature also biases them all alike. That shows with every observation in: the linear models' mean
for g_i then misses the draws' own. The gap is added back, over 1 - h, as far as it is not noise.
And a precise datum holds all the draws close together, so that they cannot show curvature further
out. For that, the model is solved at each end of the left-out interval.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from aquifer._support.workers import ParallelMap, in_batches
from aquifer.assessment.left_out import LeftOut, predictive
from aquifer.assessment.pareto import unsmoothed
from aquifer.assessment.prior_terms import PriorTerms
from aquifer.base import Array, Indices
from aquifer.forward.model import linearise, predict_or_nan
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.adaptation import matrix_power
from aquifer.sampling.chains import Chains
from aquifer.sampling.unbounded import Unbounded
from stein_cf.stderr import mean_and_stderr

# If a mean errs by this many predictive sds, a 90% interval still covers 87%.
LARGEST_MEAN_ERROR = 0.4
LEAST_EFFECTIVE_SHARE = 0.6  # At least this share of the draws must count under their weights.
LEAST_REMAINDER = 1e-12  # A smaller value of 1 - h is only rounding.
BIAS_TO_SCATTER = 2.0  # Curvature causes both a bias and a scatter, and this is about their ratio.
END = 1.645  # A 90% interval ends this many sds from the mean.
# The trapezium rule takes these nodes on each stretch that matters.
TRAPEZIUM_NODES = np.linspace(-1, 1, 101)


@dataclass(frozen=True)
class Linearised:
    """This holds the left-out `means` and `variances`, as (m, n), from the model at m `draws`.

    The `errors` of the means are all that curvature may have done to them. The noise has the (m, n)
    `scales`.
    """

    posterior: Posterior
    draws: Array
    means: Array
    variances: Array
    errors: Array
    scales: Array

    def left_out(self, row: int, level: float) -> LeftOut:
        draws, means = self.draws, self.means[:, row]
        sds = np.sqrt(self.variances[:, row]) + 1e-100
        likelihood = self.posterior.joint_likelihood
        # The draws are from the whole posterior, so each weighs 1 / p(y_i | the rest).
        log_weights = -self._log_predictive(row, draws, means, sds)
        weights = unsmoothed(log_weights[None])
        scales = self.scales[:, row]
        columns = predictive(
            likelihood, row, draws[None], means[None], scales, weights, level, sds[None]
        )
        width = np.hypot(sds, scales).mean()
        even = weights.effective >= LEAST_EFFECTIVE_SHARE * len(draws)
        error = columns["stderr"] = float(self.errors[row])
        above, below = (self._log_predictive(row, draws, means + e, sds) for e in (error, -error))
        changes = np.array([above, below]) + log_weights
        return LeftOut(
            elpd=-weights.log_mean,
            elpd_error=float(np.hypot(weights.log_mean_error, np.sqrt(np.mean(changes**2)))),
            **columns,
            method="gauss-newton",
            reliable=bool(even and error <= LARGEST_MEAN_ERROR * width),
        )

    def _log_predictive(self, row: int, draws: Array, means: Array, sds: Array) -> Array:
        """Return the log of the integral of N(g; mean, sd^2) p(y | g) dg, for noise of
        any shape.
        """
        likelihood = self.posterior.joint_likelihood
        misfit = (likelihood.observed[row] - means)[:, None] / sds[:, None]
        scales = self.scales[:, row, None]
        noise = scales / sds[:, None]
        stretches = [
            8 * TRAPEZIUM_NODES,
            misfit + noise * np.sinh(5 * TRAPEZIUM_NODES),
            misfit * (TRAPEZIUM_NODES + 1) / 2,
        ]
        z = np.sort(np.hstack(np.broadcast_arrays(*stretches)), axis=1)
        values = means[:, None] + sds[:, None] * z
        logs = likelihood.term(row, values, scales, draws[:, None]) - (z**2 + np.log(2 * np.pi)) / 2
        return logsumexp(logs, b=np.gradient(z, axis=1), axis=1)


class _Tangents:
    """This linearises in unbounded coordinates u, in which a Gaussian can stand in for
    any prior.
    """

    def __init__(self, posterior: Posterior, draws: Array, prior_scores: Array) -> None:
        self._posterior = posterior
        self._free = Unbounded(posterior.target, draws.std(axis=0) + 1e-300)
        u = self._free.coordinates(draws)
        self._sd = u.std(axis=0) + 1e-300  # Each coordinate is measured in this unit.
        scores = self._sd * self._free.carried(u, 0.0, prior_scores)[1]
        # We find the precision of the Gaussian whose score is nearest the prior's, and make it
        # positive.
        centred = (u - u.mean(axis=0)) / self._sd
        slopes = np.linalg.lstsq(centred, scores.mean(axis=0) - scores, rcond=None)[0]
        self._of_prior = matrix_power((slopes + slopes.T) / 2 + 1e-14 * np.eye(len(slopes)), 1)

    def __call__(self, theta: Array, prior_score: Array, tried: Indices) -> "_Tangent":
        """Linearise at one draw. For the observations that are `tried`, also test for curvature."""
        model, likelihood = self._posterior.forward, self._posterior.joint_likelihood
        u = self._free.coordinates(theta)
        sd = self._sd * np.exp(self._free.log_slope(u))
        predicted, jacobian = linearise(model, theta, sd)
        misfits = likelihood.observed - predicted
        weigh = likelihood.precision(misfits, theta)
        pulls, slopes = weigh(misfits), weigh.unexplained(jacobian)
        centres = likelihood.observed - weigh.unexplained(misfits)
        directions = np.linalg.solve(self._of_prior + weigh(jacobian) @ jacobian.T, slopes)
        v = np.abs(np.sum(directions * slopes, axis=0)) + 1e-300
        remainders = np.maximum(1 - weigh.diagonal * v, LEAST_REMAINDER)
        score = self._sd * self._free.carried(u, 0.0, prior_score)[1] + jacobian @ pulls
        fitted = centres + score @ directions
        means = centres + (score @ directions - pulls * v) / remainders

        # A bend is the model's departure from its tangent at an end of the interval, less what the
        # other data would undo.
        bends = np.zeros(len(v))
        for row, side in product(tried, (-END, END)):
            end = means[row] + side * np.sqrt(v[row] / remainders[row])
            step = directions[:, row] * (end - centres[row]) / v[row]
            there = predict_or_nan(model, self._free.point(u + self._sd * step))
            departures = there - predicted - step @ jacobian
            undone = directions[:, row] @ jacobian @ weigh(departures)
            left = weigh.unexplained(departures)[row] - undone
            bend = np.nan_to_num(abs(left) / remainders[row], nan=np.inf)
            bends[row] = max(bends[row], bend)
        return _Tangent(means, v / remainders, remainders, fitted, bends)


class _Tangent(NamedTuple):
    """Each field has an entry for each observation.

    The `remainders` are 1 - h, and `fitted` is the mean with all the data.
    """

    means: Array
    variances: Array
    remainders: Array
    fitted: Array
    bends: Array


def linearise_at_draws(
    posterior: Posterior,
    chains: Chains,
    centres: Array,
    prior: PriorTerms,
    count: int,
    rows: Indices,
    map_tasks: ParallelMap,
) -> Linearised | None:
    """Linearise at `count` draws, or return None if most of them fail.

    Each draw takes d + 1 solves, and each of the `rows` takes 2 more. The observations have these
    `centres` at the chains' draws.
    """
    draws = chains.draws[:, prior.scored].reshape(-1, posterior.dimension)
    scores = prior.scores.reshape(draws.shape)
    chosen = np.linspace(0, len(draws) - 1, count).astype(int)
    tangent = _Tangents(posterior, draws, scores)
    at, slopes = draws[chosen], scores[chosen]

    def at_draw(number: Any) -> _Tangent:
        with np.errstate(all="ignore"):
            return tangent(at[number], slopes[number], rows[number::count])

    numbers: Any = np.arange(count)
    found = _Tangent(*in_batches(map_tasks, at_draw, numbers, -(-count // 4)).swapaxes(0, 1))
    solved = np.isfinite(found.means + found.variances).all(axis=1)
    if solved.mean() < 0.5:
        return None
    means, variances, remainders, fitted, _ = (each[solved] for each in found)
    true, noise = mean_and_stderr(centres)
    likely = BIAS_TO_SCATTER * fitted.std(axis=0)
    # This share of the gap is bias, and the rest is noise.
    real = likely**2 / (likely**2 + noise**2 + 1e-300)
    gaps = real * (true - fitted.mean(axis=0))
    of_bias = np.hypot(gaps, np.sqrt(real) * noise) / remainders.mean(axis=0)
    # A quadratic bend moves the mean by 1 / END^2 of what it moves an end. Allow a little more.
    of_bends = np.minimum(found.bends.max(axis=0) / 2, 10 * np.sqrt(variances.mean(axis=0)))
    errors = np.linalg.norm([of_bias, of_bends, means.std(axis=0)], axis=0)
    scales = posterior.joint_likelihood.given_the_rest(means, at[solved])[1]
    return Linearised(posterior, at[solved], means + gaps / remainders, variances, errors, scales)
