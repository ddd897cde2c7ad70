"""The Stein operator turns polynomials into control variates.

For g with the monomial p in its component i and zero in the others, the operator gives

    b_i p + a_i dp/dx_i.

Each family below is a list of such pairs (i, p), or of sums of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.sparse import csr_array

from stein_cf.base import Array, Rows
from stein_cf.stein import SteinPoints

Monomial = tuple[int, ...]  # A monomial is a tuple of its factors: (0, 0, 2) is x_0^2 x_2.


@dataclass(frozen=True)
class Polynomials:
    """This is a family of terms. Calling it with points gives a column for each term.

    Attributes
    ----------
    axes, factors
        Each pair's i, and the factors of its p. Where p has fewer, the factor d stands for a 1.
    powers, rest
        dp/dx_i is the power of x_i in p, times the monomial that has the rest of the factors.
    sums
        (terms, pairs): the coefficient of each pair in each term.
    """

    axes: Rows
    factors: Rows
    powers: Array
    rest: Rows
    sums: csr_array

    def __call__(self, points: SteinPoints) -> Array:
        x = np.vstack([points.x.T, np.ones(len(points.x))])
        pairs = points.b.T[self.axes] * x[self.factors].prod(axis=1)
        sloped = np.flatnonzero(self.powers)
        slopes = self.powers[sloped, None] * x[self.rest[sloped]].prod(axis=1)
        pairs[sloped] += points.a.T[self.axes[sloped]] * slopes
        return (self.sums @ pairs).T


def gradient_count(dimension: int, order: int) -> int:
    return comb(dimension + order, order) - 1


@lru_cache(maxsize=16)
def gradient_terms(dimension: int, order: int) -> Polynomials:
    """Return Mira, Solgi and Imparato's zero-variance terms: g = grad p, for monomials p up to
    `order`.
    """
    terms = [
        {(i, _without(p, i)): p.count(i) for i in p} for p in _monomials(dimension, order) if p
    ]
    return _family(dimension, terms)


def axis_terms(dimension: int, order: int) -> Polynomials:
    """Return the zero-variance terms that have one coordinate each.

    They are few in any dimension.
    """
    return _family(dimension, [{(i, (i,) * k): 1} for k in range(order) for i in range(dimension)])


def vector_count(dimension: int, degree: int) -> int:
    return dimension * comb(dimension + degree, degree)


def vector_terms(dimension: int, degree: int) -> Polynomials:
    """Return the terms whose g is a monomial up to `degree` in one component.

    They include the gradients.
    """
    terms = [{(i, p): 1} for p in _monomials(dimension, degree) for i in range(dimension)]
    return _family(dimension, terms)


def _family(dimension: int, terms: list[dict[tuple[int, Monomial], int]]) -> Polynomials:
    """Build a family from terms that each give the coefficients of their pairs (i, p)."""
    pairs = [pair for term in terms for pair in term]
    degree = max((len(p) for _, p in pairs), default=0)

    def table(monomials: list[Monomial]) -> Rows:
        rows = [(*p, *[dimension] * (degree - len(p))) for p in monomials]
        return np.array(rows, dtype=np.intp).reshape(len(pairs), degree)

    coefficients = np.array([each for term in terms for each in term.values()], float)
    starts = np.cumsum([0, *map(len, terms)])
    return Polynomials(
        axes=np.array([i for i, _ in pairs], dtype=np.intp),
        factors=table([p for _, p in pairs]),
        powers=np.array([p.count(i) for i, p in pairs], float),
        rest=table([_without(p, i) if i in p else () for i, p in pairs]),
        sums=csr_array((coefficients, np.arange(len(pairs)), starts), (len(terms), len(pairs))),
    )


def _monomials(dimension: int, degree: int) -> Iterator[Monomial]:
    for total in range(degree + 1):
        yield from combinations_with_replacement(range(dimension), total)


def _without(p: Monomial, i: int) -> Monomial:
    return p[: p.index(i)] + p[p.index(i) + 1 :]
