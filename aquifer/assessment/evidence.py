"""The evidence is the probability density of the data, on average over the prior.

    Z = integral of prior(theta) likelihood(theta) d theta

Bridge sampling gives it for the solver that made the draws. If a finer solver changes the log
density by c(theta), its evidence is Z E[exp c], the mean being over our own posterior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from aquifer._support.solves.ledger import leave_out, solves_left
from aquifer._support.workers import ParallelMap, parallel_map
from aquifer.assessment.bridge import BRIDGE_TASKS, FEWEST_BRIDGING, LogIntegral, log_integral
from aquifer.base import Array, InputError
from aquifer.estimation.discretisation.refinement import Refinement
from aquifer.estimation.sampling import Sampling
from aquifer.priors.base import Distribution
from aquifer.priors.density import Density
from aquifer.priors.independent import Independent
from aquifer.sampling.chains import Chains
from aquifer.sampling.surrogate.mixture import normalise_weights
from aquifer.sampling.target import Evaluation, Target
from stein_cf.stderr import mean_and_stderr

# The evidence gets this share of the run's solves, which adds about 5% to its time.
EVIDENCE_SOLVES_SHARE = 1 / 12
# If annealing is needed, it gets this share of the evaluations that HMC made.
ANNEALING_SHARE = 1 / 4
FEWEST_BRIDGE_SOLVES, MOST_BRIDGE_SOLVES = 100, 2000
# This many evaluations find a prior's normalising constant. They need no solve.
PRIOR_EVALUATIONS = 4000
# At least this share of the draws must count under a finer solver's weights.
LEAST_SHARE_ON_FINER_SOLVER = 0.1
# With this error in log Z, two errors make a factor of 2.7 either way.
LARGEST_EVIDENCE_ERROR = 0.5
NO_CONSTANT = (
    "There is no evidence, since the constant of your own prior could not be found from its draws. "
    "Check that it has a finite integral, and declare any bounds that it has."
)


@dataclass(frozen=True)
class Constant:
    """This holds the log of the integral of a prior's density as written, and its error."""

    value: float = 0.0
    stderr: float = 0.0


@dataclass(frozen=True)
class Evidence:
    """This is the log evidence with its errors.

    If there is none, they are NaN, and the `warnings` say why.

    `log_evidence` has been corrected for the `solver_shift`, by which the draws' solver moved it.
    """

    warnings: list[str]
    log_evidence: float = np.nan
    sampling_error: float = np.nan
    solver_error: float = np.nan
    solver_shift: float = np.nan
    solves: int = 0

    @property
    def stderr(self) -> float:
        return float(np.hypot(self.sampling_error, np.nan_to_num(self.solver_error)))


