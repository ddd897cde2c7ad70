"""These commands write a first experiment file, and the course."""

from pathlib import Path
from typing import Annotated, Any

import typer

import aquifer
from aquifer.cli.guards import plain_errors
from aquifer.cli.options import Overrides, Overwrite, parse_overrides

TEST_PANEL = "A pumping test"


def _of_test(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=TEST_PANEL)


def init(
    file: Annotated[
        Path | None, typer.Argument(help="The file to write. By default, experiment.toml.")
    ] = None,
    wells: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE",
            help="Measured heads, or an agency's download, to build a first model from. Repeat it "
            "for a file of sites, or give a folder or a zip archive.",
        ),
    ] = None,
    outline: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The aquifer's. By default, a rectangle round the wells."
        ),
    ] = None,
    overrides: Overrides = None,
    overwrite: Overwrite = False,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write out an example, with its files.")
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(metavar="FROM/TO", help="Only these readings, as in 2021 or 2019/2021-06."),
    ] = None,
    openings: Annotated[
        list[str] | None,
        typer.Option(
            "--open",
            metavar="PLACE",
            help="Where water may cross the outline: X,Y, a layer, or all. May be repeated. By "
            "default the wells decide.",
        ),
    ] = None,
    pumping_test: Annotated[
        str | None,
        _of_test("TABLE", "Drawdowns against time, with a distance or x and y. It needs --rate."),
    ] = None,
    rate: Annotated[str | None, _of_test("RATE", "In m3/d, or with a unit: '9.1 l/s'.")] = None,
    leaky: Annotated[
        bool, typer.Option("--leaky", help="Allow for a leaky layer.", rich_help_panel=TEST_PANEL)
    ] = False,
    boundary: Annotated[
        str | None, _of_test("KIND", "Allow for a straight boundary: no-flow or river.")
    ] = None,
    stop: Annotated[
        str | None, _of_test("TIME", "How long the pump ran: in days, or with a unit, as '12 h'.")
    ] = None,
    start: Annotated[
        str | None, _of_test("DATE", "When the pump started, if the table has dates.")
    ] = None,
    at: Annotated[
        str | None, _of_test("X,Y", "The pumped well's place, if the table has x and y.")
    ] = None,
    radius: Annotated[
        str | None, _of_test("LENGTH", "The pumped well's radius. By default 0.1 m.")
    ] = None,
) -> None:
    """Write a commented experiment file: the defaults, an example, or a model from your data."""
    from aquifer._support.files import check_writable, write_text
    from aquifer.config.examples import write_example
    from aquifer.config.texts import template_text

    with plain_errors():
        is_about_wells = outline or overrides or period or openings
        of_test = rate, stop, start, at, radius, leaky, boundary
        if pumping_test and (example or wells or is_about_wells):
            raise aquifer.InputError(
                "--pumping-test goes without --example, --wells and its options. To change a key, "
                "edit the file that it writes, or use --set with `aquifer run`"
            )
        if any(of_test) and not pumping_test:
            raise aquifer.InputError(
                "--rate and the options beside it go with --pumping-test TABLE"
            )
        if example:
            if wells or is_about_wells:
                raise aquifer.InputError("--example goes without --wells and its options")
            typer.echo(write_example(example, file, overwrite))
            return
        file = file or Path("experiment.toml")
        check_writable([file], overwrite=overwrite)
        if not (wells or pumping_test):
            if is_about_wells:
                raise aquifer.InputError(
                    "--outline, --open, --period and --set go with --wells TABLE"
                )
            write_text(file, template_text())
            typer.echo(f"Wrote {file}. Edit it, then: aquifer run {file}")
            return
        from aquifer.config.first_map.draft import draft_experiment
        from aquifer.config.pumping_test import PumpingOptions, draft_test
        from aquifer.report.printing import print_remarks

        if file.suffix.lower() != ".toml" and file.exists():
            raise aquifer.InputError(
                f"{file} is no experiment file; give a name that ends in .toml"
            )
        if pumping_test:
            text, reading = draft_test(file, pumping_test, PumpingOptions(*of_test))
            write_text(file, text)
            print_remarks(reading.notes, reading.warnings)
            typer.echo(f"\nWrote {file}. Now: aquifer run {file}")
            return
        keys = ({"observations.period": period} if period else {}) | parse_overrides(overrides)
        draft = draft_experiment(file, wells or [], outline, openings or [], keys)
        write_text(file, draft.text)
        assumed = ["", "It assumes steady flow through one aquifer, and that:"]
        print_remarks([*draft.notes, *assumed, *(f"- {t}" for t in draft.assumed)], draft.warnings)
        typer.echo(f"\nWrote {file}. Now: aquifer run {file}")


def lessons(
    folder: Annotated[Path, typer.Argument(help="Where to write the notebooks.")],
    solutions: Annotated[
        bool,
        typer.Option("--solutions", help="Also write the solutions, and the projects' truths."),
    ] = False,
    seed: Annotated[
        int | None, typer.Option(help="Also write three projects, with data from this seed.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write out the course as Jupyter notebooks."""
    from aquifer.course.writing import write_course

    with plain_errors():
        typer.echo(write_course(folder, solutions=solutions, seed=seed, overwrite=overwrite))
