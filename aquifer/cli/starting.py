"""This command writes a first experiment file."""

from pathlib import Path
from typing import Annotated

import typer

import aquifer
from aquifer.cli.guards import plain_errors
from aquifer.cli.options import Overrides, Overwrite, parse_overrides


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
) -> None:
    """Write a commented experiment file: the defaults, an example, or a model from your wells."""
    from aquifer._support.files import check_writable, write_text
    from aquifer.config.examples import write_example
    from aquifer.config.texts import template_text

    with plain_errors():
        is_about_wells = outline or overrides or period or openings
        if example:
            if wells or is_about_wells:
                raise aquifer.InputError("--example goes without --wells and its options")
            typer.echo(write_example(example, file, overwrite))
            return
        file = file or Path("experiment.toml")
        check_writable([file], overwrite=overwrite)
        if not wells:
            if is_about_wells:
                raise aquifer.InputError(
                    "--outline, --open, --period and --set go with --wells TABLE"
                )
            write_text(file, template_text())
            typer.echo(f"Wrote {file}. Edit it, then: aquifer run {file}")
            return
        from aquifer.config.first_map.draft import draft_experiment
        from aquifer.report.terminal import print_remarks

        if file.suffix.lower() != ".toml" and file.exists():
            raise aquifer.InputError(
                f"{file} is no experiment file; give a name that ends in .toml"
            )
        keys = ({"observations.period": period} if period else {}) | parse_overrides(overrides)
        draft = draft_experiment(file, wells, outline, openings or [], keys)
        write_text(file, draft.text)
        assumed = ["", "It assumes steady flow through one aquifer, and that:"]
        print_remarks([*draft.notes, *assumed, *(f"- {t}" for t in draft.assumed)], draft.warnings)
        typer.echo(f"\nWrote {file}. Now: aquifer run {file}")
