"""Writing files without losing anything."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from aquifer.base import InputError


def check_writable(paths: Iterable[Path], *, overwrite: bool) -> None:
    """Refuse, before any work is done, to replace a file unasked or to write where we cannot."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder; choose another place")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} already exists; choose another place, or replace it with --overwrite "
                "(overwrite=True in Python)"
            )
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"cannot write {path}: {folder} is not a writable folder")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, all or nothing."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def new_folder(parent: Path, stem: str) -> Path:
    """Make the first of stem-1, stem-2, ... that does not exist. Safe between processes."""
    parent.mkdir(parents=True, exist_ok=True)
    folders = (parent / f"{stem}-{number}" for number in count(1))
    while True:
        folder = next(folders)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
