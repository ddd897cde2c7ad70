"""This holds a fit's answer against Monte Carlo's, and against the tails that the chains missed."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from stein_cf.base import Caveat, flagged, listed
from stein_cf.checks import edges
from stein_cf.fits.methods import METHODS
from stein_cf.fits.options import Options, Outcome
from stein_cf.io.sample import Sample

# An estimate contradicts Monte Carlo's if they are this many standard errors apart.
CONTRADICTION = 4
WIDEST = 2.5  # A missed tail can widen a fit's error to at most this many times Monte Carlo's.
FIT_ROUNDING = 1e-14  # This is the relative rounding of a fit in double precision.


def checked_fit(
    method: str, sample: Sample, options: Options, plain: Outcome
) -> tuple[Outcome, list[Caveat]]:
    """Run a method that uses the scores. `plain` is Monte Carlo's outcome."""
    draws = sample.draws
    # Centring keeps a large offset in f out of the rounding. A finite c is not blind to offsets.
    offset = plain.mean if options.constant == np.inf else 0
    varying = np.ptp(draws.f, axis=0) > 0
    widening, warnings = edges.missed_tail(draws, sample.x.names)
    options = replace(options, missed=float(np.log(widening) / np.log(edges.MOST_WIDENING)))
    outcome = METHODS[method](draws.with_integrands(draws.f - offset), options)
    mean = np.where(varying, outcome.mean + offset, draws.f[0])
    if method == "auto":  # The mean of an indicator is a probability.
        mean = np.where(np.isin(draws.f, (0, 1)).all(axis=0), np.clip(mean, 0, 1), mean)
    # No estimate is better than the rounding of the draws, which JAX keeps in single precision.
    rounding = max(FIT_ROUNDING, sample.f.rounding, sample.x.rounding)
    variance = varying * (outcome.variance + rounding**2 * np.mean(draws.f**2, axis=0))
    # Cross-validation decides on a fall-back, and the standard errors do not: Monte Carlo's is
    # most understated just when a chain has strayed and the fit helps most.
    useless = varying & outcome.unhelped

    # If Monte Carlo contradicts the fit, one of them is confidently wrong: the gap is the error.
    gap = (mean - plain.mean) ** 2
    limit = max(CONTRADICTION, -ndtri(0.001 / len(gap)))  # Among many, chance makes wider gaps.
    contradicted = varying & ~useless & (gap > limit**2 * (variance + plain.variance))
    variance = np.maximum(variance, np.minimum(widening**2 * variance, WIDEST**2 * plain.variance))
    variance = np.where(contradicted, gap, variance)
    # A refit can go wild, but the error is at most the gap plus Monte Carlo's.
    if method != "auto":
        variance = np.minimum(variance, (np.sqrt(gap) + np.sqrt(plain.variance)) ** 2)

    if names := flagged(sample.f.names, contradicted | (varying & outcome.leaking)):
        text = (
            f"The correction to {listed(names)} is far larger than the error of Monte Carlo or of "
            "a simple fit. That shows a region that the chains missed, which the errors may not "
            "cover. Run more and longer chains or a better sampler, or reparametrise the model."
        )
        warnings.append(Caveat(text, "missed-region", names))
    if not useless.any():
        return Outcome(mean, variance, outcome.weights), warnings
    warnings.append(unhelped_warning(flagged(sample.f.names, useless)))
    mixed = Outcome(
        np.where(useless, plain.mean, mean), np.where(useless, plain.variance, variance)
    )
    return plain if np.all(useless | ~varying) else mixed, warnings


def unhelped_warning(names: list[str]) -> Caveat:
    text = (
        f"Plain Monte Carlo was used for {listed(names)}: no control functional lowered the error. "
        "More draws may help."
    )
    return Caveat(text, "monte-carlo", names)
