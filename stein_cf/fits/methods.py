"""These are the estimators that `method` names."""

from collections.abc import Callable

import numpy as np

from stein_cf.base import InputError
from stein_cf.draws import Draws
from stein_cf.fits.blend import auto
from stein_cf.fits.functional import Functional
from stein_cf.fits.options import Options, Outcome
from stein_cf.fits.polynomials import gradient_count, gradient_terms
from stein_cf.fits.regression import Features, polynomial_features
from stein_cf.fits.validation import Validation, core
from stein_cf.stderr import average
from stein_cf.stein import stein_points

MOST_TERMS = 2000
# Refitting the bandwidth for each draw is quartic in their number, so they are limited to this.
MOST_REFITTED = 300
DRAWS_PER_TERM = 3  # With fewer distinct draws than this for each term, `zv` is regularised.
RIDGES = tuple(np.logspace(-9, 0, 7))
# `split` drops this many effective draws to test itself. It has no jackknife, so it needs more.
DROPPED_BY_SPLIT = 12


def mc(draws: Draws, options: Options | None = None) -> Outcome:
    """Take the plain average."""
    mean, stderr = average(draws, draws.f)
    return Outcome(mean, stderr**2)


def split(draws: Draws, options: Options) -> Outcome:
    """Fit on the leading draws, and average the residual over the rest. This is the paper's
    equation (4).

    The held-out draws keep their repeats and play no part in the fit, so the estimate is
    unbiased. But the residual is tiny wherever the chains went and large in the tails that they
    missed, so its variance alone understates the error, often tenfold. Two more terms are added:
    the change when the halves swap roles, and the change when the outermost draws are dropped.
    """
    fraction = options.split
    if isinstance(fraction, str):  # The paper's optimum is nu / (1 + nu), with nu = 2 b / d.
        nu = 2 * options.kernel.smoothness / len(draws.moving)
        fraction = float(np.clip(1 - 1 / (1 + nu), 0.1, 0.9))
    cuts = (fraction * draws.lengths + 1e-9).astype(int)
    leading = draws.step < cuts[draws.chain]
    fitted = len(np.unique(draws.original[leading]))
    left = np.max(draws.lengths - cuts)
    if fitted < 3 or left < 2:
        raise InputError(
            f"split={fraction:g} leaves {fitted} distinct draws of x to fit on and "
            f"{left} a chain to average over; at least 3 and 2 are needed"
        )
    last = draws.step >= (draws.lengths - cuts)[draws.chain]
    inner = core(draws, DROPPED_BY_SPLIT)
    halves = [(leading, ~leading), (last, ~last), (leading & inner, ~leading & inner)]
    halves = [(first, second) for first, second in halves if first.any() and second.sum() > 1]
    functional = Functional(draws, options, leading)
    functional.temper()
    fits = functional.fits([first for first, _ in halves])
    (mean, stderr), *others = (
        average(draws, fit.residual(np.flatnonzero(second)), second)
        for fit, (_, second) in zip(fits, halves, strict=True)
    )
    return Outcome(mean, stderr**2 + sum((other - mean) ** 2 for other, _ in others))


def loo(draws: Draws, options: Options) -> Outcome:
    """Apply the paper's leave-one-out estimator. It lies close to `cf`, and shares its error."""
    if options.refit and len(draws.distinct) > MOST_REFITTED:
        raise InputError(
            f"refit is limited to {MOST_REFITTED} distinct draws, and x has {len(draws.distinct)}"
        )
    functional = Functional(draws, options, np.ones(len(draws.x), bool))
    values = functional.leave_one_out(refit=options.refit)
    mean, stderr = average(draws, values)
    return Outcome(mean, stderr**2 + functional.refits(Validation(draws)).variance)


def cf(draws: Draws, options: Options) -> Outcome:
    """Integrate the interpolant through all the draws."""
    return _interpolate(draws, options, 0)


def secf(draws: Draws, options: Options) -> Outcome:
    """Fit a semi-exact control functional (South et al., 2020): `cf`, but exact on the terms of
    `zv`.
    """
    order = options.order or 1
    terms = _count_terms(draws, order)
    if 2 * terms > len(draws.distinct):
        raise InputError(
            f"order={order} has {terms} terms, too many for the {len(draws.distinct)} distinct "
            'draws of x; lower it, or use method="zv", which regularises'
        )
    return _interpolate(draws, options, order)


def zv(draws: Draws, options: Options) -> Outcome:
    """Fit zero-variance polynomials (Mira et al., 2013), with a ridge if the draws are few."""
    order = options.order or 2
    supported = DRAWS_PER_TERM * _count_terms(draws, order) <= len(draws.distinct)
    points = stein_points(draws, options.boundary, rescale=False)
    features = Features(polynomial_features(gradient_terms(len(draws.moving), order), points))
    ridges = (1e-14,) if supported else RIDGES
    validation = Validation(draws)
    regression = validation.regress(features)
    fits = {ridge: validation.of_regression(regression, ridge) for ridge in ridges}
    # All the integrands get one ridge, so that they share their quadrature weights.
    ridge = min(fits, key=lambda ridge: np.log(fits[ridge].loss).sum())
    return Outcome(fits[ridge].mean, fits[ridge].variance, regression.quadrature(ridge))


def _interpolate(draws: Draws, options: Options, order: int) -> Outcome:
    functional = Functional(draws, options, np.ones(len(draws.x), bool), order)
    refits = functional.refits(Validation(draws))
    return Outcome(refits.mean, refits.variance, functional.quadrature())


def _count_terms(draws: Draws, order: int) -> int:
    terms = gradient_count(len(draws.moving), order)
    if terms > MOST_TERMS:
        raise InputError(
            f"order={order} has {terms} terms in {len(draws.moving)} dimensions; "
            f"the limit is {MOST_TERMS}"
        )
    return terms


METHODS: dict[str, Callable[[Draws, Options], Outcome]] = {
    method.__name__: method for method in (auto, mc, split, loo, cf, secf, zv)
}
