"""The user's own functions: loading them, calling them, and sending them to other processes."""

import inspect
import io
import pickle
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from importlib.abc import SourceLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from autograd.tracer import getval

from aquifer.base import InputError
from stein_cf.sheets import read_text

PLAIN_NUMPY = (
    "Write `import autograd.numpy as np`: plain numpy, scipy and math, float() and assignment "
    "into an array all hide theta from autograd."
)


@dataclass(frozen=True)
class Source:
    """A name in a Python file, with the file's text as it was when the experiment was loaded."""

    path: str
    name: str
    text: str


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
        return _describe(error, self.source.path if self.source else code and code.co_filename)

    def __reduce__(self) -> tuple[Any, ...]:
        """For worker processes only. A file travels as its text, and is run again on arrival."""
        if self.source:
            return _from_source, (self.key, self.source)
        buffer = io.BytesIO()
        _Pickler(buffer).dump(self.function)
        return _from_bytes, (self.key, buffer.getvalue())


def load_own(key: str, given: str | Callable[..., Any]) -> Own:
    """Take a function as it is, or run the file in "file.py:name"."""
    if callable(given):
        own = Own(key, given)
        try:
            cloudpickle.dumps(own)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(
                f"{key} cannot be sent to worker processes: {error}. Let it refer only to arrays "
                'and functions, or put it in a file and give "file.py:name"'
            ) from None
        return own
    path, _, name = given.rpartition(":")
    return _from_source(key, Source(str(Path(path).absolute()), name, read_text(Path(path))))


def _from_source(key: str, source: Source) -> Own:
    try:
        module = _run(source.path, source.text)
    except (Exception, SystemExit) as error:
        raise InputError(f"{key} could not be loaded: {_describe(error, source.path)}") from error
    if not callable(function := getattr(module, source.name, None)):
        defined = [
            name
            for name, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__ and callable(value)
        ]
        raise InputError(
            f"{key}: {source.path} has no function {source.name!r}; "
            f"it defines {', '.join(defined) or 'none'}"
        )
    return Own(key, function, source)


@dataclass
class _Loader(SourceLoader):
    """Runs a text, with no bytecode cache that could be stale."""

    path: str
    text: str

    def get_filename(self, fullname: str | None = None) -> str:
        return self.path

    def get_data(self, path: str) -> Any:
        return self.text  # As text, so that a declared encoding is not applied twice.

    __hash__ = object.__hash__


@lru_cache(maxsize=16)
def _run(path: str, text: str) -> ModuleType:
    """Run a file as a module, which may import those beside it."""
    name, loader = f"aquifer_own_{abs(hash((path, text)))}", _Loader(path, text)
    spec = spec_from_loader(name, loader)
    assert spec
    sys.modules[name] = module = module_from_spec(spec)
    sys.path.append(str(Path(path).parent))
    try:
        loader.exec_module(module)
    finally:
        sys.path.pop()
    return module


def _describe(error: BaseException, path: str | None) -> str:
    """The error, and the user's last line on the way to it."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    place = f" ({path}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {error}{place}"


class _Pickler(cloudpickle.Pickler):
    """Sends autograd's functions by name: a copy of one would have lost its derivative."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType) and hasattr(obj, "_is_autograd_primitive"):
            wanted = obj.__name__
            for name, module in list(sys.modules.items()):
                if name.startswith("autograd.") and vars(module).get(wanted) is obj:
                    return getattr, (module, wanted)
        return super().reducer_override(obj)


def _from_bytes(key: str, data: bytes) -> Own:
    return Own(key, pickle.loads(data))
