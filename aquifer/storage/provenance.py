"""An `Origin` holds all that is needed to recognise a run, and to repeat or resume it."""

import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

PACKAGES = ("aquifer-uq", "numpy", "scipy", "autograd", "emcee", "numba", "llvmlite", "shapely")


@dataclass(frozen=True)
class Origin:
    """A run carries this along to its files, and reads nothing of its settings.

    Attributes
    ----------
    settings, files
        For the checkpoint: the experiment as plain data, and the contents of the files it names.
    texts
        For the result: the resolved "experiment", and the copies of the user's files by name.
    seed, inputs_hash
        The experiment's own seed; and a hash of the settings and files, if one could be made.
    accounts, notes, warnings
        How each file was read; what was done to the input; and doubts about it.
    kernel
        The hash of the user's own kernel, if it was given as an object.
    """

    settings: dict[str, Any]
    files: Mapping[str, bytes]
    texts: dict[str, str]
    seed: int
    inputs_hash: str | None
    accounts: Sequence[dict[str, Any]]
    notes: Sequence[str]
    warnings: Sequence[str]
    kernel: str | None = None


def versions() -> dict[str, str]:
    """Return the versions of all that the draws depend on."""
    return {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}}


_version = cache(version)  # Looking one up reads the disk, and a study asks in every cell.
