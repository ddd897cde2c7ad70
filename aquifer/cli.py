"""This is the ``aquifer`` command. It only parses arguments and prints.

The numerical modules are imported inside the commands, so that ``--help`` answers at once.
"""

import gc
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

import aquifer
from aquifer.guards import advise_on_failure, destination, plain_errors, resumable

REPORT = "report.html"
PAGE_MODULE = "aquifer.report.page"  # This module imports all that a command asks of its helpers.
COMPARISON_FILES = ("comparison.html", "comparison.csv", "averaged.csv")

app = typer.Typer(
    help="Bayesian groundwater inversion with Stein control functionals.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)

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
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that already exist.")]


@app.command()
def run(
    file: File = None,
    out: Out = None,
    overrides: Overrides = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    example: Example = None,
    verbose: Verbose = False,
) -> None:
    """Sample the posterior, estimate its means, and write a report."""
    from aquifer._support.workers import early_helpers

    with early_helpers(workers, _prepare_helper), plain_errors():
        from aquifer.config.examples import is_study
        from aquifer.report.terminal import progress_bars

        file = _file_or_example(file, example)
        if file and example and is_study(file):
            return study(file, out, overrides, workers)
        experiment = _load_and_account(file, overrides, is_example=bool(example))
        stem = file.stem if file else "reference"
        with destination(out, stem, (), overwrite) as folder, resumable(folder):
            with progress_bars() as progress:
                result = experiment.run(
                    out=folder, overwrite=overwrite, workers=workers, progress=progress
                )
            _present(result, folder, workers, verbose, experiment._problem.notes)


@app.command()
def resume(
    folder: Folder,
    overrides: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="SECTION.KEY=VALUE",
            help="To lengthen the run: sampler.draws, sampler.target_error or sampler.max_solves. "
            "To cross-validate it: predictions.folds.",
        ),
    ] = None,
    use_copies: Annotated[
        bool,
        typer.Option("--use-copies", help="Go on with the run's own copies of changed inputs."),
    ] = False,
    workers: Workers = None,
    verbose: Verbose = False,
) -> None:
    """Continue an interrupted run from its checkpoint, or lengthen a finished one."""
    from aquifer.report.terminal import progress_bars

    with plain_errors(), resumable(folder):
        with progress_bars() as progress:
            result = aquifer.resume(
                folder,
                overrides=_parse_overrides(overrides),
                use_copies=use_copies,
                workers=workers,
                progress=progress,
            )
        _present(result, folder, workers, verbose)


@app.command()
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
    from aquifer.report.terminal import print_further, print_remarks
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


@app.command()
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


@app.command()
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
        new, unknowns = priors_from_keys(result, folder, _parse_overrides(overrides))
        swapped = aquifer.reweight(result, new, unknowns=unknowns)
        print_reweighted(swapped)
        if out:
            write_bytes(out, frame_bytes(swapped._frame()))
            typer.echo(f"Wrote {out}")


@app.command()
def study(
    file: Annotated[
        Path | None, typer.Argument(help="An experiment file with a study table.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The study's folder. By default runs/NAME, after the file."
        ),
    ] = None,
    overrides: Overrides = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    example: Example = None,
) -> None:
    """Run a grid of experiments, and compare them. Run again, it does only what is missing."""
    from aquifer.report.terminal import print_study, progress_bars
    from aquifer.study import study_folder

    with (
        plain_errors(),
        advise_on_failure("Finished runs are kept: the same command does the rest."),
    ):
        if (file := _file_or_example(file, example)) is None:
            raise aquifer.InputError("give a study file, or --example priors_study")
        with progress_bars() as progress:
            result = aquifer.run_study(
                file,
                out=out,
                overrides=_parse_overrides(overrides),
                workers=workers,
                client=scheduler,
                progress=progress,
            )
        print_study(result)
        typer.echo(f"Report: {study_folder(file, out) / REPORT}")
    if (result.table["failure"] != "").all():
        raise typer.Exit(1)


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
    example: Example = None,
) -> None:
    """Solve for one theta: print the heads and the water balance, and draw the flow."""
    from aquifer.report.pictures.sheets import SOLUTION_FILES, write_solution
    from aquifer.report.terminal import print_solution

    with plain_errors():
        file = _file_or_example(file, example)
        values = None if theta is None else _numbers(theta)
        # With no file to fix the dimension, theta sets it.
        implied = [f"field.dimension={len(values)}"] if values and not file else []
        experiment = _load(file, implied + (overrides or []), is_example=bool(example))
        with destination(out, "solve", SOLUTION_FILES, overwrite) as folder:
            solution = experiment.solve(values)
            write_solution(solution, folder)
            print_solution(solution)
        typer.echo("Wrote " + " and ".join(str(folder / name) for name in SOLUTION_FILES))


