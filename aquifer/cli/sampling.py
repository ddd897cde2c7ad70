"""These commands sample: one run, the rest of a run, or a whole study."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

import aquifer
from aquifer.cli.guards import advise_on_failure, destination, plain_errors, resumable
from aquifer.cli.options import (
    REPORT,
    Example,
    File,
    Folder,
    Out,
    Overrides,
    Overwrite,
    Scheduler,
    Verbose,
    Workers,
    file_or_example,
    load_and_account,
    parse_overrides,
)

PAGE_MODULE = "aquifer.report.page"  # This module imports all that a command asks of its helpers.
FEWEST_TO_SKETCH = 30  # A site with fewer unknowns is soon done, and needs no rough map.
NoReport = Annotated[
    bool,
    typer.Option(
        "--no-report",
        help="Stop once the estimates are saved. `aquifer resume` can make the rest later.",
    ),
]


def run(
    file: File = None,
    out: Out = None,
    overrides: Overrides = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
    example: Example = None,
    verbose: Verbose = False,
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Sample the posterior, estimate its means, and write a report."""
    from aquifer._support.workers import early_helpers

    with early_helpers(workers, partial(_prepare_helper, no_report)), plain_errors():
        from aquifer.config.examples import is_study

        file = file_or_example(file, example)
        if file and example and is_study(file):
            return study(file, out, overrides, workers, scheduler)
        experiment = load_and_account(file, overrides, is_example=bool(example))
        stem = file.stem if file else "reference"
        with destination(out, stem, (), overwrite) as folder, resumable(folder):

            def execute(progress: Any, answering: Any) -> "aquifer.Result":
                if not no_report:
                    answering = replace(answering, begins=partial(_sketch, experiment, folder))
                prepared = experiment._prepare_run(workers, progress, scheduler, answering)
                return prepared.in_folder(folder, overwrite=overwrite)

            _present(execute, folder, workers, verbose, no_report, experiment._problem.notes)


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
    scheduler: Scheduler = None,
    no_report: NoReport = False,
) -> None:
    """Continue an interrupted run from its checkpoint, or lengthen a finished one."""
    from aquifer.experiments.resuming import resume_run

    def execute(progress: Any, answering: Any) -> "aquifer.Result":
        changes = parse_overrides(overrides)
        return resume_run(folder, changes, use_copies, workers, progress, scheduler, answering)

    with plain_errors(), resumable(folder):
        _present(execute, folder, workers, verbose, no_report)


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
    scheduler: Scheduler = None,
    example: Example = None,
) -> None:
    """Run a grid of experiments, and compare them. Run again, it does only what is missing."""
    from aquifer.report.progress import progress_bars
    from aquifer.report.terminal import print_study
    from aquifer.study import study_folder

    with (
        plain_errors(),
        advise_on_failure("Finished runs are kept: the same command does the rest."),
    ):
        if (file := file_or_example(file, example)) is None:
            raise aquifer.InputError("give a study file, or --example priors_study")
        with progress_bars() as progress:
            result = aquifer.run_study(
                file,
                out=out,
                overrides=parse_overrides(overrides),
                workers=workers,
                client=scheduler,
                progress=progress,
            )
        print_study(result)
        typer.echo(f"Report: {study_folder(file, out) / REPORT}")
    if (result.table["failure"] != "").all():
        raise typer.Exit(1)


def _prepare_helper(no_report: bool) -> None:
    """Load all that a run will ask of a helper process, while it has nothing else to do."""
    import_module("aquifer.experiments.experiment")
    if not no_report:
        import_module(PAGE_MODULE)
        import_module("aquifer.flow.loading").load_compiled()


def _sketch(experiment: "aquifer.Experiment", folder: Path) -> None:
    """Draw a rough map, if the run is one of those that take a minute or more."""
    from aquifer._support.news import tell
    from aquifer.storage.formats import CHECKPOINT

    model, path = experiment.model, folder / CHECKPOINT / "rough_map.png"
    if not isinstance(model, aquifer.Darcy) or model.method != "finite-volume":
        return
    if experiment.dimension < FEWEST_TO_SKETCH or model.gradient_fault or not len(model.points):
        return
    from aquifer.report.rough_map import write_rough_map

    with suppress(ArithmeticError, aquifer.InputError):  # The run will meet any real fault itself.
        write_rough_map(experiment.posterior, model, path)
        tell(f"While you wait, there is a rough map in {path}")


def _present(
    execute: Callable[[Any, Any], "aquifer.Result"],
    folder: Path,
    workers: int | None,
    verbose: bool,
    no_report: bool,
    shown: Sequence[str] = (),
) -> None:
    """Call ``execute(progress, answering)``, and print each part of its answer when it comes."""
    from aquifer._support.workers import parallel_map
    from aquifer.experiments.run import Answering
    from aquifer.report.progress import progress_bars
    from aquifer.report.run_screen import RunScreen
    from aquifer.storage.formats import ONLY_ESTIMATES

    screen = RunScreen(shown, verbose=verbose)
    with progress_bars() as progress:

        def show(first: "aquifer.Result") -> None:
            with progress.paused():
                screen.print_estimates(first)
                if not no_report:
                    typer.echo("The predictions, the evidence and the report come next.")

        result = execute(progress, Answering(show, stops=no_report))
    screen.print_rest(result)
    if ONLY_ESTIMATES in result.summary:
        typer.echo(f"The estimates and the draws are in {folder}.")
        typer.echo(f"For the predictions, the evidence and the report: aquifer resume {folder}")
    elif not no_report:
        from aquifer.report.page import write_run_report

        if not verbose:
            typer.echo(
                "For the error budget and the diagnostics, add --verbose or read the report."
            )
        with parallel_map(workers, PAGE_MODULE) as map_tasks:
            write_run_report(result, folder / REPORT, map_tasks)
        typer.echo(f"Report: {folder / REPORT}")
