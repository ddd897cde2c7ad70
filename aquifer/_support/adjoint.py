"""Our gradients come from hand-written adjoints, and this module joins them to autograd.

Each step from theta to the log density returns its result with a pullback: a function that takes
the gradient with respect to the result to the gradient with respect to the argument. Being a
closure, a solve's pullback still holds its factorisation, so the gradient needs no second
factorisation. The samplers chain these by hand. Autograd traces only the user's own functions, and
sees all the rest as one primitive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from autograd import make_vjp
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import isbox
from scipy import sparse

from aquifer.base import Array, Indices

Pullback = Callable[..., Any]


class Prediction(NamedTuple):
    """A model predicts the `values` of the data, with a `covariance` if it models its own error.

    The pullback takes a gradient for the values and, optionally, one for that covariance.
    """

    values: Array
    covariance: Array | None
    pullback: Pullback


class Differentiable(Protocol):
    """This is a function that can also take a gradient in its result back to one in its argument.

    Each is an object and not a closure, so that a model which holds one can be pickled.
    """

    def __call__(self, argument: Array, /) -> Any: ...

    def back(self, argument: Array, cotangent: Any, /) -> Array: ...


@dataclass(frozen=True)
class Traced:
    """This is a `Differentiable` whose gradient autograd finds, by tracing the `function`."""

    function: Callable[[Array], Any]

    def __call__(self, argument: Array) -> Any:
        return self.function(argument)

    def back(self, argument: Array, cotangent: Any) -> Array:
        return make_vjp(self.function)(argument)[0](cotangent)


@dataclass(frozen=True)
class Affine:
    """This is the `Differentiable` x -> level + columns @ x.

    It ignores any further entries of x.
    """

    level: Array
    columns: Array

    def __call__(self, x: Array) -> Array:
        return self.level + (self.columns @ x[..., : self.columns.shape[1]].T).T

    def back(self, x: Array, cotangent: Array) -> Array:
        return cotangent @ self.columns


class Linear:
    """This is a sparse matrix as a function, with its transpose, `back`, at hand.

    It takes one vector, or several as rows.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        rows = sparse.csr_array(matrix)
        layout = rows.data, rows.indices.astype("int32"), rows.indptr.astype("int32")
        self.matrix = sparse.csr_array(layout, shape=rows.shape)
        self._transposed = self.matrix.T

    def __call__(self, vector: Array) -> Array:
        return (self.matrix @ vector.T).T

    def back(self, vector: Array) -> Array:
        return (self._transposed @ vector.T).T


class Stacked:
    """This multiplies by several sparse matrices at once, and stacks their results.

    It takes one vector to (matrices, rows), or several vectors to (vectors, matrices, rows).
    """

    def __init__(self, one_below_another: sparse.sparray, count: int) -> None:
        self._linear, self._count = Linear(one_below_another), count

    def __call__(self, vector: Array) -> Array:
        return self._linear(vector).reshape(*vector.shape[:-1], self._count, -1)

    def back(self, cotangent: Array) -> Array:
        return self._linear.back(cotangent.reshape(*cotangent.shape[:-2], -1))


def add_at(places: Indices, values: Array, count: int) -> Array:
    """Return the sum of the values that land in each of `count` places: the transpose of
    indexing.
    """
    return np.asarray(np.bincount(places, values, count), dtype=float)


def with_adjoint(solve: Callable[[Array], tuple[Any, Pullback]], argument: Array) -> Any:
    """Call `solve`, which also returns a pullback, so that autograd can differentiate it once."""
    return _solve_and_record(solve, [], argument)


@primitive
def _solve_and_record(solve: Callable, tape: list[Pullback], argument: Array) -> Any:
    result, pullback = solve(argument)
    tape.append(pullback)
    return result


def _recorded_pullback(traced: Any, result: Any, given: tuple, options: dict) -> Pullback:
    """Return the pullback that was recorded, but refuse if autograd wants a second derivative."""
    _, tape, argument = given
    if isbox(argument):
        raise NotImplementedError(
            "autograd can differentiate this only once, since its gradient is a hand-written "
            "adjoint. For the curvature, take differences of the gradient, or use laplace()"
        )
    return lambda cotangent: [tape[0](cotangent)]


defvjp_argnums(_solve_and_record, _recorded_pullback)