def estimate_evidence(
    sampling: Sampling,
    constants: Sequence[Constant | None],
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> Evidence:
    """Estimate the evidence, given the normalising `constants` of the prior's factors."""
    chains, constant = sampling.chains, total_constant(constants)
    if chains.is_approximate:
        return Evidence(["There is no evidence, since the draws are only approximate."])
    if chains.log_evidence:  # Tempering starts from the prior's own draws, and needs no constant.
        found, constant = LogIntegral(*chains.log_evidence, bridging=np.inf, solves=0), Constant()
    elif constant is None:
        return Evidence([NO_CONSTANT])
    elif isinstance(outcome := _by_bridging(sampling, rng, map_tasks), str):
        return Evidence([f"There is no evidence, since {outcome}."])
    else:
        found = outcome

    sampling_error = float(np.hypot(found.stderr, constant.stderr))
    change, solver_error = np.nan, np.nan
    if sampling.refinement:
        change, solver_error = _finer_solvers_change(sampling.refinement, chains)
    warnings = []
    if not sampling.diagnostics.mixed:
        warnings.append(
            "The evidence may be off by more than its error, since the chains have not mixed or "
            "are too short. Raise sampler.draws."
        )
    elif found.bridging < FEWEST_BRIDGING or sampling_error > LARGEST_EVIDENCE_ERROR:
        warnings.append(
            "The evidence is unreliable: the posterior is too far from Gaussian for so few draws. "
            f"Raise sampler.{'particles' if chains.log_evidence else 'draws'}, or choose by "
            "leave-one-out."
        )
    if solver_error > LARGEST_EVIDENCE_ERROR:
        warnings.append(
            f"The evidence is unreliable: the solver leaves an error of {solver_error:.2g} in its "
            "logarithm. Raise solver.nodes."
        )
    value = found.value - constant.value + np.nan_to_num(change)
    return Evidence(warnings, value, sampling_error, solver_error, -change, found.solves)


def _by_bridging(
    sampling: Sampling, rng: np.random.Generator, map_tasks: ParallelMap
) -> LogIntegral | str:
    """Return the log of the posterior's integral, or else the reason why there is none."""
    chains, target = sampling.chains, sampling.posterior.target
    wanted = EVIDENCE_SOLVES_SHARE * chains.evaluations
    count = int(
        min(np.clip(wanted, FEWEST_BRIDGE_SOLVES, MOST_BRIDGE_SOLVES), solves_left() - BRIDGE_TASKS)
    )
    if count < 2 * FEWEST_BRIDGING:
        leave_out("the evidence")
        return "the solves ran out. Raise max_solves"
    exact = chains.tuned and chains.tuned.is_exact
    evaluations = ANNEALING_SHARE * (chains.evaluations if exact else chains.coarse_evaluations)
    drawn = chains.draws, chains.log_density, chains.scores
    try:
        found = log_integral(target, *drawn, count, rng, map_tasks, chains.tuned, evaluations)
    except InputError as error:  # The user's own function failed. The draws must not be lost.
        return f"{error}. Bound the prior to avoid that"
    return found or "the chains did not move. Mend that first"


def prior_constant(prior: Distribution, rng: np.random.Generator) -> Constant | None:
    """Return a prior's normalising constant, or None if it cannot be found.

    Our own priors are normalised already. For the user's own we use bridge sampling.
    """
    if prior.normalised:
        return Constant()
    if isinstance(prior, Independent):
        return total_constant([prior_constant(factor, rng) for factor in prior.factors])
    if prior.warnings:
        return None
    if isinstance(prior, Density):
        draws, log_density, scores = (
            prior.chains.draws,
            prior.chains.log_density,
            prior.chains.scores,
        )
    else:
        draws = prior.draw(rng, PRIOR_EVALUATIONS)[None]
        log_density, scores = prior.log_density(draws[0])[None], draws[..., :0]

    def evaluate(theta: Array) -> Evaluation:
        return Evaluation(float(prior.log_density(theta)), np.empty(0), lambda: prior.score(theta))

    target = Target(evaluate, *prior.support, prior.draw)
    with parallel_map(1) as map_tasks:
        try:
            found = log_integral(
                target, draws, log_density, scores, PRIOR_EVALUATIONS, rng, map_tasks
            )
        except InputError:
            return None
    trusted = found and found.bridging >= FEWEST_BRIDGING
    return Constant(found.value, found.stderr) if found and trusted else None


def total_constant(factors: Sequence[Constant | None]) -> Constant | None:
    if len(known := [each for each in factors if each]) < len(factors):
        return None
    return Constant(sum(each.value for each in known), math.hypot(*(each.stderr for each in known)))


def _finer_solvers_change(refinement: Refinement, chains: Chains) -> tuple[float, float]:
    """Return the finer solver's change to the log evidence, log E[exp c], and its error."""
    if np.isinf(refinement.head_error):  # Every finer solve failed.
        return 0.0, np.inf
    before, changes = (np.nan_to_num(c, neginf=-1e3) for c in refinement.changes(chains)[-2:])
    change, previous = (float(logsumexp(c) - np.log(c.size)) for c in (changes, before))
    uneven = normalise_weights(changes)[1] < LEAST_SHARE_ON_FINER_SOLVER * changes.size
    errors = [
        refinement.remaining * (change - previous),
        mean_and_stderr(np.exp(changes - change)[..., None])[1][0],
        # If c is Gaussian, the answer is its mean plus half its variance. Uneven weights fall short
        # of that.
        changes.mean() + changes.var() / 2 - change if uneven else 0,
        *(level.offset_error for level in refinement.levels),
    ]
    return change, float(np.linalg.norm(errors))
