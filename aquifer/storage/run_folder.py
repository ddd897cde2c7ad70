"""A run in a folder, which survives any interruption."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from aquifer._support.files import check_writable
from aquifer._support.hashing import sha256
from aquifer.base import InputError
from aquifer.sampling.checkpoint import DamagedPieceError, Pieces, kept_steps
from aquifer.storage.folders import PieceFolder, clear_scratch, lock_folder
from aquifer.storage.formats import (
    CHECKPOINT,
    COPIES,
    EXPERIMENT,
    FILES,
    MANIFEST,
    OBSERVATIONS,
    REPORT,
    SUMMARY,
)
from aquifer.storage.manifest import Manifest, read_manifest
from aquifer.storage.result import Result, result_files, write_result


def is_unfinished(folder: Path) -> bool:
    return (folder / CHECKPOINT / MANIFEST).exists() and not (folder / SUMMARY).exists()


def furthest_draws(folder: Path) -> tuple[int | None, int]:
    """The nodes of the finest solver in a checkpoint, and the draws that each chain has on it."""
    counts: Counter[int] = Counter()
    for path in (folder / CHECKPOINT / "chains").glob("[0-9]*.npz"):
        nodes, _, name = path.name.partition("-")
        counts[int(nodes)] += kept_steps(path.read_bytes()) if name.startswith("step") else 0
    return max(counts.items(), default=(None, 0))


def interrupted_sampler(folder: Path) -> str | None:
    """The kind that an unfinished run in the folder records."""
    if not is_unfinished(folder):
        return None
    return read_manifest(folder).settings.get("sampler", {}).get("kind")


@contextmanager
def lock_for_new_run(folder: Path, *, overwrite: bool) -> Iterator[None]:
    """Lock a folder for a new run, unless that would replace a result or a checkpoint unasked."""
    manifest = folder / CHECKPOINT / MANIFEST
    paths = [*(folder / name for name in (*FILES, REPORT)), manifest]
    check_writable(paths, overwrite=overwrite or manifest.exists())
    with lock_folder(folder):
        if is_unfinished(folder) and not overwrite:
            raise InputError(
                f"{folder} holds an unfinished run. Go on with `aquifer resume {folder}`, or "
                "replace it with --overwrite (overwrite=True in Python)"
            )
        check_writable(paths, overwrite=overwrite)
        manifest.unlink(missing_ok=True)  # First, so that what is left of the rest is never used.
        for piece in (folder / CHECKPOINT / "chains").glob("*.npz"):
            piece.unlink()
        yield


def run_from_checkpoint(
    folder: Path, manifest: Manifest, run: Callable[[Pieces], Result]
) -> Result:
    """Run from the folder's checkpoint, and save the result. The caller holds the lock."""
    pieces = PieceFolder(folder / CHECKPOINT / "chains")
    clear_scratch(folder, folder / CHECKPOINT, pieces.folder)
    replace(manifest, saved={}).write(folder)
    try:
        result = run(pieces)
    except DamagedPieceError as error:
        raise InputError(f"{pieces.set_aside(error)}: aquifer resume {folder}") from None
    files = result_files(result)
    if not manifest.overwrite:
        taken = [folder / n for n in (*FILES, REPORT, *files) if (folder / n).exists()]
        if taken:
            raise InputError(
                f"{taken[0]} is in the way of the result. The draws are kept: move that file, "
                f"then run `aquifer resume {folder}`"
            )
        manifest = replace(manifest, overwrite=True)
        manifest.write(folder)
    write_result(folder, files)
    (folder / REPORT).unlink(missing_ok=True)  # It describes the result that was replaced.
    inputs = [n for n in files if n in (EXPERIMENT, OBSERVATIONS) or COPIES.fullmatch(n)]
    replace(manifest, saved={name: sha256(files[name]) for name in inputs}).write(folder)
    return result
