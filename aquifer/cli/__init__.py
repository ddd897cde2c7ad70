"""This is the ``aquifer`` command. Its modules only parse arguments and print.

The numerical modules are imported inside the commands, so that ``--help`` answers at once.
"""

import gc
import os
from collections.abc import Callable

import typer

from aquifer.cli.decisions import safe_yield, scenario, sobol, worth
from aquifer.cli.model import laplace, prior, serve, solve
from aquifer.cli.results import compare, report, reweight
from aquifer.cli.sampling import resume, run, study
from aquifer.cli.starting import init, lessons

app = typer.Typer(
    help="Bayesian groundwater inversion with Stein control functionals.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
COMMANDS: dict[str, list[Callable[..., None]]] = {
    "To start": [init, lessons],
    "To sample": [run, resume, study],
    "To ask of a finished run": [scenario, safe_yield, worth, sobol, compare, reweight, report],
    "To use the model alone": [solve, prior, laplace, serve],
}
for panel, commands in COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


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
