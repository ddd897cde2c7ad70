"""A run with no target error takes the draws that were asked for, or enough to mix well."""

from dataclasses import replace

import numpy as np

from aquifer._support.solves.ledger import if_solves_last
from aquifer.estimation.discretisation.checks import HIGHEST_HEAD_ERROR, HIGHEST_SHIFT
from aquifer.estimation.discretisation.refinement import with_more_checks
from aquifer.estimation.sampling import (
    NOT_MIXED,
    Finished,
    Sampling,
    Setup,
    check_solver,
    estimate_means,
    first_draws,
    more_draws,
    restart_finer,
    reweight,
    use_surrogate,
)
from aquifer.estimation.stopping import USUAL_BUDGET
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import MOST_STORED

TRIAL_DRAWS = 80  # Each chain takes this many draws to try a solver out.
WANTED_ESS = 400  # Vehtari et al. (2021) ask for this effective sample size for every unknown.


def run_fixed_draws(setup: Setup, posterior: Posterior, most_nodes: int | None) -> Finished:
    """Sample, and check the solver.

    Unless `most_nodes` is None, the check comes after a few draws, and the run starts again on up
    to that many nodes if the solver is too coarse.
    """
    if most_nodes is None:
        sampling = first_draws(setup, posterior, setup.stopping.draws)
        sampling = check_solver(_draw_until_mixed(sampling))
    else:
        trial = min(setup.stopping.draws, TRIAL_DRAWS)
        sampling = check_solver(first_draws(setup, posterior, trial))
        while most_nodes and _would_warn(sampling):
            if not (finer := restart_finer(sampling, trial, most_nodes)):
                break
            sampling = finer
        if setup.stopping.draws > trial:
            sampling = more_draws(sampling, setup.stopping.draws, "The solver has been tried out")
        sampling = reweight(_draw_until_mixed(sampling))
    with if_solves_last("further checks of the solver"):
        sampling = _check_where_it_shifts(sampling)
    return Finished(**vars(sampling), estimate=estimate_means(sampling)[0])


def _would_warn(sampling: Sampling) -> bool:
    refinement = sampling.refinement
    if not refinement:
        return False
    return refinement.head_error > HIGHEST_HEAD_ERROR or sampling.is_too_coarse()


def _draw_until_mixed(sampling: Sampling) -> Sampling:
    """If the number of draws was left open, go on until the chains have mixed well.

    They grow to three times their first length at most. Chains that need more have a fault that the
    user should hear of.
    """
    stopping = sampling.setup.stopping
    draws = stopping.draws
    while stopping.open and not sampling.chains.warnings:
        ess = sampling.diagnostics.ess.min()
        if sampling.diagnostics.mixed and ess >= WANTED_ESS:
            break
        growth = np.clip(1.2 * WANTED_ESS / np.nan_to_num(ess, nan=1), 1.2, 1.5)
        most = min(
            3 * stopping.draws,
            draws * USUAL_BUDGET / sampling.chains.evaluations,
            draws * MOST_STORED / sampling.chains.draws.size,
        )
        if most < 1.1 * draws or sampling.chains.draws.shape[1] < draws:
            break
        draws = int(min(growth * draws, most))
        sampling = more_draws(sampling, draws, NOT_MIXED)
    return sampling


def _check_where_it_shifts(sampling: Sampling) -> Sampling:
    """Add checks where the finer posterior lies, if that is far from most of the draws."""
    shifts = np.abs(sampling.budget_of().shift)
    large = np.any(shifts > HIGHEST_SHIFT * sampling.kept_draws.std(axis=(0, 1)))
    refinement, weights = sampling.refinement, sampling.weights
    if not (refinement and large and weights.enough_effective):
        return sampling
    count = 2 * len(refinement.levels[1].predicted)
    refinement = with_more_checks(
        refinement, 1, count, sampling.chains, sampling.setup.map_tasks, 1 + weights.gains
    )
    return reweight(use_surrogate(replace(sampling, refinement=refinement)))