@app.command()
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
        file = _file_or_example(file, example)
        experiment = _load_and_account(file, overrides, is_example=bool(example))
        with destination(out, "prior", PRIOR_FILES, overwrite) as folder:
            draws = experiment.draw_prior(count)
            write_prior(draws, folder)
            print_prior(draws)
        typer.echo(f"Wrote {folder / PRIOR_FILES[0]}")


@app.command()
def laplace(
    file: File = None, overrides: Overrides = None, workers: Workers = None, example: Example = None
) -> None:
    """Print the MAP estimate and the Laplace approximation, without sampling."""
    from aquifer.report.terminal import print_laplace

    with plain_errors():
        file = _file_or_example(file, example)
        experiment = _load_and_account(file, overrides, is_example=bool(example))
        print_laplace(experiment.laplace(workers=workers), experiment.names)


@app.command()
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
        keys = ({"observations.period": period} if period else {}) | _parse_overrides(overrides)
        draft = draft_experiment(file, wells, outline, openings or [], keys)
        write_text(file, draft.text)
        assumed = ["", "It assumes steady flow through one aquifer, and that:"]
        print_remarks([*draft.notes, *assumed, *(f"- {t}" for t in draft.assumed)], draft.warnings)
        typer.echo(f"\nWrote {file}. Now: aquifer run {file}")


def main() -> None:
    """Run the command line."""
    # This must be set before numpy loads. Processes share the work, and idle threads would only
    # spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries make a million objects that stay, so the garbage collector need not keep
    # looking.
    gc.set_threshold(100_000)
    try:
        app(prog_name="aquifer")
    finally:
        gc.freeze()


def _prepare_helper() -> None:
    """Load all that a run will ask of a helper process, while it has nothing else to do."""
    import_module(PAGE_MODULE)
    import_module("aquifer.flow.loading").load_compiled()


def _file_or_example(file: Path | None, example: str | None) -> Path | None:
    from aquifer.config.examples import example_file

    if example is None:
        return file
    if file:
        raise aquifer.InputError(f"give the file {file} or --example {example}, but not both")
    return example_file(example)


def _load(file: Path | None, overrides: list[str] | None, is_example: bool) -> "aquifer.Experiment":
    from aquifer.config.examples import example_inputs

    if file and is_example:
        inputs = example_inputs(file, _parse_overrides(overrides))
        return aquifer.Experiment(inputs)
    return aquifer.load(file, overrides=_parse_overrides(overrides))


def _load_and_account(
    file: Path | None, overrides: list[str] | None, is_example: bool
) -> "aquifer.Experiment":
    """Load an experiment, and say at once how its files were read, so that a mistake
    costs no time.
    """
    from aquifer.report.terminal import print_remarks

    experiment = _load(file, overrides, is_example)
    print_remarks(experiment._problem.notes)
    return experiment


def _parse_overrides(overrides: list[str] | None) -> dict[str, Any]:
    from aquifer.config.settings import parse_override

    return dict(map(parse_override, overrides or []))


def _present(
    result: "aquifer.Result",
    folder: Path,
    workers: int | None,
    verbose: bool,
    shown: Sequence[str] = (),
) -> None:
    from aquifer._support.workers import parallel_map
    from aquifer.report.page import write_run_report
    from aquifer.report.terminal import print_result

    try:
        with parallel_map(workers, PAGE_MODULE) as map_tasks:
            write_run_report(result, folder / REPORT, map_tasks)
    finally:
        print_result(result, shown, verbose=verbose)
    if not verbose:
        typer.echo("For the error budget and the diagnostics, add --verbose or read the report.")
    typer.echo(f"Report: {folder / REPORT}")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise aquifer.InputError(f"--theta {text}: expected numbers, such as 1,-0.5") from None
