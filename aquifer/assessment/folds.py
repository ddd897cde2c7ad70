"""K-fold cross-validation samples the posterior again without each fold of the data."""

from collections.abc import Callable

import numpy as np

from aquifer._support.solves.ledger import allowance, solves_left
from aquifer.assessment.left_out import CrossValidation, LeftOut, predictive
from aquifer.assessment.pareto import unsmoothed
from aquifer.base import Array, Indices
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.sampling.diagnostics import diagnose
from stein_cf.base import listed

# With a larger error in one observation's elpd, a few draws bear its whole density.
LARGEST_ELPD_ERROR = 0.3

# This samples a posterior that lacks one fold. It is also given that fold's number, from 1.
Refit = Callable[[Posterior, int], Chains]


def deal_folds(observed: Array, count: int) -> Indices:
    """Return each observation's fold, from 1. They are dealt out like cards, in order of their
    values.

    So each fold spans the site, and every run on these data has the same folds.
    """
    return np.argsort(np.argsort(observed, kind="stable")) % count + 1


def cross_validate(posterior: Posterior, count: int, refit: Refit, level: float) -> CrossValidation:
    """Cross-validate with `count` folds, or with one for each observation if those are fewer."""
    folds = deal_folds(posterior.observed, count)
    found: dict[int, LeftOut] = {}
    unmixed = []
    solves = 0
    for fold in np.unique(folds).tolist():
        rows = np.flatnonzero(folds == fold)
        with allowance(solves_left() / (folds.max() - fold + 1)):
            chains = refit(posterior.without(rows), fold)
        solves += chains.evaluations
        mixed = diagnose(chains, posterior.names).mixed
        if not mixed:
            unmixed.append(str(fold))
        found |= held_out(posterior, chains, rows.tolist(), level, mixed)

    warnings = []
    if unmixed:
        warnings.append(
            f"Cross-validation is rough: without fold {listed(unmixed)}, the chains did not mix or "
            "were too short. Raise sampler.draws."
        )
    elif rough := [at for at, row in found.items() if not row.reliable]:
        warnings.append(
            f"Cross-validation is rough where few draws come near the data: "
            f"{posterior.observations.describe(*rough)}. Raise sampler.draws or predictions.folds."
        )
    return CrossValidation([found[row] for row in sorted(found)], warnings, solves)


def held_out(
    posterior: Posterior, chains: Chains, rows: list[int], level: float, mixed: bool
) -> dict[int, LeftOut]:
    """Predict these observations from `chains` that were run without them all.

    For each, p(y_i | rest) = E[p(y_i | theta, rest)].
    """
    likelihood, draws = posterior.joint_likelihood, chains.draws[:, :: chains.stride]
    centres, scales = likelihood.given_the_rest(chains.outputs, draws, rows)
    even = unsmoothed(np.zeros(draws.shape[:2]))
    found = {}
    for row in rows:
        own = centres[..., row], scales[..., row]
        densities = unsmoothed(likelihood.term(row, *own, draws))
        found[row] = LeftOut(
            elpd=densities.log_mean,
            elpd_error=densities.log_mean_error,
            **predictive(likelihood, row, draws, *own, even, level),
            method="refit",
            reliable=mixed and densities.log_mean_error <= LARGEST_ELPD_ERROR,
        )
    return found
