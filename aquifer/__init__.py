"""Bayesian groundwater inversion. Only the names in ``__all__`` are public.

They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aquifer.base import InputError, SolveError
    from aquifer.experiments.experiment import Experiment, load
    from aquifer.experiments.result import Result, load_result
    from aquifer.report.page import write_report

__all__ = [
    "Experiment",
    "InputError",
    "Result",
    "SolveError",
    "load",
    "load_result",
    "write_report",
]

_HOMES = {
    "Experiment": "experiments.experiment",
    "InputError": "base",
    "Result": "experiments.result",
    "SolveError": "base",
    "load": "experiments.experiment",
    "load_result": "experiments.result",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'aquifer' has no attribute {name!r}")
    return getattr(import_module(f"aquifer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
