"""Leave-one-out cross-validation needs no new sampling (Vehtari, Gelman and Gabry, 2017).

Without observation i, the posterior is ours reweighted by w = 1 / p(y_i | theta). So

    p(y_i | the rest) = 1 / E[w],

and the sum of the logs of these is the expected log predictive density, elpd. Where the weights are
too uneven for that, the model is linearised instead.

With correlated noise the same holds, with p(y_i | theta, the rest) in place of p(y_i | theta).
"""

from contextlib import suppress

import numpy as np

from aquifer._support.solves.ledger import if_solves_last, require_solves
from aquifer._support.workers import ParallelMap
from aquifer.assessment.left_out import CrossValidation, LeftOut, predictive
from aquifer.assessment.linearised import linearise_at_draws
from aquifer.assessment.pareto import smoothed
from aquifer.assessment.prior_terms import PriorTerms
from aquifer.base import InputError
from aquifer.estimation.sampling import Sampling

# Linearising gets this share of the run's solves, as the evidence does.
LINEARISING_SOLVES_SHARE = 1 / 12
# The model is linearised at this many draws. Their answers differ little.
FEWEST_LINEARISED, MOST_LINEARISED = 8, 32
# The leverage is the share of an observation's fit that is due to itself. For a Gaussian posterior
# it equals Pareto's k, and the draws show it more surely.
HIGHEST_LEVERAGE = 0.8
# Above this leverage the weights have no finite variance, and so their own error may be too small.
# Linearising is then tried too, and the answer with the smaller error is kept.
DOUBTFUL_LEVERAGE = 0.5
CORRELATED = (
    "There is no leave-one-out, since the probabilistic solver's errors tie the wells together. "
    'For that, use solver.kind = "collocation".'
)


def leave_one_out(
    sampling: Sampling, prior: PriorTerms, level: float, map_tasks: ParallelMap
) -> CrossValidation:
    """Predict each observation from the others. The intervals have the probability `level`."""
    posterior, chains = sampling.posterior, sampling.chains
    if posterior.forward.has_covariance:
        return CrossValidation([], [CORRELATED])
    likelihood = posterior.joint_likelihood
    draws = chains.draws[:, :: chains.stride]
    centres, scales = likelihood.given_the_rest(chains.outputs, draws)
    rows, leverages = [], np.zeros(centres.shape[-1])
    terms, pareto_k = np.empty(centres.shape), np.empty(centres.shape[-1])
    for row, scale in enumerate(np.median(scales, axis=(0, 1))):
        values = centres[..., row]
        terms[..., row] = likelihood.term(row, values, scales[..., row], draws)
        weights = smoothed(-terms[..., row])
        pareto_k[row] = weights.pareto_k
        if likelihood.is_gaussian(row):
            leverages[row] = values.var() / scale**2
        rows.append(
            LeftOut(
                elpd=-weights.log_mean,
                elpd_error=weights.log_mean_error,
                **predictive(likelihood, row, draws, values, scales[..., row], weights, level),
                method="psis",
                reliable=not (weights.too_uneven or leverages[row] > HIGHEST_LEVERAGE),
            )
        )

    solves = 0
    # Linearising needs the curvature of the noise, which we know only for our own kinds.
    is_flagged = [not (r.reliable or likelihood.is_own(at)) for at, r in enumerate(rows)]
    hard = np.flatnonzero(is_flagged | (leverages > DOUBTFUL_LEVERAGE))
    if len(hard):
        affordable = LINEARISING_SOLVES_SHARE * chains.evaluations / (posterior.dimension + 1)
        count = int(np.clip(affordable, FEWEST_LINEARISED, MOST_LINEARISED))
        needed = count * (posterior.dimension + 1) + 2 * len(hard)
        # If the user's model or the algebra fails, those observations stay flagged.
        with (
            if_solves_last("leave-one-out for the most precise observations"),
            suppress(InputError, np.linalg.LinAlgError),
            np.errstate(all="ignore"),
        ):
            require_solves(needed)
            solves = needed
            if linear := linearise_at_draws(
                posterior, chains, centres, prior, count, hard, map_tasks
            ):
                for row in hard.tolist():
                    found = linear.left_out(row, level)
                    if _is_better(found, rows[row], is_gaussian=likelihood.is_gaussian(row)):
                        rows[row] = found
    remaining = centres.var(axis=(0, 1)) / (np.square([each.sd for each in rows]) + 1e-300)
    leverage = np.where(np.ptp(centres, axis=(0, 1)) > 0, np.clip(1 - remaining, 0, 1), 0)
    return CrossValidation(rows, _warnings(sampling, rows), solves, pareto_k, terms, leverage)


def _is_better(linearised: LeftOut, reweighted: LeftOut, *, is_gaussian: bool) -> bool:
    if reweighted.reliable:
        return linearised.reliable and linearised.elpd_error < reweighted.elpd_error
    # If both answers are doubtful, reweighting is the nearer under heavy-tailed noise.
    return linearised.reliable or is_gaussian


def _warnings(sampling: Sampling, rows: list[LeftOut]) -> list[str]:
    warnings = []
    if not sampling.diagnostics.mixed:
        warnings.append(
            "Leave-one-out is rough, since the chains have not mixed or are too short. Raise "
            "sampler.draws."
        )
    table = sampling.posterior.observations
    if flagged := [at for at, each in enumerate(rows) if not each.reliable]:
        warnings.append(
            f"Leave-one-out is unreliable for {len(flagged)} of the {len(rows)} observations, "
            f"since the fit would move far without them: {table.describe(*flagged)}. For exact "
            "cross-validation, set predictions.folds."
        )
    return warnings
