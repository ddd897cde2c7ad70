"""These surround each command. They give it a folder to write in, and plain words when it fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

import aquifer


@contextmanager
def destination(
    out: Path | None, stem: str, names: tuple[str, ...], overwrite: bool
) -> Iterator[Path]:
    """Yield the folder to write in, after checking it.

    One that is made here is removed if left empty.
    """
    from aquifer._support.files import check_writable, new_folder

    folder = out or new_folder(Path("runs"), stem)
    check_writable([folder / name for name in names], overwrite=overwrite)
    try:
        yield folder
    finally:
        if out is None and not any(folder.iterdir()):
            folder.rmdir()


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    from aquifer.storage.formats import CHECKPOINT, MANIFEST

    advice = f"The work so far is kept. To go on: aquifer resume {folder}"
    with advise_on_failure(advice, folder / CHECKPOINT / MANIFEST):
        yield


@contextmanager
def advise_on_failure(advice: str, proof: Path = Path()) -> Iterator[None]:
    """After Ctrl-C or a failed write, say how to go on, provided that the file `proof` exists."""

    def with_advice(message: str) -> str:
        return f"{message} {advice}" if proof.exists() else message

    try:
        yield
    except (KeyboardInterrupt, Exception) as error:
        if _follows_interrupt(error):
            typer.echo(with_advice("Interrupted."), err=True)
            raise typer.Exit(130) from None
        if isinstance(error, OSError):
            raise OSError(with_advice(f"{error}.")) from None
        raise


def _follows_interrupt(error: BaseException | None) -> bool:
    """Tell whether Ctrl-C caused this error, as it can when it makes a library's clean-up fail."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the errors that a user can mend into a message and an exit status."""
    from stein_cf.display import tolerate_any_console

    tolerate_any_console()
    try:
        yield
    except aquifer.SolveError as error:
        typer.echo(f"Error: {error}; use a smaller theta, or raise solver.nodes", err=True)
        raise typer.Exit(1) from None
    except (aquifer.InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, aquifer.InputError) else 1) from None
