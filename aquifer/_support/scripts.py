"""This runs a user's Python file from its text, so that it runs the same on any machine."""

import ast
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType
from typing import Any

from aquifer.base import InputError
from stein_cf.io import read_text


@dataclass(frozen=True)
class Script:
    """This holds a file's path and text, with those of the files `beside` it that it imports."""

    path: str
    text: str
    beside: tuple[tuple[str, str], ...]


def read_script(path: Path) -> Script:
    beside = tuple((str(Path(name).absolute()), text) for name, text in neighbours(path).items())
    return Script(str(path.absolute()), read_text(path), beside)


def neighbours(path: Path) -> dict[str, str]:
    """Return the text of each Python file beside this one that it imports, directly or not."""
    found = dict[str, str]()
    unread = [read_text(path)]
    while unread:
        for name in _imported_names(unread.pop()):
            if str(file := path.with_name(f"{name}.py")) not in (*found, str(path)):
                with suppress(InputError):
                    found[str(file)] = text = read_text(file)
                    unread.append(text)
    return found


@lru_cache(maxsize=16)
def run_script(script: Script) -> ModuleType:
    """Run a script as a module.

    Its neighbours are run anew with it, in case they have been edited.
    """
    name = f"aquifer_own_{abs(hash(script))}"
    loader = _Loader(script.path, script.text)
    spec = spec_from_loader(name, loader)
    finder = _Finder(script)
    assert spec
    sys.modules[name] = module = module_from_spec(spec)
    for path, _ in script.beside:
        if isinstance(getattr(sys.modules.get(Path(path).stem), "__loader__", None), _Loader):
            del sys.modules[Path(path).stem]
    sys.meta_path.append(finder)
    try:
        loader.exec_module(module)
    finally:
        sys.meta_path.remove(finder)
    return module


def _imported_names(text: str) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except (SyntaxError, ValueError):  # The error will be reported when the file is run.
        return []
    names = [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module]
    return [name for name in names if "." not in name]


@dataclass
class _Loader(SourceLoader):
    """This loader runs a text, and keeps no bytecode cache that could go stale."""

    path: str
    text: str

    def get_filename(self, fullname: str | None = None) -> str:
        return self.path

    def get_data(self, path: str) -> Any:
        # We give text and not bytes, so that a declared encoding is not applied twice.
        return self.text

    def get_source(self, fullname: str) -> str:
        return self.text

    __hash__ = object.__hash__


@dataclass(frozen=True)
class _Finder:
    """This looks for a module that is not installed among the script's neighbours, then in its
    folder.
    """

    script: Script

    def find_spec(self, name: str, package: Any, target: Any = None) -> ModuleSpec | None:
        for path, text in self.script.beside:
            if Path(path).stem == name:
                return spec_from_loader(name, _Loader(path, text))
        return None if package else PathFinder.find_spec(name, [str(Path(self.script.path).parent)])
