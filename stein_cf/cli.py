"""This is the ``stein-cf`` command."""

import json
from dataclasses import replace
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
from stein_cf.quantiles import probability, quantile
from stein_cf.result import STATISTIC_NUMBERS, Estimate, Statistic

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
    levels: Annotated[
        list[float] | None,
        typer.Option("--quantile", help="Also give this quantile, such as 0.05; may be repeated."),
    ] = None,
    above: Annotated[
        list[float] | None,
        typer.Option(help="Also give the chance of a greater value; may be repeated."),
    ] = None,
    below: Annotated[
        list[float] | None,
        typer.Option(help="Also give the chance of a lesser value; may be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Estimate posterior means, quantiles and probabilities from MCMC draws and their scores."""
    tolerate_any_console()
    try:
        source = read_draws(files, [*(integrands or []), *filter(None, [log_weights])])
        f = _select(integrands, source.further) if integrands else None
        shared: dict[str, Any] = {
            "bounds": _box(bounds, source) if bounds else None,
            "method": method,
            "discard": discard,
            "log_weights": _select([log_weights], source.further) if log_weights else None,
        }
        result = estimate(
            f, source, kernel=kernel, bandwidth=bandwidth, boundary=boundary, order=order, **shared
        )
        further = [("quantiles", quantile(f, source, None, levels, **shared))] if levels else []
        for side, thresholds in {"above": above, "below": below}.items():
            if thresholds:
                arguments: dict[str, Any] = {side: thresholds, **shared}
                further.append(("probabilities", probability(f, source, **arguments)))
    except (InputError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    # The tables share their draws, and so most of their warnings. Each is given once, at the end.
    tables: list[Estimate | Statistic] = [result, *(each for _, each in further)]
    warnings = tuple(dict.fromkeys(warning for each in tables for warning in each.warnings))
    if as_json:
        typer.echo(json.dumps(_summary(replace(result, warnings=warnings), further), indent=2))
    else:
        texts = [str(replace(each, warnings=())) for each in tables[:-1]]
        typer.echo("\n\n".join([*texts, str(replace(tables[-1], warnings=warnings))]))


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


def _summary(result: Estimate, further: list[tuple[str, Statistic]]) -> dict[str, Any]:
    keys = ("mean", "stderr", "mc_mean", "mc_stderr")
    estimates = {
        name: {key: float(getattr(result, key)[index]) for key in keys}
        for index, name in enumerate(result.names)
    }
    tails: dict[str, dict[str, dict[str, Any]]] = {}
    for kind, statistic in further:
        for name, label, numbers in statistic._entries():
            own = tails.setdefault(kind, {}).setdefault(name, {})
            own[label] = dict(zip(STATISTIC_NUMBERS, numbers, strict=True))
    return {
        "method": result.method,
        "estimates": estimates,
        **tails,
        "warnings": result.warnings,
        "warning_kinds": [warning.kind for warning in result.warnings],
    }
