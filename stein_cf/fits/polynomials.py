"""Polynomial control variates: the Stein operator applied to polynomials."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from stein_cf.base import Array
from stein_cf.stein import SteinPoints

Monomial = tuple[int, ...]  # Its factors: (0, 0, 2) is x_0^2 x_2.


def gradient_count(dimension: int, order: int) -> int:
    return comb(dimension + order, order) - 1


def gradient_terms(points: SteinPoints, order: int) -> Array:
    """Mira, Solgi and Imparato's zero-variance terms: g = grad p, for monomials p up to `order`."""
    columns = [
        sum(p.count(i) * _stein(points, i, _without(p, i)) for i in sorted(set(p)))
        for p in _monomials(points.x.shape[1], order)
        if p
    ]
    return np.column_stack([np.empty((len(points.x), 0)), *columns])


def vector_count(dimension: int, degree: int) -> int:
    return dimension * comb(dimension + degree, degree)


def vector_terms(points: SteinPoints, degree: int) -> Array:
    """g with a monomial up to `degree` in one component: a larger family than the gradients."""
    dimension = points.x.shape[1]
    return np.column_stack(
        [_stein(points, i, p) for p in _monomials(dimension, degree) for i in range(dimension)]
    )


def _stein(points: SteinPoints, i: int, p: Monomial) -> Array:
    """b_i p + a_i dp/dx_i."""
    result = points.b[:, i] * np.prod(points.x[:, list(p)], axis=1)
    if i in p:
        result += p.count(i) * points.a[:, i] * np.prod(points.x[:, list(_without(p, i))], axis=1)
    return result


def _monomials(dimension: int, degree: int) -> Iterator[Monomial]:
    for total in range(degree + 1):
        yield from combinations_with_replacement(range(dimension), total)


def _without(p: Monomial, i: int) -> Monomial:
    return p[: p.index(i)] + p[p.index(i) + 1 :]
