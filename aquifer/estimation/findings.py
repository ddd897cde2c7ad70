"""This gathers all that the draws say about theta, with every reason to doubt it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from aquifer._support.solves.ledger import allowance, leave_out, solves_left
from aquifer._support.workers import ParallelMap, side_by_side
from aquifer.base import Array, Remarks
from aquifer.estimation.criticism import fit_warnings, peak_remarks, uninformed
from aquifer.estimation.discretisation.checks import solver_remarks
from aquifer.estimation.moments import (
    EMULATOR,
    VARIANCE_OF,
    Estimates,
    means_and_variances,
    papers_estimate,
)
from aquifer.estimation.sampling import Finished
from aquifer.estimation.spread import credible_interval, sd_columns
from aquifer.estimation.stopping import EVERY, TYPICAL, Obstacle
from aquifer.sampling.adaptation import matched_factor
from aquifer.sampling.chains import Chains
from aquifer.sampling.maximising import maximise
from aquifer.sampling.surrogate.training import MOST_SURROGATE_UNKNOWNS
from aquifer.sampling.target import State
from stein_cf import Estimate
from stein_cf.base import Caveat, listed

PRIOR_DRAWS = 2000  # This many draws give the prior's sds to 2%.


@dataclass(frozen=True)
class Findings:
    """This holds what the draws say.

    Each array has an entry for each unknown, except the (n, d) `prior_draws`.

    Attributes
    ----------
    spread
        The sd and the central credible interval, with their errors, under their names in a result.
    mode
        The MAP estimate.
    uninformed
        The names of the unknowns for which the posterior repeats the prior.
    one_peak
        Whether the search for other peaks found none, or only those that tempering has weighed.
    """

    means: Estimates
    variances: Estimates
    spread: dict[str, Array]
    mode: Array
    prior_draws: Array
    uninformed: list[str]
    one_peak: bool
    remarks: Remarks


def analyse_draws(
    sampling: Finished,
    level: float,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> Findings:
    """Summarise and check a finished `sampling`. The intervals have the probability `level`."""
    posterior, chains, best = sampling.posterior, sampling.chains, sampling.estimate
    draws = chains.draws.reshape(-1, posterior.dimension)
    prior_draws = posterior.joint_prior.draw(rng, PRIOR_DRAWS)
    best_draw = _best_draw(chains)
    with allowance(solves_left() / 3):
        scale_of_search = _scale_of_search(sampling, prior_draws)
        mode = maximise(posterior.target, best_draw, scale_of_search, map_tasks=map_tasks)[0]
        if solves_left() < 1 + (0 if posterior.target.has_score else posterior.dimension):
            leave_out("the end of the search for the MAP estimate")
    bounds = posterior.joint_prior.support
    of_peaks, interval, split = side_by_side(
        map_tasks,
        partial(peak_remarks, posterior, mode, prior_draws, chains, map_tasks),
        partial(
            credible_interval,
            *(chains.draws, chains.draws, chains.scores, bounds, level),
            use_scores=best.method != "mc",
        ),
        partial(papers_estimate, chains, bounds, best),
    )
    means, variances = means_and_variances(chains, best, split, sampling.budget_of)
    sd = draws.std(axis=0, ddof=1)
    interval = interval.shifted(means.best).stretched(means.best.mean, variances.best)
    spread = sd_columns(variances.best.mean, variances.best.stderr, sd)
    spread |= interval.within(*bounds).columns()

    maps = posterior.forward.maps
    scale = maps.remarks(draws, posterior.truth is not None) if maps else Remarks()
    stopping = sampling.setup.stopping
    warnings = [
        *scale.warnings,
        *chains.warnings,
        *fit_warnings(posterior, mode, best_draw, sd),
        *of_peaks.warnings,
        *sampling.diagnostics.warnings,
    ]
    if sampling.obstacle:
        warnings.append(_missed_target(sampling, sampling.obstacle, means.best.stderr))
    notes = [*scale.notes, *chains.notes, *of_peaks.notes]
    if sampling.refinement:
        to_a_target = stopping.target_error is not None
        of_solver = solver_remarks(
            sampling.refinement, means.best, sd, posterior.names, to_a_target=to_a_target
        )
        warnings += of_solver.warnings
        notes += of_solver.notes
    if sampling.integral and sampling.integral.tests:
        notes.append(
            "To reach the target sooner, the means and variances of theta also use the surrogate "
            f"as a control variate, tested by {sampling.integral_solves} solves."
        )
    if best.method == EMULATOR:
        notes.append(
            "The means and variances of theta use the emulator as a control variate, since the "
            f"draws have no scores. {posterior.forward.gradient_fault}".strip()
        )
    elif not chains.has_scores:
        notes.append(
            "The means are plain averages, since control functionals need the model's gradient. "
            f"{posterior.forward.gradient_fault}".strip()
        )
    warnings += _estimator_warnings(best)
    unmoved = uninformed(prior_draws, draws, sampling.diagnostics.ess)
    return Findings(
        means=means,
        variances=variances,
        spread=spread,
        mode=mode.position,
        prior_draws=prior_draws,
        uninformed=[posterior.names[at] for at in unmoved],
        one_peak=not of_peaks.warnings,
        remarks=Remarks(tuple(warnings), tuple(notes)),
    )


def _estimator_warnings(best: Estimate) -> list[str]:
    """Return the estimator's warnings, except those that a run's own stricter checks repeat."""
    passed_over = {"chains-disagree", "stuck", "axes"}
    # Falling back on Monte Carlo for only some integrands is no cause for doubt.
    if best.method != "mc":
        passed_over.add("monte-carlo")
    return [_for_a_run(warning) for warning in best.warnings if warning.kind not in passed_over]


def _for_a_run(warning: Caveat) -> str:
    """Reword a warning of heavy tails that is only about variances, which the user did not pick."""
    about = warning.integrands
    if warning.kind != "heavy-tails" or not all(each.startswith(VARIANCE_OF) for each in about):
        return str(warning)
    names = listed([each.removeprefix(VARIANCE_OF) for each in about])
    return (
        f"The posterior has a long tail in {names}. The variance and the sd there rest on a few "
        "far draws, and may be well out. Rely on the credible interval, or raise sampler.draws."
    )


def _scale_of_search(sampling: Finished, prior_draws: Array) -> Array:
    """Return the scale for the search for the mode.

    With many unknowns, the posterior's own shape saves most of the steps.
    """
    chains, sd = sampling.chains, prior_draws.std(axis=0)
    bounded = np.isfinite(sampling.posterior.joint_prior.support).any()
    if bounded or not chains.has_scores or len(sd) <= MOST_SURROGATE_UNKNOWNS:
        return sd
    return matched_factor(np.diag(sd), chains.draws, chains.scores)


def _best_draw(chains: Chains) -> State:
    """Return the highest of the draws whose outputs were kept."""
    values = chains.log_density[:, :: chains.stride]
    chain, kept = np.unravel_index(np.argmax(values), values.shape)
    at = chain, kept * chains.stride
    return State(
        chains.draws[at], float(values.max()), chains.scores[at], chains.outputs[chain, kept]
    )


def _missed_target(sampling: Finished, obstacle: Obstacle, errors: Array) -> str:
    stopping, names = sampling.setup.stopping, sampling.posterior.names
    aim, reached = stopping.aim, f"see the error of {stopping.aim.at}"
    if not aim.is_at_a_prediction(names):
        aimed = np.sqrt(sampling.aim_weights @ errors**2)
        size = f"{aimed.max():.2g}" + " sds" * (aim.unit == "sd")
        reached = {
            EVERY: f"the largest error is {size}, for {names[np.argmax(aimed)]}",
            TYPICAL: f"the typical error is {size}",
        }.get(aim.at, f"the error of {aim.at} is {size}")
    remedies = {
        "solver": "The solver's error is the cause, and it could not be refined within its limits "
        "and sampler.max_solves. Raise that, or the target.",
        "budget": f"The budget of {stopping.budget:,} solves, or the room for draws, ran out. "
        "Raise sampler.max_solves, or the target.",
    }
    return (
        f"sampler.target_error = {stopping.target_error:g} was not reached with confidence: "
        f"{reached}. {remedies[obstacle]}"
    )
