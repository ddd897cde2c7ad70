"""The ``stein-cf`` command."""

import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from stein_cf.base import InputError
from stein_cf.estimators import estimate
from stein_cf.io.tables import column_name
from stein_cf.result import Estimate

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command(no_args_is_help=True)
def command(
    file: Annotated[
        Path,
        typer.Argument(
            help="CSV with columns NAME and score_NAME for each parameter, and optionally chain; "
            "or netCDF, such as ArviZ writes."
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
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Estimate posterior means from MCMC draws and the gradients of their log density."""
    from stein_cf.io.files import PREFIX, read_draws

    try:
        wanted = list(map(column_name, integrands or []))
        draws = read_draws(file, wanted)
        box = _box(bounds or [], draws.parameters)
        x, score = (draws.select([p + name for name in draws.parameters]) for p in ("", PREFIX))
        for name, (lower, upper) in box.items():
            inside = (lower <= draws.columns[name]) & (draws.columns[name] <= upper)
            draws.require(name, inside, f"outside the bounds [{lower:g}, {upper:g}]")
        sides = np.array(list(box.values()))
        result = estimate(
            draws.select(wanted) if wanted else None,
            x,
            score,
            bounds=(sides[:, 0], sides[:, 1]),
            method=method,
            kernel=kernel,
            bandwidth=bandwidth,
            boundary=boundary,
            order=order,
            discard=discard,
        )
    except (InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    typer.echo(json.dumps(_summary(result), indent=2) if as_json else result)


def main() -> None:
    """The entry point."""
    app(prog_name="stein-cf")


def _box(bounds: list[str], parameters: list[str]) -> dict[str, tuple[float, float]]:
    """Each parameter's bounds. Those given by name prevail over those given for all."""
    box = dict.fromkeys(parameters, (-np.inf, np.inf))
    for text in sorted(bounds, key=lambda text: "=" in text):
        name, _, pair = text.rpartition("=")
        try:
            lower, upper = map(float, pair.split(","))
        except ValueError:
            lower = upper = np.nan
        if not lower < upper:
            raise InputError(f"--bounds {text}: expected lower,upper, such as 0,inf")
        # "theta" stands for theta[0], theta[1] and so on.
        chosen = [p for p in parameters if column_name(name) in ("", p, p.split("[")[0])]
        if not chosen:
            raise InputError(f"--bounds {text}: the parameters are {', '.join(parameters)}")
        box.update(dict.fromkeys(chosen, (lower, upper)))
    return box


def _summary(result: Estimate) -> dict[str, Any]:
    keys = ("mean", "stderr", "mc_mean", "mc_stderr")
    estimates = {
        name: {key: float(getattr(result, key)[index]) for key in keys}
        for index, name in enumerate(result.names)
    }
    return {"method": result.method, "estimates": estimates, "warnings": result.warnings}
