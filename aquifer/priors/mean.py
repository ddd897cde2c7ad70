"""A field's mean is one level, or a `Property`. Either way it is linear in its entries of theta:

    mean(x) = known(x) + columns(x) @ entries.

A multiplier is of kappa, so its logarithm is added; and the logarithm is what theta holds.
"""

import numpy as np

from aquifer._support.intake.conversion import Converter
from aquifer.base import Array, InputError
from aquifer.priors.distributions import LogNormal
from aquifer.priors.unknowns import Named
from aquifer.site.grid import lay_grid
from aquifer.site.properties.property import Property, as_property, as_varying
from aquifer.site.site import Site
from aquifer.site.values import Value, is_prior, typical

# A mean of log kappa above the first of these was surely meant as kappa itself, since no usual
# units make kappa e^20. Above the second, kappa would overflow.
HIGHEST_MEAN, OVERFLOWING_MEAN = 20, 700
# A positive mean below this is probably a transmissivity in square metres a second.
TINY_MEAN = 0.01


def as_mean(given: Value | Property, site: Site) -> tuple[Value | Property, list[str]]:
    """Check a field's mean, and return it with any reason to doubt that it is a logarithm."""
    converter = Converter(dict(site.units))
    mean = as_varying("mean", given, site, converter, site.layer.for_kappa)
    varying = as_property(mean)
    for number in varying.numbers:
        if not varying.multiplies and isinstance(number, LogNormal):
            raise InputError("a field's mean is a logarithm already; give it a Gaussian prior")
        log_normal_or_known = isinstance(number, LogNormal) or not is_prior(number)
        if varying.multiplies and not (log_normal_or_known and typical(number) > 0):
            raise InputError("a multiplier of kappa must be positive, or have a log-normal prior")
    points = lay_grid(site).points if isinstance(mean, Property) else np.zeros((1, 2))
    values = varying.base_at(points) if varying.multiplies else varying.typical_at(points)
    largest = float(values[np.argmax(np.abs(values))])
    if abs(largest) > OVERFLOWING_MEAN:
        raise InputError(_no_logarithm(largest, mean).removesuffix("."))
    doubtful = largest > HIGHEST_MEAN or (values.min() > 0 and largest <= TINY_MEAN)
    return mean, [_no_logarithm(largest, mean)] if doubtful else converter.warnings


def named_values(mean: Value | Property) -> list[Named]:
    return as_property(mean).named("kappa" if _multiplies(mean) else "mean_log_kappa")


def mean_at(mean: Value | Property, points: Array) -> tuple[Array, Array]:
    """Return the known part of the mean at these points, and a column for each unknown."""
    varying = as_property(mean)
    unknown = np.array(list(map(is_prior, varying.numbers)))
    numbers = np.array(list(map(typical, varying.numbers)))
    zones = varying.in_zones(points)
    if varying.multiplies:
        known = varying.base_at(points) + zones @ np.where(unknown, 0, np.log(numbers))
    else:
        known = zones @ np.where(unknown, 0, numbers)
    return known, zones[:, unknown]


def upscaling(mean: Value | Property, points: Array, spacing: float) -> Array:
    """Return what to add, so that nodes `spacing` apart see a fine grid's geometric mean
    of kappa.
    """
    varying = as_property(mean)
    return varying.base_at(points, spacing) - varying.base_at(points)


def _multiplies(mean: Value | Property) -> bool:
    return isinstance(mean, Property) and mean.multiplies


def _no_logarithm(value: float, mean: Value | Property) -> str:
    verb = "reaches" if isinstance(mean, Property) else "is"
    text = (
        f"field.mean {verb} {value:g}, but it is a natural logarithm, so kappa would be "
        f"e^{value:g}."
    )
    if isinstance(mean, Property):
        text += " If these are values of kappa, take their logarithms; in a file, by log = true."
    elif value > 0:
        text += f" For a transmissivity of {value:g}, write {np.log(value):.3f}."
    return text
