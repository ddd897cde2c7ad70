"""The user's own functions are predicted at each draw. Any that fails is left out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.own import Own
from aquifer.base import Array, InputError
from aquifer.forward.maps import Quantities

MOST_OWN_VALUES = 1000  # One of the user's functions may return this many numbers.

Outcomes = dict[str, Array | str]  # Each function has its values at one draw, or why it failed.


@dataclass(frozen=True)
class FunctionValues:
    """This holds each function's `values` at several draws, or its entry among the `failures`."""

    values: dict[str, Array]
    failures: dict[str, str]

    def quantities(self, others: Sequence[Any]) -> Iterator[Quantities]:
        """Yield those that failed in none of the `others`, each of which has its `functions`."""
        for name, values in self.values.items():
            if not any(name in other.functions.failures for other in others):
                labels = [f"{name}[{n}]" for n in range(values[0].size)]
                read = partial(_read, name=name)
                yield Quantities("function", [name] if values.ndim == 1 else labels, read)


def _read(solved: Any, name: str) -> Array:
    values = solved.functions.values[name]
    return values.reshape(len(values), -1)


def apply_functions(functions: Mapping[str, Own], argument: Any) -> Outcomes:
    """Apply each function at one draw. Nothing is raised, since that would lose the draws."""
    return {name: _apply(name, function, argument) for name, function in functions.items()}


def gather_outcomes(outcomes: Sequence[Outcomes]) -> FunctionValues:
    values, failures = {}, {}
    for name in outcomes[0]:
        results = [outcome[name] for outcome in outcomes]
        if faults := [result for result in results if isinstance(result, str)]:
            failures[name] = faults[0]
        elif len({np.shape(result) for result in results}) > 1:
            failures[name] = f"{name} gives more values at some draws than at others"
        else:
            values[name] = np.array(results)
    return FunctionValues(values, failures)


def failure_warnings(*solved: Any) -> list[str]:
    """Warn of each function that failed in any of these solutions, some of which may be None."""
    failures = {name: why for s in solved if s for name, why in s.functions.failures.items()}
    return [f"Not predicted: {why}. Mend predictions.functions." for why in failures.values()]


def refuse_failures(solved: Any) -> None:
    for why in solved.functions.failures.values():
        raise InputError(f"predictions.functions: {why}")


def _apply(name: str, function: Own, argument: Any) -> Array | str:
    try:
        with np.errstate(all="ignore"):
            result = function.function(
                argument.copy() if type(argument) is np.ndarray else argument
            )
    except Exception as error:
        return f"{name} failed: {error if type(error) is InputError else function.describe(error)}"
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "fiub" or values.ndim > 1 or not 0 < values.size <= MOST_OWN_VALUES:
        return (
            f"{name} must return a number, or a row of up to {MOST_OWN_VALUES}, not {result!r:.40}"
        )
    return values.astype(float) if np.isfinite(values).all() else f"{name} is not finite"
