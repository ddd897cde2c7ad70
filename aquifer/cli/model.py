"""These commands use an experiment's model, without sampling its posterior."""

from contextlib import suppress
from typing import Annotated

import typer

from aquifer.cli.guards import destination, plain_errors
from aquifer.cli.options import (
    Example,
    File,
    Out,
    Overrides,
    Overwrite,
    Workers,
    file_or_example,
    load_and_account,
    load_experiment,
    numbers_in,
)


def solve(
    file: File = None,
    theta: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="The unknowns. By default, the true ones."),
    ] = None,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    example: Example = None,
) -> None:
    """Solve for one theta: print the heads and the water balance, and draw the flow."""
    from aquifer.report.pictures.sheets import SOLUTION_FILES, write_solution
    from aquifer.report.terminal import print_solution

    with plain_errors():
        file = file_or_example(file, example)
        values = None if theta is None else numbers_in("--theta", theta)
        # With no file to fix the dimension, theta sets it.
        implied = [f"field.dimension={len(values)}"] if values and not file else []
        experiment = load_experiment(file, implied + (overrides or []), is_example=bool(example))
        with destination(out, "solve", SOLUTION_FILES, overwrite) as folder:
            solution = experiment.solve(values)
            write_solution(solution, folder)
            print_solution(solution)
        typer.echo("Wrote " + " and ".join(str(folder / name) for name in SOLUTION_FILES))


def prior(
    file: File = None,
    count: Annotated[int, typer.Option(help="The fields to draw and solve.")] = 200,
    out: Out = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    example: Example = None,
) -> None:
    """Draw fields from the prior, and set the heads they imply beside the data."""
    from aquifer.report.pictures.sheets import PRIOR_FILES, write_prior
    from aquifer.report.terminal import print_prior

    with plain_errors():
        file = file_or_example(file, example)
        experiment = load_and_account(file, overrides, is_example=bool(example))
        with destination(out, "prior", PRIOR_FILES, overwrite) as folder:
            draws = experiment.draw_prior(count)
            write_prior(draws, folder)
            print_prior(draws)
        typer.echo(f"Wrote {folder / PRIOR_FILES[0]}")


def laplace(
    file: File = None, overrides: Overrides = None, workers: Workers = None, example: Example = None
) -> None:
    """Print the MAP estimate and the Laplace approximation, without sampling."""
    from aquifer.report.terminal import print_laplace

    with plain_errors():
        file = file_or_example(file, example)
        experiment = load_and_account(file, overrides, is_example=bool(example))
        print_laplace(experiment.laplace(workers=workers), experiment.names)


def serve(
    file: File = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="With 0, any free port.")] = 4242,
    host: Annotated[
        str, typer.Option(help="By default only this machine can connect. There is no password.")
    ] = "127.0.0.1",
    overrides: Overrides = None,
    example: Example = None,
) -> None:
    """Offer the model to other programs by UM-Bridge, until Ctrl-C."""
    from aquifer.serving import ModelServer

    with plain_errors():
        file = file_or_example(file, example)
        posterior = load_and_account(file, overrides, is_example=bool(example)).posterior
        with ModelServer(posterior, host, port) as server, suppress(KeyboardInterrupt):
            address = f"[{host}]" if ":" in host else host
            typer.echo(
                f"Serving at http://{address}:{server.server_port}, until Ctrl-C. The model "
                f'"forward" takes {posterior.forward.dimension} unknowns to '
                f'{len(posterior.observations)} predictions, and "posterior" takes '
                f"{posterior.dimension} to the log density."
            )
            server.serve_forever()
