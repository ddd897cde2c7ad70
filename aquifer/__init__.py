"""Bayesian groundwater inversion. Only the names in ``__all__`` are public.

They are imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aquifer import plot
    from aquifer.base import InputError, SolveError
    from aquifer.experiments.experiment import Experiment, load
    from aquifer.experiments.resuming import resume
    from aquifer.report.page import write_report
    from aquifer.storage.result import Result, load_result
    from aquifer.studies.result import StudyResult, load_study
    from aquifer.study import run_study

__all__ = [
    "Experiment",
    "InputError",
    "Result",
    "SolveError",
    "StudyResult",
    "load",
    "load_result",
    "load_study",
    "plot",
    "resume",
    "run_study",
    "write_report",
]

_HOMES = {
    "Experiment": "experiments.experiment",
    "InputError": "base",
    "Result": "experiments.result",
    "SolveError": "base",
    "StudyResult": "studies.result",
    "load": "experiments.experiment",
    "load_result": "experiments.result",
    "load_study": "studies.result",
    "resume": "experiments.resuming",
    "run_study": "study",
    "write_report": "report.page",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("aquifer.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'aquifer' has no attribute {name!r}")
    return getattr(import_module(f"aquifer.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
