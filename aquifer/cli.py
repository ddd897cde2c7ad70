"""The ``aquifer`` command: argument parsing and printing only.

The numerical modules are imported inside the commands, so that ``--help`` answers at once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import aquifer

app = typer.Typer(
    help="Bayesian groundwater inversion with Stein control functionals.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

File = Annotated[
    Path | None, typer.Argument(help="An experiment file. Without one, the reference problem.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key. May be repeated."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write. By default, a new folder in runs/."),
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes. By default, one for each core.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that already exist.")]


@app.command()
def run(
    file: File = None,
    out: Out = None,
    overrides: Overrides = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Sample the posterior, estimate its means, and write a report."""
    from aquifer.experiments.result import FILES
    from aquifer.report.terminal import print_result, progress_bars

    with _plain_errors():
        experiment = _load(file, overrides)
        stem = file.stem if file else "reference"
        with _destination(out, stem, (*FILES, "report.html"), overwrite) as folder:
            with progress_bars() as progress:
                result = experiment.run(workers=workers, progress=progress)
            print_result(result)
            with _rescue(result):
                result.save(folder, overwrite=overwrite)
            aquifer.write_report(result, folder / "report.html", overwrite=overwrite)
        typer.echo(f"Report: {folder / 'report.html'}")


@app.command()
def solve(
    file: File = None,
    theta: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="The unknowns. By default, the true ones."),
    ] = None,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
) -> None:
    """Solve for one theta: print the heads and the water balance, and draw the flow."""
    from aquifer.report.solution import FILES, write_solution
    from aquifer.report.terminal import print_solution

    with _plain_errors():
        values = None if theta is None else _numbers(theta)
        # With no file to fix the dimension, theta sets it.
        implied = [f"field.dimension={len(values)}"] if values and not file else []
        experiment = _load(file, implied + (overrides or []))
        with _destination(out, "solve", FILES, overwrite) as folder:
            solution = experiment.solve(values)
            print_solution(solution)
            write_solution(solution, folder)
        typer.echo("Wrote " + " and ".join(str(folder / name) for name in FILES))


@app.command()
def prior(
    file: File = None,
    count: Annotated[int, typer.Option(help="The fields to draw and solve.")] = 200,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw fields from the prior, and set the heads they imply beside the data."""
    from aquifer.report.prior import PICTURE, write_prior
    from aquifer.report.terminal import print_prior

    with _plain_errors():
        experiment = _load(file, overrides)
        with _destination(out, "prior", (PICTURE,), overwrite) as folder:
            draws = experiment.draw_prior(count)
            print_prior(draws)
            write_prior(draws, folder)
        typer.echo(f"Wrote {folder / PICTURE}")


@app.command()
def laplace(file: File = None, overrides: Overrides = None, workers: Workers = None) -> None:
    """Print the MAP estimate and the Laplace approximation, without sampling."""
    from aquifer.report.terminal import print_laplace

    with _plain_errors():
        experiment = _load(file, overrides)
        print_laplace(experiment.laplace(workers=workers), experiment.names)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("experiment.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Write a commented experiment file that holds the defaults."""
    from aquifer.experiments.files import check_writable, write_text
    from aquifer.experiments.settings import template_text

    with _plain_errors():
        check_writable([file], overwrite=overwrite)
        write_text(file, template_text())
        typer.echo(f"Wrote {file}. Edit it, then: aquifer run {file}")


def main() -> None:
    """The entry point."""
    app(prog_name="aquifer")


def _load(file: Path | None, overrides: list[str] | None) -> "aquifer.Experiment":
    from aquifer.experiments.settings import parse_override

    return aquifer.load(file, overrides=dict(map(parse_override, overrides or [])))


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise aquifer.InputError(f"--theta {text}: expected numbers, such as 1,-0.5") from None


@contextmanager
def _destination(
    out: Path | None, stem: str, names: tuple[str, ...], overwrite: bool
) -> Iterator[Path]:
    """The folder to write in, checked before the work. One made here is removed if left empty."""
    from aquifer.experiments.files import check_writable, new_folder

    folder = out or new_folder(Path("runs"), stem)
    check_writable([folder / name for name in names], overwrite=overwrite)
    try:
        yield folder
    finally:
        if out is None and not any(folder.iterdir()):
            folder.rmdir()


@contextmanager
def _rescue(result: "aquifer.Result") -> Iterator[None]:
    """If the folder was taken while we sampled, say by another run, keep the draws elsewhere."""
    from aquifer.experiments.files import new_folder

    try:
        yield
    except aquifer.InputError as error:
        spare = new_folder(Path("runs"), "rescued")
        result.save(spare)
        raise aquifer.InputError(f"{error}. This run was saved in {spare} instead") from None


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Turn the errors that a user can mend into a message and an exit status."""
    try:
        yield
    except aquifer.SolveError as error:
        typer.echo(f"Error: {error}; use a smaller theta, or raise solver.nodes", err=True)
        raise typer.Exit(1) from None
    except (aquifer.InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2 if isinstance(error, aquifer.InputError) else 1) from None
