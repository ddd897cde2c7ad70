"""This keeps a run in a folder, so that it survives any interruption."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from aquifer._support.files import check_writable, sha256
from aquifer._support.solves.journal import remove_journal
from aquifer.base import InputError
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.checkpoint import REVISION, DamagedPieceError, Pieces
from aquifer.storage.earlier import carry_over, check_pieces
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
    is_our_report,
)
from aquifer.storage.manifest import Manifest, of_this_release
from aquifer.storage.result import Result, foreign_files, result_files, write_result


def is_unfinished(folder: Path) -> bool:
    return (folder / CHECKPOINT / MANIFEST).exists() and not (folder / SUMMARY).exists()


def upgrade_checkpoint(folder: Path, manifest: Manifest, posterior: Posterior) -> Manifest:
    """Carry an earlier release's finished draws into a checkpoint of today's revision.

    The earlier pieces are moved aside and kept. If this is interrupted, it can simply be repeated.
    """
    if manifest.revision == REVISION:
        return manifest
    today = PieceFolder(folder / CHECKPOINT / "chains")
    earlier = PieceFolder(folder / CHECKPOINT / f"chains-of-revision-{manifest.revision}")
    if today.folder.is_dir() and not earlier.folder.exists():
        today.folder.rename(earlier.folder)
    try:
        check_pieces(earlier)
    except DamagedPieceError as error:
        raise InputError(f"{earlier.set_aside(error)}: aquifer resume {folder}") from None
    nodes = carry_over(earlier, today, manifest.nodes)
    return of_this_release(replace(manifest, nodes=nodes), posterior)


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
        # The manifest goes first, so that what is left of the rest is never used.
        manifest.unlink(missing_ok=True)
        for piece in (folder / CHECKPOINT).glob("chains*/*.npz"):
            piece.unlink()
        remove_journal(folder / CHECKPOINT / "chains")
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
        taken = foreign_files(folder, [*files, REPORT])
        if taken:
            raise InputError(
                f"{taken[0]} is in the way of the result. The draws are kept: move that file, "
                f"then run `aquifer resume {folder}`"
            )
        # If the writing is cut short, the next attempt may replace what this one has written.
        replace(manifest, saved={}, overwrite=True).write(folder)
    write_result(folder, files)
    remove_journal(pieces.folder)
    if is_our_report(folder / REPORT):  # It describes the result that was replaced.
        (folder / REPORT).unlink()
    inputs = [n for n in files if n in (EXPERIMENT, OBSERVATIONS) or COPIES.fullmatch(n)]
    replace(manifest, saved={name: sha256(files[name]) for name in inputs}).write(folder)
    return result
