"""Correlated noise has a covariance that is the sum of up to three terms,

    C = given + s_i s_j exp(-r / length) + sd^2 (1 + a) exp(-a),      a = sqrt(3) r / its length,

where r is the distance between observations i and j. The second term is the measurements' own
noise, whose scales are s. With no length, it is diagonal. The third is the discrepancy between the
model and the world (Kennedy and O'Hagan, 2001), a Matérn field of smoothness 3/2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer._support.arguments import as_array, as_covariance
from aquifer.base import Array, InputError
from aquifer.site.values import Value, as_value

MOST_CORRELATED = 3000  # Factorising the covariance of this many takes about a third of a second.


@dataclass(frozen=True)
class NoiseTerms:
    """This holds what the user stated. `sd` is the known part of the scales s.

    A length of 0, or a discrepancy's sd of 0, means that there is no such term. The last three
    attributes are for noise that is correlated in time instead.
    """

    sd: Array
    covariance: Array | None
    length: Value
    discrepancy_sd: Value
    discrepancy_length: Value
    points: Array | None
    drift_sd: Value = 0.0
    drift_memory: Value = 1.0
    offset_sd: Value = 0.0

    @property
    def is_in_time(self) -> bool:
        return self.drift_sd != 0 or self.offset_sd != 0

    @property
    def is_spatial(self) -> bool:
        return self.length != 0 or self.discrepancy_sd != 0


def correlation_of(
    sd: Array, covariance: Array | None, length: Any, discrepancy: Any, points: Any
) -> NoiseTerms:
    """Check the arguments of `GaussianNoise` that tie its errors together."""
    length = 0.0 if length is None else as_value("length", length, positive=True)
    size, reach = 0.0, 1.0
    if discrepancy is not None:
        if not (isinstance(discrepancy, tuple | list) and len(discrepancy) == 2):
            raise InputError("discrepancy must be (sd, length), each a number or a prior")
        size = as_value("the discrepancy's sd", discrepancy[0], positive=True)
        reach = as_value("the discrepancy's length", discrepancy[1], positive=True)
    if points is not None:
        points = np.atleast_1d(as_array("points", points))
        points = points.reshape(len(points), -1)
    return NoiseTerms(sd, covariance, length, size, reach, points)


def correlation_in_time(sd: Array, drift: Any, offset: Any) -> NoiseTerms:
    """Check the arguments of `GaussianNoise` that tie together the errors of one series."""
    size, memory = 0.0, 1.0
    if drift is not None:
        if not (isinstance(drift, tuple | list) and len(drift) == 2):
            raise InputError("drift must be (sd, memory), each a number or a prior")
        size = as_value("the drift's sd", drift[0], positive=True)
        memory = as_value("the drift's memory", drift[1], positive=True)
    offset = 0.0 if offset is None else as_value("offset", offset, positive=True)
    return NoiseTerms(sd, None, 0.0, 0.0, 1.0, None, size, memory, offset)


def as_noise_covariance(given: Any) -> Array:
    """Return a covariance matrix, after checking its size and its values."""
    if hasattr(given, "shape") and given.shape:
        check_count(given.shape[0])
    return as_covariance("covariance", given)


def check_count(count: int) -> None:
    if count > MOST_CORRELATED:
        raise InputError(
            f"correlated noise is limited to {MOST_CORRELATED:,} observations, and there are "
            f"{count:,}; average those that are close together"
        )


def exponential(distances: Array, length: float) -> tuple[Array, Array]:
    """Return the correlation exp(-r / length), and its slope in the length."""
    correlation = np.exp(-distances / length)
    return correlation, correlation * distances / length**2


def matern32(distances: Array, length: float) -> tuple[Array, Array]:
    """Return the correlation (1 + a) exp(-a), and its slope in the length."""
    a = np.sqrt(3) * distances / length
    decay = np.exp(-a)
    return (1 + a) * decay, a**2 * decay / length
