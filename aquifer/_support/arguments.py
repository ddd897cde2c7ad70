"""These functions check the arguments of the public objects. Each error names the argument."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from aquifer.base import Array, InputError
from stein_cf.arguments import brief_repr

LARGEST = 1e15  # A larger number is a mistake in any units, and its square would be near overflow.


def as_array(name: str, given: Any, *, finite: bool = True) -> Array:
    """Return a copy as an array of floats.

    NaN is always refused, and so is infinity if `finite`.
    """
    try:
        if np.iscomplexobj(given) or np.ma.is_masked(given) or given is None:
            raise TypeError
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {brief_repr(given)}") from None
    bad = np.argwhere(~np.isfinite(values) if finite else np.isnan(values))
    if len(bad):
        place = bad[0].tolist() or ""
        raise InputError(f"{name}{place} is {values[tuple(bad[0])]}, which is not a finite number")
    return values


def as_number(name: str, given: Any, lowest: float = -LARGEST, highest: float = LARGEST) -> float:
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, bool) or not isinstance(given, Real):
        raise InputError(f"{name} must be a number, not {brief_repr(given)}")
    if not lowest <= float(given) <= highest:
        raise InputError(f"{name} is {given}; it must be from {lowest:g} to {highest:g}")
    return float(given)


def as_positive(name: str, given: Any) -> float:
    number = as_number(name, given)
    if number <= 0:
        raise InputError(f"{name} is {number:g}; it must be positive")
    return number


def as_count(name: str, given: Any, fewest: int, most: int) -> int:
    if isinstance(given, bool) or not (
        isinstance(given, Integral) and fewest <= int(given) <= most
    ):
        raise InputError(
            f"{name} must be a whole number from {fewest:,} to {most:,}, not {brief_repr(given)}"
        )
    return int(given)


def as_list(name: str, given: Any, most: int) -> list[Any]:
    """Return the items of a list, a tuple or an array. Anything else is one item."""
    several = isinstance(given, Iterable) and not isinstance(given, str | dict)
    items = list(given) if several and getattr(given, "shape", None) != () else [given]
    if len(items) > most:
        raise InputError(f"{name} has {len(items):,} entries; the limit is {most:,}")
    return items


def check_kind(name: str, given: Any, kind: type, example: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"{name} must be {example}, not {brief_repr(given)}")


def check_label(name: str, given: Any) -> None:
    """Refuse a name that a table could not show."""
    if not (isinstance(given, str) and 0 < len(given) <= 80 and given.isprintable()):
        raise InputError(
            f"{name} must be printable text of 1 to 80 letters, not {brief_repr(given)}"
        )


def check_distinct(names: Iterable[str], plural: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"two {plural} are named {name!r}; rename one")
        seen.add(name)


def as_covariance(name: str, given: Any) -> Array:
    """Return a symmetric, positive definite matrix."""
    matrix = as_array(name, given)
    if not (matrix.ndim == 2 and matrix.size and matrix.shape[0] == matrix.shape[1]):
        raise InputError(
            f"{name} must be a square and symmetric matrix, but has the shape {matrix.shape}"
        )
    sd = np.sqrt(np.abs(np.diag(matrix)))
    if len(uneven := np.argwhere(np.abs(matrix - matrix.T) > 1e-5 * np.outer(sd, sd))):
        row, column = uneven[0]
        raise InputError(
            f"{name} must be a square and symmetric matrix, but [{row}, {column}] differs from "
            f"[{column}, {row}]"
        )
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} must be positive definite; check its entries, or add a little to its diagonal"
        ) from None
    return (matrix + matrix.T) / 2
