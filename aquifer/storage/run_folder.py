"""This keeps a run in a folder, so that it survives any interruption."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from aquifer._support.files import check_writable, sha256
from aquifer._support.solves.journal import remove_journal
from aquifer.base import InputError
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.checkpoint import REVISION, DamagedPieceError, Pieces
from aquifer.storage.earlier import carry_over, check_pieces
from aquifer.storage.first_result import FirstResult
from aquifer.storage.folders import PieceFolder, clear_scratch, lock_folder
from aquifer.storage.formats import (
    CHECKPOINT,
    FILES,
    MANIFEST,
    ONLY_ESTIMATES,
    REPORT,
    SUMMARY,
    is_input,
    is_our_report,
)
from aquifer.storage.manifest import Manifest, of_this_release
from aquifer.storage.result import Result, foreign_files, result_files, write_result


def is_unfinished(folder: Path) -> bool:
    return (folder / CHECKPOINT / MANIFEST).exists() and not _has_whole_result(folder)


def _has_whole_result(folder: Path) -> bool:
    """Tell whether there is a summary, other than one of a run that has only its estimates."""
    path = folder / SUMMARY
    with suppress(OSError, ValueError, TypeError):
        return ONLY_ESTIMATES not in json.loads(path.read_bytes())
    return path.exists()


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
    folder: Path, manifest: Manifest, run: Callable[[Pieces, Callable[[FirstResult], None]], Result]
) -> Result:
    """Run from the folder's checkpoint, and save the result. The caller holds the lock.

    ``run(pieces, keep)`` gives its first result to `keep`, unless it stops there. That is saved at
    once, except over a whole result, which stays until there is another.
    """
    pieces = PieceFolder(folder / CHECKPOINT / "chains")
    clear_scratch(folder, folder / CHECKPOINT, pieces.folder)
    manifest = replace(manifest, saved={})
    manifest.write(folder)

    def keep(first: FirstResult) -> None:
        if not _has_whole_result(folder):
            _save(folder, manifest, first.files())
            manifest.write(folder)

    try:
        result = run(pieces, keep)
    except DamagedPieceError as error:
        raise InputError(f"{pieces.set_aside(error)}: aquifer resume {folder}") from None
    if isinstance(result, FirstResult):
        _save(folder, manifest, result.files())
        # Permission to overwrite lasts only as long as the command that gave it.
        replace(manifest, overwrite=False).write(folder)
        return result
    _save(folder, manifest, files := result_files(result))
    remove_journal(pieces.folder)
    inputs = filter(is_input, files)
    replace(manifest, saved={name: sha256(files[name]) for name in inputs}).write(folder)
    return result


def _save(folder: Path, manifest: Manifest, files: dict[str, bytes]) -> None:
    if not manifest.overwrite:
        if taken := foreign_files(folder, [*files, REPORT]):
            raise InputError(
                f"{taken[0]} is in the way of the result. The draws are kept: move that file, "
                f"then run `aquifer resume {folder}`"
            )
        # If the writing is cut short, the next attempt may replace what this one has written.
        replace(manifest, overwrite=True).write(folder)
    write_result(folder, files)
    if is_our_report(folder / REPORT):  # It describes the result that was replaced.
        (folder / REPORT).unlink()
