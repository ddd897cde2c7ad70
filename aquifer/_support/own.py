"""This loads the user's own functions, and calls them so that any failure is clearly reported."""

import inspect
import pickle
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from autograd.tracer import getval

from aquifer._support.packing import pack_for_worker, why_not_portable
from aquifer._support.scripts import Script, read_script, run_script
from aquifer.base import InputError
from stein_cf.arguments import brief_repr

PLAIN_NUMPY = (
    "Write `import autograd.numpy as np`: plain numpy, scipy and math, float() and assignment "
    "into an array all hide theta from autograd."
)


class Unreachable(ConnectionError):
    """A model's server does not answer. No theta is at fault, so the run stops and can resume."""


@dataclass(frozen=True)
class NameInFile:
    """This is a name in a Python file, with the file's text as it was when it was loaded."""

    script: Script
    name: str


@dataclass(frozen=True)
class Own:
    """This wraps a user's function. A failure names its `key`, such as a setting, and the theta."""

    key: str
    function: Callable[..., Any]
    source: NameInFile | None = None

    def __call__(self, *arguments: Any) -> Any:
        try:
            # It gets copies, since a function that changed its arguments would move the nodes.
            return self.function(*(a.copy() if type(a) is np.ndarray else a for a in arguments))
        except (ArithmeticError, Unreachable):
            raise  # A sampler treats the first as a rejected proposal.
        except Exception as error:
            theta = getval(arguments[-1])
            where = f" at theta = {theta.tolist()}" if theta.ndim == 1 else ""
            raise InputError(f"{self.key} failed{where}: {self.describe(error)}") from error

    @property
    def name(self) -> str:
        if self.source:
            return self.source.name
        return getattr(self.function, "__name__", type(self.function).__name__)

    @property
    def arguments(self) -> int:
        """Return the number of arguments that the function needs."""
        try:
            parameters = _signature(self.function).parameters.values()
        except (TypeError, ValueError):
            return 1
        except NameError:
            # An annotation names something undefined, so we ask the function's code instead.
            function = getattr(self.function, "__func__", self.function)
            bound = int(function is not self.function)
            return function.__code__.co_argcount - len(function.__defaults__ or ()) - bound or 1
        positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
        return sum(p.default is p.empty for p in positional) or 1

    def describe(self, error: BaseException) -> str:
        if self.source:
            return _describe(error, self.source.script.path)
        return describe_error(error, self.function)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the function for a worker process.

        A file travels as its text, and is run on arrival.
        """
        if self.source:
            return _from_source, (self.key, self.source)
        return _from_bytes, (self.key, pack_for_worker(self.function))


def name_of(value: Any) -> Any:
    """Return the name of a function of the user's, or any other value as it is."""
    if not callable(value):
        return value
    return value.name if isinstance(value, Own) else Own("", value).name


def as_own(key: str, given: Any) -> Own:
    """Wrap a function that was given as an object, after checking that it can reach the workers."""
    if isinstance(given, Own):
        return given
    if not callable(given):
        raise InputError(f"{key} must be a function, not {brief_repr(given)}")
    if fault := why_not_portable(given):
        raise InputError(
            f"{key} cannot be sent to worker processes: {fault}. Let it refer only to arrays "
            'and functions, or put it in a file and give "file.py:name"'
        )
    return Own(key, given)


def load_own(key: str, given: str | Callable[..., Any]) -> Own:
    """Take a function as it is, or run the file in "file.py:name"."""
    return _from_source(key, read_source(given)) if isinstance(given, str) else as_own(key, given)


def read_source(given: str) -> NameInFile:
    path, _, name = given.rpartition(":")
    return NameInFile(read_script(Path(path)), name)


def find_in_source(key: str, source: NameInFile, noun: str, fits: Callable[[Any], bool]) -> Any:
    """Run the file, and return the object with the wanted name.

    It must be the kind of thing that `fits`.
    """
    path = source.script.path
    try:
        module = run_script(source.script)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key} could not be loaded: {_describe(error, path)}") from error
    found = getattr(module, source.name, None)
    if not fits(found):
        defined = [
            name
            for name, value in vars(module).items()
            if fits(value)
            and (not callable(value) or getattr(value, "__module__", None) == module.__name__)
        ]
        raise InputError(
            f"{key}: {path} has no {noun} {source.name!r}; it defines "
            + (", ".join(defined) or "none")
        )
    return found


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    """Return a function's signature without evaluating its annotations, as Python 3.14 would."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.STRING)
    return inspect.signature(function)


def _from_source(key: str, source: NameInFile) -> Own:
    return Own(key, find_in_source(key, source, "function", callable), source)


def describe_error(error: BaseException, function: Any) -> str:
    """Describe an error, with the line in the file of the user's `function` that led to it."""
    code = getattr(function, "__code__", None)
    return _describe(error, code and code.co_filename)


def _describe(error: BaseException, path: str | None) -> str:
    """Describe an error, with the last line of the user's file that led to it."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    place = f" ({path}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {error}{place}"


def _from_bytes(key: str, data: bytes) -> Own:
    return Own(key, pickle.loads(data))
