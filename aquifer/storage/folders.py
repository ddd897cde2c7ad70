"""This locks a folder for one process at a time, and keeps a checkpoint's pieces in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from aquifer._support.files import SCRATCH, write_bytes
from aquifer.base import InputError
from aquifer.sampling.checkpoint import DamagedPieceError

LOCK = ".lock"


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keep other writers out. The system lifts the lock when this process ends, however it ends."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another aquifer process; wait for it, or choose another folder"
        ) from None
    with lock:
        yield


def clear_scratch(*folders: Path) -> None:
    """Remove the half-written files that a killed process left."""
    for path in (path for folder in folders for path in folder.glob(f"{SCRATCH}*")):
        path.unlink(missing_ok=True)


@dataclass(frozen=True)
class PieceFolder:
    """This keeps `Pieces` as files in a folder."""

    folder: Path

    def get(self, name: str) -> bytes | None:
        try:
            return (self.folder / name).read_bytes()
        except FileNotFoundError:
            return None

    def __setitem__(self, name: str, data: bytes) -> None:
        write_bytes(self.folder / name, data)

    def __delitem__(self, name: str) -> None:
        (self.folder / name).unlink(missing_ok=True)

    def every(self) -> dict[str, bytes]:
        return {path.name: path.read_bytes() for path in self.folder.glob("[!.]*.npz")}

    def set_aside(self, error: DamagedPieceError) -> str:
        """Move a damaged piece out of the way, and say so."""
        path = self.folder / error.args[0]
        path.replace(path.with_suffix(".damaged"))
        return (
            f"{path} is damaged ({error.args[1]}). It has been set aside, and the rest of the "
            "checkpoint is kept; the work in that piece will be done again"
        )
