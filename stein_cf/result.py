"""What `estimate` returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stein_cf.base import Array


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Estimate:
    """An estimate of E[f], beside plain Monte Carlo's from the same draws. It prints as a table.

    The four numbers are floats for one integrand, and arrays when `f` has an axis of integrands.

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
        Reasons to doubt the result, and fall-backs that were taken.
    """

    mean: Any
    stderr: Any
    mc_mean: Any
    mc_stderr: Any
    method: str
    names: tuple[str, ...]
    weights: Array | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        numbers = np.column_stack([self.mean, self.stderr, self.mc_mean, self.mc_stderr])
        rows = [("", self.method, "Monte Carlo")] + [
            (name, with_error(*row[:2]), with_error(*row[2:]))
            for name, row in zip(self.names, numbers, strict=True)
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])


def with_error(value: float, error: float) -> str:
    """A value and its error, both to the error's second significant digit."""
    if not error > 0:
        return f"{value:.6g} ± 0"
    exponent = math.floor(math.log10(error))
    if exponent > 4:
        digits = math.floor(math.log10(max(abs(value), error))) - exponent + 1
        return f"{value:.{digits}e} ± {error:.1e}"
    decimals = max(1 - exponent, 0)
    if decimals > 8:
        return f"{value:.8g} ± {error:.1e}"
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
