"""This gathers all that a run says about its own prior."""

from dataclasses import dataclass, replace

import numpy as np

from aquifer._support.seeds import Stream, generator
from aquifer._support.solves.ledger import if_solves_last
from aquifer._support.workers import ParallelMap
from aquifer.assessment.baseline import Baseline, kriging_baseline
from aquifer.assessment.evidence import Constant, Evidence, estimate_evidence, prior_constant
from aquifer.assessment.folds import Refit, cross_validate
from aquifer.assessment.leave_one_out import leave_one_out
from aquifer.assessment.left_out import CrossValidation
from aquifer.assessment.prior_terms import PriorTerms, prior_terms
from aquifer.assessment.sensitivity import PowerScaling, Sensitivity
from aquifer.estimation.findings import Findings
from aquifer.estimation.plan import Plan
from aquifer.estimation.sampling import Finished
from aquifer.forward.maps import Predicted

SEVERAL_PEAKS = (
    "The evidence is only as good as the chains' shares of the posterior's peaks, and leaves out "
    'any that they missed. The sampler "smc" gives an evidence that counts them all.'
)


@dataclass(frozen=True)
class Assessment:
    """This holds the scores of a run's prior.

    `constants` holds the normalising constant of each of the prior's factors. `sensitivity` has an
    entry for each kind of quantity, with "theta" first. There is a `baseline` only if it was asked
    for.
    """

    evidence: Evidence
    loo: CrossValidation
    folds: CrossValidation | None
    sensitivity: dict[str, Sensitivity]
    prior: PriorTerms
    constants: list[Constant | None]
    baseline: Baseline | None


def assess(
    sampling: Finished,
    findings: Findings,
    predicted: Predicted | None,
    plan: Plan,
    refit: Refit,
    map_tasks: ParallelMap,
) -> Assessment:
    posterior, chains = sampling.posterior, sampling.chains
    level, count = plan.predictions.level, plan.predictions.folds
    rng = generator(plan.seed, Stream.EVIDENCE)
    constants = [prior_constant(block.prior, rng) for block in posterior.blocks]
    evidence = estimate_evidence(sampling, constants, rng, map_tasks)
    if not findings.one_peak and np.isfinite(evidence.log_evidence):
        evidence = replace(evidence, warnings=[*evidence.warnings, SEVERAL_PEAKS])

    prior = prior_terms(posterior, chains, predicted.kept if predicted else None)
    loo = leave_one_out(sampling, prior, level, map_tasks)
    folds = None
    if count and loo.rows:
        with if_solves_last("cross-validation by folds"):
            folds = cross_validate(posterior, count, refit, level)

    with np.errstate(all="ignore"):
        scaling = PowerScaling(chains, prior, posterior.joint_prior.support)
        sensitivity = {"theta": scaling(chains.draws[:, prior.scored], prior.scored)}
        if predicted:
            sensitivity |= {
                kind: scaling(np.nan_to_num(values), predicted.kept)
                for kind, values in predicted.values.items()
            }
    baseline = kriging_baseline(posterior, loo) if plan.predictions.kriging else None
    return Assessment(evidence, loo, folds, sensitivity, prior, constants, baseline)
