"""These checks need no fit."""

import numpy as np

from stein_cf.base import Caveat, InputError
from stein_cf.checks import chains, scores, tails
from stein_cf.draws import FEWEST_DRAWS, Draws
from stein_cf.io.sample import Sample

FEWEST_FOR_AUTO = 20  # Fewer distinct draws than this cannot be cross-validated.
MISLEADING = ("stuck", "stein-identity", "gradient")  # After these warnings `auto` fits nothing.


def sample_warnings(sample: Sample, *, use_scores: bool) -> list[Caveat]:
    """Refuse too few draws. Then return the warnings about the draws, gravest first."""
    _check_length(sample.draws, uses_scores=use_scores)
    draws = sample.draws
    coordinates = sample.x.names
    stuck = chains.stuck_warnings(draws)
    swapped = chains.axes_warnings(draws)
    warnings = [*sample.caveats, *swapped, *stuck]
    if use_scores:
        if sample.log_density is not None:
            warnings += scores.gradient_warnings(draws, sample.log_density, coordinates)
        warnings += scores.identity_warnings(draws, coordinates)
        warnings += tails.score_warnings(draws, coordinates)
    if not stuck and not swapped:  # Either would explain a disagreement.
        warnings += chains.mixing_warnings(draws, coordinates)
    warnings += chains.divergence_warnings(sample.divergences)
    warnings += tails.weight_warnings(draws)
    return warnings


def reason_to_average(draws: Draws, warnings: list[Caveat]) -> Caveat | None:
    """Return why `auto` must fit nothing to draws that have these `warnings`, if it must."""
    if any(warning.kind in MISLEADING for warning in warnings):
        return Caveat("Plain Monte Carlo was used instead.", "monte-carlo")
    if len(draws.distinct) < FEWEST_FOR_AUTO:
        text = f"Plain Monte Carlo was used: {FEWEST_FOR_AUTO} distinct draws are needed."
        return Caveat(text, "monte-carlo")
    return None


def _check_length(draws: Draws, *, uses_scores: bool) -> None:
    longest = draws.lengths.max()
    if longest < FEWEST_DRAWS:
        advice = chains.SWAP if len(draws.lengths) > longest else "Run the sampler for longer."
        raise InputError(
            f"x has {longest} draws a chain; at least {FEWEST_DRAWS} are needed. {advice}"
        )
    if uses_scores and (distinct := len(np.unique(draws.x, axis=0))) < FEWEST_DRAWS:
        raise InputError(
            f"x has only {distinct} distinct draws; at least {FEWEST_DRAWS} are needed"
        )
