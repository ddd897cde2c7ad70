"""xarray is slow to import, as is pandas beneath it, and a run has its answer before it needs them.

``from aquifer._support.lazy import xr`` gives a name that imports xarray when it is first used. A
file that does so needs ``from __future__ import annotations``, or its annotations would use it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any


class _OnFirstUse:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        # Tools such as doctest ask every object for special names, which is no real use.
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


if TYPE_CHECKING:
    import xarray as xr
else:
    xr = _OnFirstUse("xarray")

__all__ = ["xr"]
