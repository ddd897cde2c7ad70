"""These functions write files so that a failure or an interruption loses nothing."""

import hashlib
import io
import os
import signal
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from itertools import count
from pathlib import Path
from threading import current_thread, main_thread
from typing import TYPE_CHECKING

from aquifer.base import InputError

if TYPE_CHECKING:
    import xarray as xr

SCRATCH = ".aquifer-part-"


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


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
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of `path` only once it is whole and on disk."""
    scratch = path.with_name(f"{SCRATCH}{os.getpid()}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        if not error.strerror:  # It has been put into words already.
            raise
        advice = (
            "; close any program that has it open" if isinstance(error, PermissionError) else ""
        )
        failure = OSError(f"cannot write {path}: {error.strerror}{advice}")
        failure.errno = error.errno
        raise failure from None
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. An archive that is left half open cannot be closed."""
    handler = signal.getsignal(signal.SIGINT)
    if current_thread() is not main_thread() or not callable(handler):
        yield  # Ctrl-C raises nothing here.
        return
    held = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write several files, and move none into place until all are whole. The first is moved last.

    If one cannot be moved, as on Windows while a spreadsheet has it open, the rest are put back.
    """
    several = len(contents) > 1
    before = {path: path.read_bytes() for path in contents if several and path.is_file()}
    moved: list[Path] = []

    def note_move(path: Path, failure: object, *details: object) -> None:
        if failure is None:
            moved.append(path)

    try:
        with ExitStack() as stack:
            for path, data in contents.items():
                stack.push(partial(note_move, path))
                stack.enter_context(atomic_write(path)).write_bytes(data)
    except OSError:
        for path in moved:
            with suppress(OSError):
                if path in before:
                    write_bytes(path, before[path])
                else:
                    path.unlink()
        raise


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file completely, or not at all."""
    write_together({path: data})


def write_text(path: Path, text: str) -> None:
    """Write a text as UTF-8, completely or not at all."""
    write_bytes(path, text.encode())


def netcdf_bytes(data: "xr.Dataset | xr.DataTree") -> bytes:
    """Return a NetCDF file's contents.

    It is made in memory, since HDF5 cannot recover from a full disk.
    """
    # If a Dask client exists, xarray would ask its scheduler for a lock on the buffer, and fail.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        data.to_netcdf(buffer := io.BytesIO(), engine="h5netcdf")
    return buffer.getvalue()


def new_folder(parent: Path, stem: str) -> Path:
    """Make the first of stem-1, stem-2, ... that does not exist.

    Two processes never get the same one.
    """
    parent.mkdir(parents=True, exist_ok=True)
    folders = (parent / f"{stem}-{number}" for number in count(1))
    while True:
        folder = next(folders)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
