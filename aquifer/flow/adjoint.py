"""Handing a hand-written adjoint to autograd."""

from collections.abc import Callable
from typing import Any

from autograd.extend import defvjp, primitive

from aquifer.base import Array

Pullback = Callable[[Any], Array]


def with_adjoint(solve: Callable[[Array], tuple[Any, Pullback]], argument: Array) -> Any:
    """Call `solve` so that autograd can differentiate it, once, in reverse mode.

    `solve` returns its result and a pullback, which takes the gradient with respect to the result
    to the gradient with respect to the argument. Being a closure, the pullback still holds the
    solve's factorisation, so the gradient needs no second one.
    """
    return _recorded(argument, solve, [])


@primitive
def _recorded(argument: Array, solve: Callable, tape: list[Pullback]) -> Any:
    result, pullback = solve(argument)
    tape.append(pullback)
    return result


defvjp(_recorded, lambda result, argument, solve, tape: tape[0])
