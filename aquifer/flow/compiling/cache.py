"""The machine code that numba makes is kept on disk for later runs.

That cache only saves a few seconds, so it must never make a run fail or give a wrong answer.
numba's own index of compiled versions can do both: it does not notice a change in another file, and
two processes can overwrite each other's entries. So each compiled version here is one file. Its
name is a hash of all that it depends on, it is written in one step, and it starts with a checksum.
A file that cannot be read or written is simply compiled again.
"""

import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from aquifer._support.files import sha256, write_bytes


def keep_on_disk(dispatcher: Any, function: Callable) -> None:
    """Give numba's `dispatcher` of this function our cache."""
    with suppress(Exception):  # There may be nowhere to write, or numba may have changed.
        dispatcher._cache = _ForgivingCache(function)


class _ForgivingCache(FunctionCache):
    """This is numba's cache with our own files, for which any failure is only a miss."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        folder = Path(__file__).parent
        sources = [Path(inspect.getfile(function)), folder.parent / "lanes.py"]
        sources += sorted(folder.glob("*.py"))
        versions = f"{sys.version} {numba.__version__} {llvmlite.__version__}"
        stamp = sha256(b"".join([versions.encode(), *(path.read_bytes() for path in sources)]))
        self._cache_file = _Files(Path(self.cache_path), function.__name__, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


class _Files:
    """These are the compiled versions of one function.

    numba's `key` names the types and the processor.
    """

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder, self._name, self._stamp = folder, name, stamp

    def load(self, key: Any) -> Any:
        checksum, _, data = self._path(key).read_bytes().partition(b"\n")
        return pickle.loads(data) if checksum.decode() == sha256(data) else None

    def save(self, key: Any, compiled: Any) -> None:
        data = dumps(compiled)
        write_bytes(self._path(key), sha256(data).encode() + b"\n" + data)

    def _path(self, key: Any) -> Path:
        signature, processor = key[:2]
        digest = sha256(f"{self._stamp} {signature} {processor}".encode())
        return self._folder / f"{self._name}-{digest[:24]}.compiled"
