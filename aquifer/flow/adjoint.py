"""Handing a hand-written adjoint to autograd."""

from collections.abc import Callable
from typing import Any

from autograd.extend import defvjp_argnums, primitive
from scipy import sparse

from aquifer.base import Array

Pullback = Callable[[Any], Any]


def with_adjoint(solve: Callable[..., tuple[Any, Pullback]], *arguments: Array) -> Any:
    """Call `solve` so that autograd can differentiate it, once, in reverse mode.

    `solve` returns its result and a pullback, which takes the gradient with respect to the result
    to the gradient with respect to the argument, or to a tuple of them if there are several. Being
    a closure, the pullback still holds the solve's factorisation, so the gradient needs no other.
    """
    return _recorded(solve, [], *arguments)


class Linear:
    """A sparse matrix as a function, with its transpose, `back`, at hand."""

    def __init__(self, matrix: sparse.sparray) -> None:
        rows = sparse.csr_array(matrix)
        layout = rows.data, rows.indices.astype("int32"), rows.indptr.astype("int32")
        self.matrix = sparse.csr_array(layout, shape=rows.shape)
        self._transposed = self.matrix.T

    def __call__(self, vector: Array) -> Array:
        return self.matrix @ vector

    def back(self, vector: Array) -> Array:
        return self._transposed @ vector

    def traced(self, vector: Array) -> Array:
        """The product, for autograd."""
        return with_adjoint(lambda plain: (self(plain), self.back), vector)


@primitive
def _recorded(solve: Callable, tape: list[Pullback], *arguments: Array) -> Any:
    result, pullback = solve(*arguments)
    tape.append(pullback)
    return result


def _replayed(traced: tuple[int, ...], result: Any, given: tuple, options: dict) -> Callable:
    _, (pullback,), *arguments = given

    def gradients(cotangent: Any) -> list[Array]:
        every = pullback(cotangent) if len(arguments) > 1 else [pullback(cotangent)]
        return [every[number - 2] for number in traced]

    return gradients


defvjp_argnums(_recorded, _replayed)
