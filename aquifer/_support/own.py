"""The user's own functions: loading them, and calling them so that a failure is clear."""

import inspect
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from autograd.tracer import getval

from aquifer._support.packing import packed
from aquifer._support.scripts import Script, read_script, run_script
from aquifer.base import InputError

PLAIN_NUMPY = (
    "Write `import autograd.numpy as np`: plain numpy, scipy and math, float() and assignment "
    "into an array all hide theta from autograd."
)


@dataclass(frozen=True)
class Source:
    """A name in a Python file, with the file's text as it was when the experiment was loaded."""

    script: Script
    name: str


@dataclass(frozen=True)
class Own:
    """A function given for the setting `key`. Its failures name the setting and the arguments."""

    key: str
    function: Callable[..., Any]
    source: Source | None = None

    def __call__(self, *arguments: Any) -> Any:
        try:
            # Copies, since a function that changed its arguments would move the nodes.
            return self.function(*(a.copy() if type(a) is np.ndarray else a for a in arguments))
        except ArithmeticError:
            raise  # To a sampler, this is a rejection.
        except Exception as error:
            theta = getval(arguments[-1])
            where = f" at theta = {theta.tolist()}" if theta.ndim == 1 else ""
            raise InputError(f"{self.key} failed{where}: {self.describe(error)}") from error

    @property
    def arguments(self) -> int:
        """How many arguments it needs."""
        try:
            parameters = inspect.signature(self.function).parameters.values()
        except (TypeError, ValueError):
            return 1
        positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
        return sum(p.default is p.empty for p in positional) or 1

    def describe(self, error: BaseException) -> str:
        code = getattr(self.function, "__code__", None)
        return _describe(
            error, self.source.script.path if self.source else code and code.co_filename
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """For worker processes only. A file travels as its text, and is run again on arrival."""
        if self.source:
            return _from_source, (self.key, self.source)
        return _from_bytes, (self.key, packed(self.function))


def load_own(key: str, given: str | Callable[..., Any]) -> Own:
    """Take a function as it is, or run the file in "file.py:name"."""
    if callable(given):
        try:
            packed(given)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"{key} cannot be sent to worker processes: {error}. Let it refer only to arrays "
                'and functions, or put it in a file and give "file.py:name"'
            ) from None
        return Own(key, given)
    path, _, name = given.rpartition(":")
    return _from_source(key, Source(read_script(Path(path)), name))


def _from_source(key: str, source: Source) -> Own:
    path = source.script.path
    try:
        module = run_script(source.script)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key} could not be loaded: {_describe(error, path)}") from error
    if not callable(function := getattr(module, source.name, None)):
        defined = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__ and callable(value)
        ]
        raise InputError(
            f"{key}: {path} has no function {source.name!r}; "
            f"it defines {', '.join(defined) or 'none'}"
        )
    return Own(key, function, source)


def _describe(error: BaseException, path: str | None) -> str:
    """The error, and the user's last line on the way to it."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    place = f" ({path}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {error}{place}"


def _from_bytes(key: str, data: bytes) -> Own:
    return Own(key, pickle.loads(data))
