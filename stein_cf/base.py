"""Here are the array types, the error for unusable input, and the warning for a doubtful result."""

from collections.abc import Iterable, Sequence
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
# Draws are numbered with the chains laid end to end. A mask has one entry for each.
Rows: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the cause and the place.

    Examples
    --------
    >>> issubclass(aq.InputError, ValueError)
    True
    """


class Caveat(str):
    """This is one of an estimate's warnings: its text, with two attributes for a program to read.

    Attributes
    ----------
    kind
        A label such as ``"chains-disagree"`` or ``"heavy-tails"``. docs/stein_cf.md lists them.
    integrands
        The names of those that it is about. If there are none, it is about them all.

    Examples
    --------
    >>> caveat = Caveat("No draw has x > 9.", "no-hits", ["x > 9"])
    >>> caveat.kind, caveat.integrands
    ('no-hits', ('x > 9',))
    """

    kind: str
    integrands: tuple[str, ...]

    def __new__(cls, text: str, kind: str = "", integrands: Iterable[str] = ()) -> Self:
        caveat = super().__new__(cls, text)
        caveat.kind = kind
        caveat.integrands = tuple(integrands)
        return caveat


def entries(name: str, names: Sequence[str]) -> list[int]:
    """Return where a name is among the `names`. "theta" also stands for theta[0], theta[1] and so
    on.
    """
    return [at for at, each in enumerate(names) if name in (each, each.split("[")[0])]


def flagged(names: Sequence[str], flags: Mask) -> list[str]:
    """Return the names whose flag is set, each once."""
    return list(dict.fromkeys(name for name, flag in zip(names, flags, strict=True) if flag))


def listed(names: Sequence[str], most: int = 6) -> str:
    """Join names for a message, and count those beyond the first few."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
