"""This lets a Gaussian field's variance v and correlation lengths l be unknown.

The modes stay those of the typical values, v0 and l0, with the eigenvalues L. For other lengths
their amplitudes have a covariance C(l) that is not diagonal. So the modes are given the
coefficients

    c = M theta,        M = sqrt(v / v0) L^(-1/2) C(l)^(1/2),

where theta is standard normal whatever v and l are: the prior is non-centred. At v0 and l0, M is
the identity. The root of C is a smooth function of l. It is computed beforehand at a few lengths
and interpolated, so a step of the sampler needs no eigenproblem.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from aquifer.base import Array, InputError
from aquifer.priors.geostatistics.modes import Modes
from aquifer.priors.unknowns import Named, find_unknowns, lay_out, partly_known
from aquifer.site.values import Value, is_prior

# C is computed at this many values of each length, for none, one or two unknown lengths. Within a
# factor of 5 of l0, they give the covariance to about 0.01% and 0.1% of the variance.
TABLE_SIZES = {0: 1, 1: 17, 2: 11}
STRETCH = 2.0  # Half the nodes lie within this distance of log l0.
# The table of roots may hold this many numbers. That is 80 MB, all of which a step reads.
LARGEST_TABLE = 10_000_000
LEAST_POSITIVE = 1e-300  # This is added to a variance or a length, in case it is on the bound 0.


class Hierarchy:
    """This takes theta to c.

    The unknown variance and lengths are in theta from its entry `first`.
    """

    def __init__(self, modes: Modes, variance: Value, lengths: Sequence[Value], first: int) -> None:
        names = ["length"] if len(lengths) == 1 else ["length_along", "length_across"]
        stated = [("variance", variance), *zip(names, lengths, strict=True)]
        self.named: list[Named] = [(name, value) for name, value in stated if is_prior(value)]
        self.dimension = len(modes.values)
        self.entries = first + np.arange(len(self.named))
        blocks = lay_out(find_unknowns(stated), first)
        self._values = partly_known([stated[0], *(n for n in stated[1:] if is_prior(n[1]))], blocks)
        self._eigenvalues = modes.values
        self._table = _table_of_roots(modes, [is_prior(each) for each in lengths])

    def __call__(self, theta: Array) -> Array:
        return self.matrix(theta) @ theta[: self.dimension]

    def matrix(self, theta: Array) -> Array:
        """Return the matrix M."""
        scale, logs = self._ratios(theta)
        return self._combine(scale * _outer([_polynomials(z, len(logs)) for z in logs]))

    def add_gradient(self, d_theta: Array, theta: Array, d_c: Array) -> None:
        """Add to a gradient in theta what comes through c = scale sum_k weight_k table_k theta."""
        scale, logs = self._ratios(theta)
        values = [_polynomials(z, len(logs)) for z in logs]
        rows = scale * (d_c @ self._table)
        terms = rows @ theta[: self.dimension]
        weights = _outer(values)
        d_theta[: self.dimension] += weights @ rows
        d_logarithms = [weights @ terms / 2]
        for at, z in enumerate(logs):
            slopes = _outer([*values[:at], _slopes(z, len(logs)), *values[at + 1 :]])
            d_logarithms.append(slopes @ terms)
        self._values.add_gradient(
            d_theta, theta, d_logarithms / (self._values(theta) + LEAST_POSITIVE)
        )

    def variance_kept(self, theta: Array) -> float:
        """Return the trace of C, which is the share of the variance that the modes hold at these
        lengths.
        """
        root = self.matrix(theta) / self._ratios(theta)[0]
        return float(self._eigenvalues @ np.sum(root**2, axis=1))

    def _ratios(self, theta: Array) -> tuple[float, list[float]]:
        """Return sqrt(v / v0), and z = log(l / l0) for each length that is unknown."""
        variance, *lengths = (self._values(theta) / self._values.values + LEAST_POSITIVE).tolist()
        return math.sqrt(variance), [math.log(each) for each in lengths]

    def _combine(self, weights: Array) -> Array:
        return (weights @ self._table.reshape(len(weights), -1)).reshape(self._table.shape[1:])


def _polynomials(z: float, lengths: int) -> Array:
    """Return Chebyshev's polynomials cos(k angle), where z = STRETCH cot(angle)."""
    return np.cos(np.arange(TABLE_SIZES[lengths]) * math.atan2(STRETCH, z))


def _slopes(z: float, lengths: int) -> Array:
    """Return the slopes of those polynomials in z."""
    k = np.arange(TABLE_SIZES[lengths])
    return k * np.sin(k * math.atan2(STRETCH, z)) * STRETCH / (STRETCH**2 + z * z)


def _outer(factors: list[Array]) -> Array:
    return reduce(np.multiply.outer, factors).ravel() if factors else np.ones(1)


def _table_of_roots(modes: Modes, unknown: list[bool]) -> Array:
    """Return the coefficients of L^(-1/2) C(l)^(1/2) in Chebyshev polynomials, as (terms, d, d).

    Their variable is cos(angle), with log(l / l0) = STRETCH cot(angle). That brings all lengths
    into (-1, 1), and C has a limit at either end (Boyd, 1987).
    """
    count = sum(unknown)
    dimension = len(modes.values)
    if not count:
        return np.eye(dimension)[None]
    if TABLE_SIZES[count] ** count * dimension**2 > LARGEST_TABLE:
        most = int(np.sqrt(LARGEST_TABLE / TABLE_SIZES[count] ** count))
        raise InputError(
            f"the field's dimension is {dimension}; with a prior on {count} of its lengths, the "
            f"limit is {most}"
        )
    nodes = chebyshev.chebpts1(TABLE_SIZES[count])
    roots = []
    for factors in product(np.exp(STRETCH * nodes / np.sqrt(1 - nodes**2)), repeat=count):
        stretches = np.ones(len(unknown))
        stretches[unknown] = factors
        values, vectors = np.linalg.eigh(
            modes.covariance_for(modes.correlation.lengths * stretches)
        )
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        roots.append(root / np.sqrt(modes.values)[:, None])
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    return np.tensordot(reduce(np.kron, [to_coefficients] * count), roots, 1)
