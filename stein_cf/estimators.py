"""`estimate`: check the arguments, run a method, and set Monte Carlo beside it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.special import ndtri

from stein_cf.arguments import check_bandwidth, check_choice
from stein_cf.base import Array, Caveat, InputError, flagged, listed
from stein_cf.boundary import BOUNDARIES, own_boundary
from stein_cf.checks import chains, edges, scores, tails
from stein_cf.draws import FEWEST_DRAWS, Bounds, Draws
from stein_cf.fits.methods import METHODS, mc
from stein_cf.fits.options import Options, Outcome
from stein_cf.io.sample import Sample, gather
from stein_cf.kernels import KERNELS
from stein_cf.result import Estimate

FEWEST_FOR_AUTO = 20  # Distinct draws. Fewer cannot be cross-validated.
CONTRADICTION = 4  # Standard errors between an estimate and Monte Carlo's.
WIDEST = 2.5  # Times Monte Carlo's error: as far as a missed tail can widen a smaller one.
ROUNDING = 1e-14  # Relative, of a fit in double precision.
MISLEADING = ("stuck", "stein-identity", "gradient")  # After these warnings `auto` fits nothing.


def estimate(
    f: Any,
    x: Any,
    score: Any = None,
    *,
    bounds: Bounds = None,
    method: str = "auto",
    kernel: str = "matern72",
    bandwidth: float | None = None,
    boundary: str | Callable[[Array], Array] | None = None,
    split: float | str = 0.5,
    order: int | None = None,
    constant: float = np.inf,
    refit: bool = False,
    discard: int = 0,
    log_density: Any = None,
    log_weights: Any = None,
) -> Estimate:
    """Estimate the expectation of f from draws and the gradients of their log density.

    Parameters
    ----------
    f
        The integrand at the draws: the leading axes of `x`, and optionally an axis of integrands;
        or a dict of such arrays. Or a function of one draw; or None, for the parameters' means.
    x
        The draws in the order they were made, repeats included: (draws, d), (chains, draws, d), or
        a list of chains of any lengths. Or a dict of arrays; BlackJAX's states; a NumPyro `MCMC`;
        an emcee sampler; an ArviZ or xarray object; or the names of files, such as CmdStan's.
    score
        The gradient of the log density, in the form of `x`, or a function of one draw. For a PyMC
        trace, its model. Leave it out if `x` brings its own.
    bounds
        The support, as (lower, upper): each a number or d numbers, which may be infinite.
        Leaving out a bound at which the density is positive biases the estimate.
    method
        ``"auto"`` blends kernels and polynomials by cross-validation, and falls back to ``"mc"``,
        the plain average, where they do not help. ``"split"`` and ``"loo"`` are the paper's
        estimators; ``"cf"`` fits all the draws; ``"zv"`` uses polynomials, and ``"secf"`` both.
    kernel
        ``"matern52"``, ``"matern72"``, ``"matern92"``, ``"gaussian"``, ``"imq"``, or
        ``"wendland0"`` to ``"wendland2"``.
    bandwidth
        In the units of `x`. By default the coordinates are standardised and it is fitted.
    boundary
        The function that vanishes on the bounds: ``"gentle"``, ``"product"``, ``"plateau"``, or
        your own, from (n, d) points to n values. The default is ``"product"``, the paper's, for
        ``"split"`` on a box, and otherwise ``"gentle"``.
    split
        For ``"split"``, the leading fraction of each chain that is fitted, or ``"optimal"``.
    order
        Of the polynomial: by default 2 for ``"zv"`` and 1 for ``"secf"``.
    constant
        The paper's c, the weight of the constant in the kernel c + k0, in exact kernel fits.
    refit
        For ``"loo"``, fit the bandwidth anew without each draw.
    discard
        The draws to drop from the start of each chain.
    log_density
        At the draws, up to a constant, or a function of one draw. The scores are checked by it.
    log_weights
        If the draws are from another density, the log of the target's over that one, up to a
        constant. The score is still the target's.

    Returns
    -------
    Estimate

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it, and the place in it.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(400, 1))
    >>> result = estimate(np.cos(x[:, 0]), x, -x)
    >>> round(result.mean, 2)  # exp(-1/2)
    0.61
    """
    check_choice("method", method, METHODS)
    check_choice("kernel", kernel, KERNELS)
    if not (boundary is None or callable(boundary)):
        check_choice("boundary", boundary, BOUNDARIES)
    if not (split == "optimal" or (isinstance(split, Real) and 0 < split < 1)):
        raise InputError(f"split must be 'optimal' or a fraction between 0 and 1, not {split!r}")
    check_bandwidth(bandwidth)
    if not (isinstance(constant, Real) and constant > 0):
        raise InputError(f"constant must be a positive number or infinity, not {constant!r}")
    if not (order is None or (isinstance(order, Integral) and order >= 1)):
        raise InputError(f"order must be None or a whole number from 1, not {order!r}")
    if refit and (method != "loo" or bandwidth):
        raise InputError('refit needs method="loo", and no fixed bandwidth')

    sample = gather(
        f,
        x,
        score,
        bounds=bounds,
        log_density=log_density,
        log_weights=log_weights,
        discard=discard,
    )
    draws = sample.draws
    _check_length(draws, method)
    if boundary is None:  # The paper's delta is defined on boxes alone.
        boxed = np.array_equal(np.isfinite(draws.lower), np.isfinite(draws.upper))
        boundary = "product" if method == "split" and boxed else "gentle"
    delta = partial(own_boundary, boundary) if callable(boundary) else BOUNDARIES[boundary]
    options = Options(KERNELS[kernel], delta, bandwidth, split, order, constant, refit)

    plain = mc(draws, options)
    warnings = _check_sample(sample, use_scores=method != "mc", own_integrands=f is not None)
    if method != "mc" and boundary == "plateau":
        warnings += scores.plateau_warnings(draws)
    outcome = plain
    if method == "auto" and any(warning.kind in MISLEADING for warning in warnings):
        warnings.append(Caveat("Plain Monte Carlo was used instead.", "monte-carlo"))
    elif method == "auto" and len(draws.distinct) < FEWEST_FOR_AUTO:
        text = f"Plain Monte Carlo was used: {FEWEST_FOR_AUTO} distinct draws are needed."
        warnings.append(Caveat(text, "monte-carlo"))
    elif method != "mc":
        outcome, of_fit = _fit(method, sample, options, plain)
        warnings += of_fit

    def in_shape_of_f(numbers: Array) -> Any:
        return float(numbers[0]) if sample.f.is_one_number else numbers

    weights = None
    if outcome.weights is not None:
        weights = np.zeros(sample.counted.shape)
        weights[sample.counted] = outcome.weights
    return Estimate(
        mean=in_shape_of_f(outcome.mean),
        stderr=in_shape_of_f(np.sqrt(outcome.variance)),
        mc_mean=in_shape_of_f(plain.mean),
        mc_stderr=in_shape_of_f(np.sqrt(plain.variance)),
        method="mc" if outcome is plain else method,
        names=tuple(sample.f.names),
        weights=weights,
        warnings=tuple(warnings),
    )


def _check_length(draws: Draws, method: str) -> None:
    longest = draws.lengths.max()
    if longest < FEWEST_DRAWS:
        advice = chains.SWAP if len(draws.lengths) > longest else "Run the sampler for longer."
        raise InputError(
            f"x has {longest} draws a chain; at least {FEWEST_DRAWS} are needed. {advice}"
        )
    distinct = len(np.unique(draws.x, axis=0))
    if method != "mc" and distinct < FEWEST_DRAWS:
        raise InputError(
            f"x has only {distinct} distinct draws; at least {FEWEST_DRAWS} are needed"
        )


def _check_sample(sample: Sample, *, use_scores: bool, own_integrands: bool) -> list[Caveat]:
    """All that can be known before any fit, with the gravest first."""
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


def _fit(
    method: str, sample: Sample, options: Options, plain: Outcome
) -> tuple[Outcome, list[Caveat]]:
    """Run a method that uses the scores, and hold its answer against Monte Carlo's."""
    draws = sample.draws
    # Centring keeps a large offset in f out of the rounding. A finite c is not blind to offsets.
    offset = plain.mean if options.constant == np.inf else 0
    varying = np.ptp(draws.f, axis=0) > 0
    outcome = METHODS[method](replace(draws, f=draws.f - offset), options)
    mean = np.where(varying, outcome.mean + offset, draws.f[0])
    # No estimate is better than the rounding of the draws, which JAX keeps in single precision.
    rounding = max(ROUNDING, sample.f.rounding, sample.x.rounding)
    variance = varying * (outcome.variance + rounding**2 * np.mean(draws.f**2, axis=0))
    # Cross-validation decides on a fall-back, and the standard errors do not: Monte Carlo's is
    # most understated just when a chain has strayed and the fit helps most.
    useless = varying & outcome.unhelped

    # If Monte Carlo contradicts the fit, one of them is confidently wrong: the gap is the error.
    gap = (mean - plain.mean) ** 2
    limit = max(CONTRADICTION, -ndtri(0.001 / len(gap)))  # Among many, chance makes wider gaps.
    contradicted = varying & ~useless & (gap > limit**2 * (variance + plain.variance))
    widening, warnings = edges.missed_tail(draws, sample.x.names)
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
    names = flagged(sample.f.names, useless)
    text = (
        f"Plain Monte Carlo was used for {listed(names)}: no control functional lowered the error. "
        "More draws may help."
    )
    warnings.append(Caveat(text, "monte-carlo", names))
    mixed = Outcome(
        np.where(useless, plain.mean, mean), np.where(useless, plain.variance, variance)
    )
    return plain if np.all(useless | ~varying) else mixed, warnings
