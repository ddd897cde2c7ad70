"""These commands work on stored results, and solve nothing."""

from pathlib import Path
from typing import Annotated

import typer

import aquifer
from aquifer.cli.guards import destination, plain_errors
from aquifer.cli.options import REPORT, Folder, Out, Overwrite, parse_overrides

COMPARISON_FILES = ("comparison.html", "comparison.csv", "averaged.csv")


def report(
    folder: Folder,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            help="Estimate again by auto, mc, split, loo, cf, secf or zv. May be repeated.",
        ),
    ] = None,
    kernel: Annotated[str, typer.Option(help="For --method, such as gaussian.")] = "matern72",
) -> None:
    """Rebuild the report of a run or a study from its stored result, with no sampling."""
    from aquifer.report.printing import print_remarks
    from aquifer.report.terminal import print_further
    from aquifer.storage.account import account_text
    from aquifer.storage.formats import is_our_report
    from aquifer.studies.records import Records
    from aquifer.studies.result import STUDY

    with plain_errors():
        if (folder / REPORT).exists() and not is_our_report(folder / REPORT):
            raise aquifer.InputError(f"{folder / REPORT} is not one of our reports; move it first")
        if (folder / STUDY).exists() or Records(folder).exist:
            if methods:
                raise aquifer.InputError("for a study, add to study.estimators and run it again")
            aquifer.write_report(aquifer.load_study(folder), folder / REPORT, overwrite=True)
        else:
            result = aquifer.load_result(folder)
            found = {name: result.estimate(method=name, kernel=kernel) for name in methods or []}
            print_remarks(list(map(account_text, result.summary.get("inputs", []))))
            if found:
                print_further(found)
            aquifer.write_report(result, folder / REPORT, overwrite=True, estimates=found)
        typer.echo(f"Report: {folder / REPORT}")


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR DIR...", help="Finished runs on the same data.")
    ],
    out: Out = None,
    weights: Annotated[
        str | None,
        typer.Option(help="For the average: evidence, or stacking. By default, the first if sure."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Say which prior the data support, by the evidence and by cross-validation."""
    from aquifer._support.files import write_together
    from aquifer.report.terminal import print_comparison
    from aquifer.storage.exports import frame_bytes

    with plain_errors():
        found = aquifer.compare(folders, weights=weights)
        with destination(out, "compare", COMPARISON_FILES, overwrite) as folder:
            page, table, averaged = (folder / name for name in COMPARISON_FILES)
            frames = {table: found.table.reset_index(), averaged: found.predictions}
            write_together({path: frame_bytes(frame) for path, frame in frames.items()})
            aquifer.write_report(found, page, overwrite=True)
        print_comparison(found)
        typer.echo(f"Report: {page}")


def reweight(
    folder: Folder,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A key of the prior, as in prior.sd=0.5; or an unknown's name and its new prior.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV file to write.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Swap a finished run's prior for another, with no solve. The run is left as it is."""
    from aquifer._support.files import check_writable, write_bytes
    from aquifer.comparison.swaps import priors_from_keys
    from aquifer.report.terminal import print_reweighted
    from aquifer.storage.exports import frame_bytes

    with plain_errors():
        check_writable([out] if out else [], overwrite=overwrite)
        if not overrides:
            raise aquifer.InputError("say what to change, as in --set prior.sd=0.5")
        result = aquifer.load_result(folder)
        new, unknowns = priors_from_keys(result, folder, parse_overrides(overrides))
        swapped = aquifer.reweight(result, new, unknowns=unknowns)
        print_reweighted(swapped)
        if out:
            write_bytes(out, frame_bytes(swapped._frame()))
            typer.echo(f"Wrote {out}")
