"""These functions check the options. Each error names the argument, and says what it may be."""

from collections.abc import Collection
from numbers import Real
from textwrap import shorten

import numpy as np

from stein_cf.base import InputError


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{name} must be one of {listed}, not {brief_repr(value)}")


def check_bandwidth(bandwidth: object) -> None:
    if not (bandwidth is None or (isinstance(bandwidth, Real) and 0 < float(bandwidth) < np.inf)):
        raise InputError(f"bandwidth must be None or a positive number, not {bandwidth!r}")


def brief_repr(given: object) -> str:
    """Return enough of a value to recognise it in a message."""
    if isinstance(given, type):
        return f"the class {given.__name__} itself"
    return shorten(repr(given), 60, placeholder=" ...")
