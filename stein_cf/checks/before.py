"""These checks need no fit."""

from stein_cf.base import Caveat
from stein_cf.checks import chains, scores, tails
from stein_cf.io.sample import Sample


def sample_warnings(sample: Sample, *, use_scores: bool, own_integrands: bool) -> list[Caveat]:
    """Return the warnings, gravest first. `own_integrands` are the user's, and not just the
    parameters.
    """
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
    warnings += tails.integrand_warnings(draws, sample.f.names, use_scores=use_scores)
    if own_integrands:  # A model may well hold a constant 0 or 1, as in a correlation matrix.
        warnings += tails.rare_event_warnings(draws, sample.f.names)
    return warnings
