"""This sends the user's functions to other processes, and tells whether they have changed."""

import hashlib
import inspect
import io
import pickle
import site
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
from cloudpickle.cloudpickle import list_registry_pickle_by_value

from aquifer.base import InputError


def pack_for_worker(value: Any) -> bytes:
    """Return a pickle for another process to load, which may be on another machine."""
    return _dump(_Pickler, value)


def why_not_portable(value: Any) -> str:
    """Say why a value cannot be sent to another process. Return "" if it can."""
    try:
        pack_for_worker(value)
    except (TypeError, ValueError, pickle.PicklingError) as error:
        return str(error)
    return ""


def fingerprint(function: Any) -> str:
    """Return a hash that changes with a function's code and the values it holds.

    A function from a package is pickled by its name alone, so its module's text is hashed too.
    """
    try:
        digest = hashlib.sha256(_dump(_Hasher, function))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"{function!r} cannot be sent to worker processes: {error}") from None
    if (module := inspect.getmodule(function)) and not is_loose(module):
        with suppress(OSError, TypeError):
            digest.update(inspect.getsource(module).encode())
    return digest.hexdigest()


def _dump(kind: "type[_Pickler]", value: Any) -> bytes:
    """Pickle a value. Code from a loose file (see `is_loose`) is copied whole if that is
    possible.
    """
    with suppress(TypeError, pickle.PicklingError), ExitStack() as copying:
        kind(buffer := io.BytesIO(), copying).dump(value)
        return buffer.getvalue()
    kind(buffer := io.BytesIO(), None).dump(value)
    return buffer.getvalue()


def is_loose(module: ModuleType) -> bool:
    """Tell whether another process may be unable to import this module by its name.

    That is true of a script or a notebook, of a file that is neither installed nor in a package,
    and of a package that was loaded from a place off the path, as a test runner may do.
    """
    if module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    homes = filter(None, {sys.prefix, sys.base_prefix, site.USER_BASE})
    libraries = [Path(home, lib) for home in homes for lib in ("lib", "lib64")]
    if not file or any(map(Path(file).is_relative_to, libraries)):
        return False
    if not module.__package__:
        return True
    top = module.__package__.partition(".")[0]
    finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return not any(finder.find_spec(top, None) for finder in finders)


def is_users_class(kind: type) -> bool:
    module = inspect.getmodule(kind)
    return module is None or is_loose(module) or "<locals>" in kind.__qualname__


def _home_in_autograd(primitive: FunctionType) -> tuple[ModuleType, str] | None:
    modules = [each for name, each in list(sys.modules.items()) if name.startswith("autograd.")]
    for module in modules:
        if vars(module).get(primitive.__name__) is primitive:
            return module, primitive.__name__
    named = ((m, name) for m in modules for name, each in vars(m).items() if each is primitive)
    return next(named, None)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, copying: ExitStack | None) -> None:
        super().__init__(file)
        self._copying = copying

    def reducer_override(self, obj: Any) -> Any:
        # Autograd's functions are pickled by name, since a copy would have lost its derivative. We
        # must search for that name: `digamma` calls itself psi, and so does another function.
        if isinstance(obj, FunctionType) and hasattr(obj, "_is_autograd_primitive"):
            if home := _home_in_autograd(obj):
                return getattr, home
            if self._copying and obj.__module__ != "__main__":
                raise pickle.PicklingError("the user's own primitive must go by name too")
        if self._copying and isinstance(obj, FunctionType | type):
            own = sys.modules.get(obj.__module__)
            if own and is_loose(own) and obj.__module__ not in list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(own)
                self._copying.callback(cloudpickle.unregister_pickle_by_value, own)
        return super().reducer_override(obj)


class _Hasher(_Pickler):
    """This pickler leaves out where code was written, and all that differs between processes."""

    def __init__(self, file: io.BytesIO, copying: ExitStack | None) -> None:
        super().__init__(file, copying)
        self._classes: list[type] = []

    def persistent_id(self, obj: Any) -> Any:
        """Return a stable substitute for a set, whose order is random, or a class, whose id is."""
        if isinstance(obj, set | frozenset) and not all(isinstance(x, int | float) for x in obj):
            return sorted(map(fingerprint, obj))
        if not (isinstance(obj, type) and is_users_class(obj)):
            return None
        # A class can refer to itself, as it does when a method calls `super()`.
        if obj in self._classes:
            return obj.__qualname__
        self._classes.append(obj)
        members = {
            name: getattr(member, "__func__", getattr(member, "func", member))
            for name, member in vars(obj).items()
            if inspect.isfunction(member) or not name.startswith(("__", "_abc_"))
        }
        return [obj.__qualname__, obj.__bases__, members]

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return list, ([obj.co_code, obj.co_consts, obj.co_names, obj.co_varnames],)
        return super().reducer_override(obj)
