"""`estimate` returns an `Estimate`, and `quantile` and `probability` return a `Statistic`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stein_cf.base import Array, Caveat, entries, listed
from stein_cf.display import Displayed, TextTable

STATISTIC_NUMBERS = ("value", "stderr", "mc_value", "mc_stderr")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate(Displayed):
    """This is an estimate of E[f], beside plain Monte Carlo's from the same draws.

    It prints as a table.

    The four numbers are floats for one integrand, and arrays when `f` has an axis of integrands.
    ``result["tau"]`` is the estimate of that one alone.

    Attributes
    ----------
    mean, stderr
        The estimate and its standard error.
    mc_mean, mc_stderr
        The average of `f` over all the draws, and its standard error.
    method
        The method asked for, or ``"mc"`` if ``"auto"`` fell back to it for every integrand.
    names
        A label for each integrand.
    weights
        For ``"cf"``, ``"secf"`` and ``"zv"``, the quadrature weight of each draw: `mean` is the
        weighted sum of `f`. Otherwise None.
    warnings
        Reasons to doubt the result, and fall-backs that were taken. Each is a `Caveat`.
    """

    mean: Any
    stderr: Any
    mc_mean: Any
    mc_stderr: Any
    method: str
    names: tuple[str, ...]
    weights: Array | None
    warnings: tuple[Caveat, ...]

    def __getitem__(self, name: str) -> "Estimate":
        """Return the estimate of one integrand, or of all the entries of an array, such
        as theta.
        """
        places, names, warnings = _chosen(name, self.names, self.warnings)

        def part(numbers: Any) -> Any:
            chosen = np.atleast_1d(numbers)[places]
            return float(chosen[0]) if names == (name,) else chosen

        return replace(
            self,
            mean=part(self.mean),
            stderr=part(self.stderr),
            mc_mean=part(self.mc_mean),
            mc_stderr=part(self.mc_stderr),
            names=names,
            warnings=warnings,
        )

    def _table(self) -> TextTable:
        numbers = np.column_stack([self.mean, self.stderr, self.mc_mean, self.mc_stderr])
        rows = [
            [name, with_error(*row[:2]), with_error(*row[2:])]
            for name, row in zip(self.names, numbers, strict=True)
        ]
        return TextTable("", ["", self.method, "Monte Carlo"], rows)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Statistic(Displayed):
    """This holds quantiles or probabilities, beside plain Monte Carlo's from the same draws.

    It prints as a table. The four numbers have an axis of rows if a list of levels or thresholds
    was given, and then an axis of integrands if `f` has one. With neither, they are floats.
    ``result["tau"]`` holds those of that integrand alone.

    Attributes
    ----------
    value, stderr
        The estimate and its standard error.
    mc_value, mc_stderr
        The quantile of the draws, or the share of them in the event; and its standard error.
    method
        The method asked for, or ``"mc"`` if it helped nowhere.
    rows, names
        A label for each row, such as "5%" or "above 2", and one for each integrand.
    warnings
        Reasons to doubt the result, and fall-backs that were taken. Each is a `Caveat`.
    """

    value: Any
    stderr: Any
    mc_value: Any
    mc_stderr: Any
    method: str
    rows: tuple[str, ...]
    names: tuple[str, ...]
    warnings: tuple[Caveat, ...]

    def __getitem__(self, name: str) -> "Statistic":
        """Return the values for one integrand, or for all the entries of an array."""
        places, names, warnings = _chosen(name, self.names, self.warnings)

        def part(numbers: Any) -> Any:
            table = np.reshape(numbers, (len(self.rows), -1))
            has_rows = len(self.rows) > 1 or np.ndim(numbers) > 1
            return table[slice(None) if has_rows else 0, places[0] if names == (name,) else places]

        numbers = {key: part(getattr(self, key)) for key in STATISTIC_NUMBERS}
        return replace(self, **numbers, names=names, warnings=warnings)

    def _entries(self) -> Iterator[tuple[str, str, list[float]]]:
        """Yield each integrand's name with each row's label, and the four numbers there."""
        numbers = [getattr(self, key) for key in STATISTIC_NUMBERS]
        table = np.reshape(numbers, (len(numbers), len(self.rows), -1)).T
        for name, own in zip(self.names, table.tolist(), strict=True):
            for label, row in zip(self.rows, own, strict=True):
                yield name, label, row

    def _table(self) -> TextTable:
        rows = [
            [name, label, with_error(*row[:2]), with_error(*row[2:])]
            for name, label, row in self._entries()
        ]
        return TextTable("", ["", "", self.method, "Monte Carlo"], rows)


def _chosen(
    name: str, names: tuple[str, ...], warnings: tuple[Caveat, ...]
) -> tuple[list[int], tuple[str, ...], tuple[Caveat, ...]]:
    """Return the places of the integrands that a `name` stands for, their names and warnings."""
    if not (places := entries(name, names)):
        raise KeyError(f"nothing is named {name!r}; there are {listed(names, 20)}")
    names = tuple(names[at] for at in places)
    relevant = (w for w in warnings if not w.integrands or set(w.integrands) & set(names))
    return places, names, tuple(relevant)


def to_two_digits(number: float) -> str:
    """Write a number to two significant digits, with no exponent."""
    return f"{float(f'{number:.2g}'):,.12g}"


def with_error(value: float | None, error: float | None) -> str:
    """Write a value and its error, both to the error's second significant digit."""
    if value is None or not math.isfinite(value):
        return "n/a"
    if error is None or not math.isfinite(error):
        return f"{value:.3g}"
    if not error > 0:
        return f"{value:.6g} ± 0"
    exponent = math.floor(math.log10(error))
    if exponent > 4:
        digits = math.floor(math.log10(max(abs(value), error))) - exponent + 1
        return f"{value:.{digits}e} ± {error:.1e}"
    decimals = max(1 - exponent, 0)
    if decimals > 8:
        digits = math.floor(math.log10(max(abs(value), error))) - exponent + 2
        return f"{value:.{min(digits, 8)}g} ± {error:.1e}"
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
