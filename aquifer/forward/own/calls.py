"""Every call of the user's model passes through here, where it is counted, kept or sent away."""

import subprocess
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.files import sha256
from aquifer._support.own import Own
from aquifer._support.solves.journal import Journal
from aquifer._support.solves.ledger import Ledger, charge, counted_in, current_ledger
from aquifer.base import Array, InputError, SolveError


def counted_call(function: Own, theta: Array) -> Any:
    """Charge one solve to the run, and make the call here or on its cluster."""
    charge()
    call, send = partial(call_model, function), current_ledger().services.send
    return send(call, theta) if send else call(theta)


def journalled(
    predict: Callable[[], Array], theta: Array, level: int, size: int, journal: Journal
) -> Array:
    """Return predictions from the journal, or else make them and write them there.

    A model and its finer versions differ in their `level`. A failure is kept too, as `size` NaNs.
    """
    key = sha256(np.r_[level, theta].tobytes())[:32]
    if (values := journal.known.get(key)) is not None:
        charge()
        return values.copy()
    try:
        values = predict()
    except ArithmeticError:
        values = np.full(size, np.nan)
    journal.write(key, values)
    return values


def call_model(function: Own, theta: Array) -> Any:
    """Call the user's model. A singular matrix, or a program that crashes, is a failed solve."""
    try:
        # This is one call, even if the user's model makes solves with one of ours.
        with counted_in(Ledger()):
            return function(theta)
    except InputError as error:
        if isinstance(error.__cause__, np.linalg.LinAlgError | subprocess.SubprocessError):
            raise SolveError(str(error)) from None
        raise


def method_as_function(model: Any, method: str) -> Callable[[Array], Any]:
    return _Predictor(model, method)


def as_given(function: Callable[..., Any]) -> Any:
    """Return the user's own object, if this is one of its methods; or else the function."""
    return function.model if isinstance(function, _Predictor) else function


# The hashes in stored studies include this class's name, so it must not change.
class _Predictor:
    """This makes a function of one method of the user's `model`, for other processes to call."""

    def __init__(self, model: Any, method: str) -> None:
        self.model = model
        self._method = method
        self.__name__ = type(model).__name__

    def __call__(self, theta: Array) -> Any:
        return getattr(self.model, self._method)(theta)

    @property
    def __code__(self) -> Any:
        """Return the method's code, by which a failure is traced to the user's line."""
        return getattr(getattr(self.model, self._method), "__code__", None)
