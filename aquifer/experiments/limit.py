"""A run with `max_solves` divides them among its stages, and says what they did not last for.

The ledger is what makes the limit hard. This file only decides how the solves are best spent. The
sampler gets all but what the later stages need, and its warm-up gets a share of that.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from aquifer._support.solves.journal import open_journal
from aquifer._support.solves.ledger import Ledger, Services, allowance, solves_left
from aquifer.base import InputError, Remarks
from aquifer.estimation.plan import Plan
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import MOST_STORED, Chains, Extend, Job, Progress
from aquifer.sampling.checkpoint import Pieces
from aquifer.sampling.samplers.base import Sampler
from aquifer.storage.folders import PieceFolder

PROBES = 2  # A checkpoint solves once when it is made, and once more to check that it still fits.


def new_ledger(
    posterior: Posterior, plan: Plan, pieces: Pieces | None, progress: Progress | None
) -> Ledger:
    """Return the ledger for a run. It starts with the solves that tried the model out."""
    limit = plan.stopping.max_solves or np.inf
    spent = int(min(posterior._checking_solves, limit / 4)) + PROBES
    journal = open_journal(pieces.folder) if isinstance(pieces, PieceFolder) else None
    services = Services(journal, seen=spent)
    # A model with no gradient may take minutes for a solve, so each one shows.
    if progress and (plan.stopping.max_solves or posterior.forward.gradient_fault):
        services.report = partial(_show_solves, progress, plan.stopping.budget)
        services.report(spent)
    return Ledger(limit, spent, services)


def _show_solves(progress: Progress, budget: int, count: int) -> None:
    progress("solves", count, max(budget, count))


def after_sampling(posterior: Posterior, plan: Plan) -> float:
    """Return the solves to keep for the MAP estimate, any maps, and the evidence."""
    limit = plan.stopping.max_solves or 0
    has_maps = posterior.predictor(plan.predictions).maps
    for_maps = min(0.2 * limit, 1.4 * plan.predictions.solves) if has_maps else 0
    return min(0.08 * limit, 1000) + for_maps


def warm_up_within_limit(sampler: Sampler, posterior: Posterior, chains: int, job: Job) -> Extend:
    """Warm up, and return a function that samples for as long as the solves last.

    Both leave enough for a finer solver's check.
    """
    for_checks = 0.0
    if solves_left() < np.inf and posterior.forward.finer():
        for_checks = min(0.15 * solves_left(), 130 + 2 * posterior.dimension)
    # The checkpoint keeps warm-up's share, so that a run that resumes with more is the same run.
    share = job.memo("allowance", lambda: sampler.warm_up_share * (solves_left() - for_checks))
    with allowance(share):
        extend = sampler.warm_up(posterior.target, chains, job)

    def extend_within_limit(draws: int) -> Chains:
        with allowance(solves_left() - for_checks):
            found = extend(min(draws, MOST_STORED // (chains * posterior.dimension)))
        return replace(found, is_cut_short=found.draws.shape[1] < draws)

    return extend_within_limit


def limit_remarks(ledger: Ledger, chains: Chains) -> Remarks:
    """Say what the run gave up to stay within its limit."""
    left_out = ledger.services.left_out
    if ledger.limit == np.inf or not (chains.is_cut_short or left_out):
        return Remarks()
    text = f"The run reached max_solves = {ledger.limit:,}, and returns what it has."
    if chains.is_cut_short:
        text += (
            f" Each chain stopped at {chains.draws.shape[1]} draws, and the errors allow for that."
        )
    if left_out:
        text += f" It left out {'; and '.join(left_out)}."
    return Remarks(
        (f"{text} For more, raise sampler.max_solves. A run in a folder can be resumed with it.",)
    )


def too_few_solves(plan: Plan) -> InputError:
    return InputError(
        f"max_solves = {plan.stopping.max_solves:,} ran out before the sampler "
        f"{plan.sampler.name!r} "
        'had a few draws in each chain. Raise it, or use fewer chains; "ensemble-smoother" needs '
        "the fewest solves"
    )
