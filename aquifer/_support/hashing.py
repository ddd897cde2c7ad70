"""These hashes let a run's inputs be recognised again, in any process."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely

from aquifer._support.files import sha256
from aquifer._support.own import Own
from aquifer._support.packing import fingerprint, is_users_class

Counts = Callable[[str, Any], bool]


def object_hash(value: Any, counts: Counts = lambda name, value: True) -> str:
    """Hash one of our objects, such as a posterior, with the user's code and values inside it.

    The hash covers each public attribute for which ``counts(name, value)`` is true. A pickle would
    not do, because that changes with what has been cached, and with the process.
    """
    return sha256(repr(_contents(value, (), counts)).encode())


def _contents(value: Any, within: tuple[int, ...], counts: Counts) -> Any:
    """Return a value as nested lists of text and numbers.

    `within` identifies the objects that contain this one, so that a cycle comes to an end.
    """
    if id(value) in within:
        return within.index(id(value))
    inner = partial(_contents, within=(*within, id(value)), counts=counts)
    match value:
        case None | bool() | int() | float() | str() | bytes():
            return value
        case np.ndarray() | np.generic() if value.dtype != object:
            return [str(value.dtype), value.shape, sha256(value.tobytes())]
        case shapely.Geometry():
            return sha256(value.wkb)
        case list() | tuple():
            return [inner(each) for each in value]
        case set() | frozenset():
            return sorted(repr(inner(each)) for each in value)
        case Mapping():
            return [[inner(key), inner(each)] for key, each in value.items()]
        case Own():
            source = value.source
            return [source.script.text, source.name] if source else inner(value.function)
        case _ if inspect.ismethod(value):
            return [inner(value.__self__), value.__name__]
        # This is one of scipy's frozen distributions.
        case _ if hasattr(value, "dist") and hasattr(value, "kwds"):
            frozen: Any = value
            return [frozen.dist.name, inner(frozen.args), inner(frozen.kwds)]
        case _ if type(value).__module__.startswith("aquifer."):
            stated = {k: v for k, v in _attributes(value).items() if k[0] != "_" and counts(k, v)}
            return [type(value).__name__, inner(stated)]
        case _ if is_users_class(type(value)) and hasattr(value, "__dict__"):
            return [_class_contents(type(value), counts), inner(_attributes(value))]
    return fingerprint(value)


def _attributes(value: Any) -> dict[str, Any]:
    """Return the attributes that were set on an object, without its cached properties."""
    kind = type(value)
    return {
        name: each
        for name, each in vars(value).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _class_contents(kind: type, counts: Counts) -> list[Any]:
    """Return the code and the constants of a class and of its bases."""
    members = []
    for base in filter(is_users_class, kind.__mro__):
        for name, member in vars(base).items():
            function = getattr(member, "__func__", getattr(member, "fget", member))
            if inspect.isfunction(function):
                members.append([name, _function_contents(function)])
            elif isinstance(member, int | float | tuple | list | np.ndarray) and name[0] != "_":
                members.append([name, _contents(member, (), counts)])
    return members


def _function_contents(function: Any) -> Any:
    """Hash a method. One that calls `super()` holds its own class, which has to be left out."""
    if "__class__" in function.__code__.co_freevars:
        return fingerprint(function.__code__)
    return fingerprint(function)
