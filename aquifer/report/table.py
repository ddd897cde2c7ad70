"""The tables of estimates, as text that the terminal and the page share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer.experiments.result import Result
from stein_cf.result import with_error

MOST_NAMED = 6
NO_GAIN = "no gain"
ESTIMATORS = {"": "control functional", "mc_": "Monte Carlo", "split_": "paper's estimator"}
STYLES = {
    "prior_sd": "#.3g",
    "sd": "#.3g",
    "map": ".3f",
    "truth": ".4g",
    "rhat": ".3f",
    "ess": ".0f",
}
TITLES = {"prior_sd": "prior sd", "map": "MAP", "rhat": "R-hat", "ess": "ESS"}


@dataclass(frozen=True)
class TextTable:
    caption: str
    titles: list[str]
    rows: list[list[str]]


def result_tables(result: Result) -> list[TextTable]:
    """The draws, the variances and the means, each with a row for every coefficient."""
    keys = [key for key in STYLES if key in next(iter(result.estimates.values()))]
    draws = [
        [name, *("n/a" if row[key] is None else format(row[key], STYLES[key]) for key in keys)]
        for name, row in result.estimates.items()
    ]
    return [
        TextTable("Draws", ["", *(TITLES.get(key, key) for key in keys)], draws),
        _compared("Posterior variances", result.variances),
        _compared("Posterior means", result.estimates),
    ]


def prior_notes(result: Result) -> list[str]:
    """What the basis keeps, and what the data leave untouched."""
    notes = variance_note(result.summary["prior"]["variance_kept"])
    if names := result.summary["prior"]["uninformed"]:
        listed = ", ".join(names) if len(names) <= MOST_NAMED else _ranges(names)
        notes.append(f"The data do not inform {listed}: there the posterior repeats the prior.")
    return notes


def variance_note(kept: float | None) -> list[str]:
    return [] if kept is None else [f"The basis keeps {kept:.1%} of the field's prior variance."]


def _ranges(names: list[str]) -> str:
    numbers = np.array([int(name.removeprefix("theta_")) for name in names])
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"theta_{run[0]}" + f" to theta_{run[-1]}" * (len(run) > 1) for run in runs)


def _compared(caption: str, estimates: dict[str, dict[str, Any]]) -> TextTable:
    rows = [[name, *(_cell(row, key) for key in ESTIMATORS)] for name, row in estimates.items()]
    return TextTable(caption, ["", *ESTIMATORS.values()], rows)


def _cell(row: dict[str, Any], prefix: str) -> str:
    mean, stderr = row[prefix + "mean"], row[prefix + "stderr"]
    if not prefix and (mean, stderr) == (row["mc_mean"], row["mc_stderr"]):
        return NO_GAIN
    return "n/a" if mean is None or stderr is None else with_error(mean, stderr)
