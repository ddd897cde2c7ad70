"""These commands ask questions of a finished run. Each prints its answer, and writes a report."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import aquifer
from aquifer.cli.guards import destination, plain_errors
from aquifer.cli.options import REPORT, Folder, Out, Overwrite, Workers, numbers_in


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} May be repeated.")


Texts = list[str] | None
NewWells = Annotated[
    Texts, _repeated("--well", "NAME=X,Y,RATE", "A new well. Pumping is negative.")
]
Rates = Annotated[
    Texts, _repeated("--rate", "NAME=RATE", "A new rate for one of the site's wells.")
]
NewPoints = Annotated[Texts, _repeated("--point", "NAME=X,Y", "A further place to predict at.")]
Below = Annotated[Texts, _repeated("--below", "NAME=LEVEL", "The event of being below a level.")]
Above = Annotated[Texts, _repeated("--above", "NAME=LEVEL", "The event of being above a level.")]
RechargeFactor = Annotated[float, typer.Option(help="A factor on the recharge, such as 0.8.")]
Prediction = Annotated[
    str, typer.Argument(help="A point, a pumped well or another prediction, by its name.")
]


def scenario(
    folder: Folder,
    wells: NewWells = None,
    rates: Rates = None,
    recharge: Annotated[float | None, typer.Option(help="A new, uniform recharge.")] = None,
    recharge_factor: RechargeFactor = 1.0,
    points: NewPoints = None,
    below: Below = None,
    above: Above = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
) -> None:
    """Predict under new wells, rates or recharge, and give the chances of crossing thresholds."""

    def ask(result: "aquifer.Result") -> Any:
        return aquifer.scenario(
            result,
            wells=_wells(wells),
            rates=_levels("--rate", rates),
            recharge=recharge,
            recharge_factor=recharge_factor,
            predictions=_predictions(result, points, below, above),
            workers=workers,
        )

    _answer(ask, folder, out, "scenario", overwrite)


def safe_yield(
    folder: Folder,
    wells: Annotated[
        list[str],
        _repeated("--well", "NAME[=X,Y]", "A well that shares the yield. A new one has a place."),
    ],
    below: Below = None,
    above: Above = None,
    risk: Annotated[float, typer.Option(help="The chance of crossing any limit.")] = 0.1,
    shares: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="The wells' shares. By default, the best.")
    ] = None,
    recharge_factor: RechargeFactor = 1.0,
    points: NewPoints = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
) -> None:
    """Find the most that some wells may pump, at a stated risk of crossing any limit."""

    def ask(result: "aquifer.Result") -> Any:
        new = _named("--well", [each for each in wells if "=" in each], "X,Y")
        names = [each.rpartition("=")[0].strip() or each for each in wells]
        return aquifer.safe_yield(
            result,
            [aquifer.Well(new[n][0], new[n][1], 0, name=n) if n in new else n for n in names],
            risk=risk,
            shares=shares and numbers_in("--shares", shares),
            recharge_factor=recharge_factor,
            predictions=_predictions(result, points, below, above),
            workers=workers,
        )

    _answer(ask, folder, out, "safe-yield", overwrite)


def worth(
    folder: Folder,
    prediction: Prediction,
    candidates: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A table or a layer of places. By default, a map."),
    ] = None,
    measure: Annotated[str, typer.Option(help="head, log_kappa, or a test's drawdown.")] = "head",
    sd: Annotated[
        float | None, typer.Option(help="Its noise. By default, that of the others.")
    ] = None,
    wells: NewWells = None,
    rates: Rates = None,
    times: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="When a test is read, if not once steady.")
    ] = None,
    best: Annotated[int, typer.Option(help="How many places to choose together.")] = 3,
    points: NewPoints = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
) -> None:
    """Say where a new measurement would narrow a prediction most, and which wells could go."""

    def ask(result: "aquifer.Result") -> Any:
        from aquifer.decisions.finished import read_places, with_predictions
        from aquifer.report.printing import print_remarks

        places = None
        if candidates:
            places, reading = read_places(result, candidates)
            print_remarks(reading.notes, reading.warnings)
        return aquifer.data_worth(
            with_predictions(result, _predictions(result, points)),
            prediction,
            places,
            sd,
            measure=measure,
            wells=_wells(wells),
            rates=_levels("--rate", rates),
            times=numbers_in("--times", times) if times else None,
            best=best,
            workers=workers,
        )

    _answer(ask, folder, out, "worth", overwrite)


def sobol(
    folder: Folder,
    prediction: Prediction,
    groups: Annotated[
        Texts, _repeated("--group", "NAME=A,B,...", "Some unknowns, to count as one.")
    ] = None,
    solves: Annotated[int, typer.Option(help="The solves for the prior's indices.")] = 10_000,
    points: NewPoints = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
) -> None:
    """Say which groups of unknowns a prediction's uncertainty comes from."""

    def ask(result: "aquifer.Result") -> Any:
        from aquifer.decisions.finished import with_predictions

        given = _split("--group", groups, "A,B,...")
        return aquifer.sobol(
            with_predictions(result, _predictions(result, points)),
            prediction,
            groups={name: list(map(str.strip, text.split(","))) for name, text in given.items()}
            or None,
            solves=solves,
            workers=workers,
        )

    _answer(ask, folder, out, "sobol", overwrite)


def _answer(
    ask: Callable[["aquifer.Result"], Any], run: Path, out: Path | None, stem: str, overwrite: bool
) -> None:
    from aquifer.decisions.answer import refuse_a_runs_folder
    from aquifer.report.answers import account_of
    from aquifer.report.terminal import print_answer

    with plain_errors():
        result = aquifer.load_result(run)
        if out:
            refuse_a_runs_folder(out)
        with destination(out, f"{run.resolve().name}-{stem}", (REPORT,), overwrite) as folder:
            answer = ask(result)
            print_answer(*account_of(answer), answer.warnings)
            answer.save(folder, overwrite=overwrite)
            aquifer.write_report(answer, folder / REPORT, overwrite=True)
        typer.echo(f"Report, with the tables and the maps beside it: {folder / REPORT}")


def _predictions(
    result: "aquifer.Result", points: Texts, below: Texts = None, above: Texts = None
) -> "aquifer.Predictions":
    """Return the run's own predictions, with further points, and any other thresholds."""
    from aquifer.decisions.finished import reopen

    levels = _levels("--below", below), _levels("--above", above)
    return reopen(result).wanted.extended(_named("--point", points, "X,Y"), *levels)


def _wells(texts: Texts) -> list["aquifer.Well"]:
    named = _named("--well", texts, "X,Y,RATE")
    return [aquifer.Well(x, y, rate, name=name) for name, (x, y, rate) in named.items()]


def _levels(flag: str, texts: Texts) -> dict[str, float]:
    return {name: value for name, (value,) in _named(flag, texts, "NUMBER").items()}


def _named(flag: str, texts: Texts, form: str) -> dict[str, list[float]]:
    """Read texts such as "farm=800,300". Each must have as many numbers as the `form`."""
    found = {name: numbers_in(flag, text) for name, text in _split(flag, texts, form).items()}
    for name, numbers in found.items():
        if len(numbers) != len(form.split(",")):
            raise aquifer.InputError(f"{flag} {name}: expected NAME={form}, with a decimal point")
    return found


def _split(flag: str, texts: Texts, form: str) -> dict[str, str]:
    found = {}
    for text in texts or []:
        name, _, value = map(str.strip, text.rpartition("="))
        if not name or name in found:
            raise aquifer.InputError(f"{flag} {text}: expected NAME={form}, and each name once")
        found[name] = value
    return found
