"""This takes the jump out of an indicator, so that a smooth control functional can fit the rest.

For a standard normal z with the distribution function F, Stein's equation for an indicator is

    phi'(z) - z phi(z) = 1{z < c} - F(c).

Its solution is phi = F(min(z, c)) (1 - F(max(z, c))) / F'(z). That has a kink at c, so its slope
jumps by exactly 1 there. Stein's operator takes phi(z) w, with the field w of `Contours`, to a
function that has a mean of zero under any target, and that jumps where the indicator does. If the
target is Gaussian, it is the indicator itself, less its mean.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import erfcx, ndtr

from stein_cf.base import Array, Rows
from stein_cf.fits.contours import Contours, FoldedFit


def without_jumps(
    indicator: Array,
    thresholds: Iterable[float],
    contours: Contours,
    weight: Array,
    held_out: list[Rows],
) -> Array:
    """Return an indicator, less control variates that jump where f crosses the `thresholds`.

    We regress on those, and on the terms for phi = 1 and phi = z. The slopes for each fold are
    fitted without it, so the mean stays as it was.
    """
    z, rate, stein = contours.z, contours.rate, contours.stein
    solutions = [_solution(z, float(contours.transform(each))) for each in thresholds]
    terms = [slope * rate + phi * stein for phi, slope in solutions]
    design = np.column_stack([np.ones(len(z)), stein, rate + z * stein, *terms])
    root = np.sqrt(weight)
    fits = FoldedFit(root[:, None] * design, held_out).coefficients(root * indicator)
    rest = indicator.astype(float)
    for rows, coefficients in zip(held_out, fits, strict=True):
        rest[rows] -= design[rows, 1:] @ coefficients[1:]
    return rest


def _solution(z: Array, c: float) -> tuple[Array, Array]:
    """Return phi and its slope. Mills's ratio, (1 - F) / F', keeps them finite in the tails."""
    is_below = z < c
    mills = np.sqrt(np.pi / 2) * erfcx(np.where(is_below, -z, z) / np.sqrt(2))
    phi = np.where(is_below, ndtr(-c), ndtr(c)) * mills
    return phi, z * phi + is_below - ndtr(c)
