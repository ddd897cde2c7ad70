"""This is the ``stein-cf`` command."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from stein_cf.base import Array, InputError
from stein_cf.display import tolerate_any_console
from stein_cf.draws import Bounds, box
from stein_cf.estimators import estimate
from stein_cf.io.files import entries_named, read_draws
from stein_cf.io.source import Source
from stein_cf.result import Estimate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command(no_args_is_help=True)
def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="CSV with columns NAME and score_NAME for each parameter, and optionally chain; "
            "netCDF, such as ArviZ writes; or CmdStan's diagnostic files. Each adds its chains."
        ),
    ],
    integrands: Annotated[
        list[str] | None,
        typer.Option(
            "--f",
            metavar="NAME",
            help="A column to average; may be repeated. By default, all the parameters.",
        ),
    ] = None,
    bounds: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]LOWER,UPPER",
            help="The support of one parameter or of all, such as sigma=0,inf; may be repeated.",
        ),
    ] = None,
    method: Annotated[str, typer.Option(help="auto, mc, split, loo, cf, secf or zv.")] = "auto",
    kernel: Annotated[str, typer.Option(help="Such as matern52 or gaussian.")] = "matern72",
    bandwidth: Annotated[float | None, typer.Option(help="By default, it is fitted.")] = None,
    boundary: Annotated[str | None, typer.Option(help="gentle, product or plateau.")] = None,
    order: Annotated[int | None, typer.Option(help="Of the polynomial in zv and secf.")] = None,
    discard: Annotated[int, typer.Option(help="Draws to drop from the start of each chain.")] = 0,
    log_weights: Annotated[
        str | None, typer.Option(metavar="NAME", help="A column of log importance weights.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Estimate posterior means from MCMC draws and the gradients of their log density."""
    tolerate_any_console()
    try:
        source = read_draws(files, [*(integrands or []), *filter(None, [log_weights])])
        result = estimate(
            _select(integrands, source.further) if integrands else None,
            source,
            bounds=_box(bounds, source) if bounds else None,
            method=method,
            kernel=kernel,
            bandwidth=bandwidth,
            boundary=boundary,
            order=order,
            discard=discard,
            log_weights=_select([log_weights], source.further) if log_weights else None,
        )
    except (InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    typer.echo(json.dumps(_summary(result), indent=2) if as_json else result)


def main() -> None:
    """Run the command line."""
    app(prog_name="stein-cf")


def _select(wanted: list[str], columns: dict[str, Array]) -> dict[str, Array]:
    names = list(columns)
    found = [entries_named(name, names) for name in wanted]
    return {names[at]: columns[names[at]] for places in found for at in places}


def _box(bounds: list[str], source: Source) -> Bounds:
    """Return the bounds. Those given by name prevail over those for all, and those over the file's
    own.
    """
    parameters = list(source.x)
    sides = np.array(box(source.bounds, len(parameters)))
    for text in sorted(bounds, key=lambda text: "=" in text):
        name, _, pair = text.rpartition("=")
        try:
            lower, upper = map(float, pair.split(","))
        except ValueError:
            lower = upper = np.nan
        if not lower < upper:
            raise InputError(f"--bounds {text}: expected lower,upper, such as 0,inf")
        chosen = entries_named(name, parameters) if name else list(range(len(parameters)))
        if not chosen:
            raise InputError(f"--bounds {text}: the parameters are {', '.join(parameters)}")
        sides[:, chosen] = [[lower], [upper]]
    return sides[0], sides[1]


def _summary(result: Estimate) -> dict[str, Any]:
    keys = ("mean", "stderr", "mc_mean", "mc_stderr")
    estimates = {
        name: {key: float(getattr(result, key)[index]) for key in keys}
        for index, name in enumerate(result.names)
    }
    return {
        "method": result.method,
        "estimates": estimates,
        "warnings": result.warnings,
        "warning_kinds": [warning.kind for warning in result.warnings],
    }
