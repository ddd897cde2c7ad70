"""The commands share these options, and these ways of turning them into an experiment."""

from pathlib import Path
from typing import Annotated, Any

import typer

import aquifer

REPORT = "report.html"

File = Annotated[
    Path | None, typer.Argument(help="An experiment file. Without one, the reference problem.")
]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that aquifer wrote.")]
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
Example = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="An example in place of a file, such as paper or valley."),
]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Also print the error budget and the diagnostics.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that already exist.")]


def file_or_example(file: Path | None, example: str | None) -> Path | None:
    from aquifer.config.examples import example_file

    if example is None:
        return file
    if file:
        raise aquifer.InputError(f"give the file {file} or --example {example}, but not both")
    return example_file(example)


def load_experiment(
    file: Path | None, overrides: list[str] | None, is_example: bool
) -> "aquifer.Experiment":
    from aquifer.config.examples import example_inputs

    if file and is_example:
        inputs = example_inputs(file, parse_overrides(overrides))
        return aquifer.Experiment(inputs)
    return aquifer.load(file, overrides=parse_overrides(overrides))


def load_and_account(
    file: Path | None, overrides: list[str] | None, is_example: bool
) -> "aquifer.Experiment":
    """Load an experiment, and say at once how its files were read, so that a mistake
    costs no time.
    """
    from aquifer.report.printing import print_remarks

    experiment = load_experiment(file, overrides, is_example)
    print_remarks(experiment._problem.notes)
    return experiment


def parse_overrides(overrides: list[str] | None) -> dict[str, Any]:
    from aquifer.config.settings import parse_override

    return dict(map(parse_override, overrides or []))


def numbers_in(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise aquifer.InputError(f"{flag} {text}: expected numbers, such as 1,-0.5") from None
