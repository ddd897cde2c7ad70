"""The tables of estimates, as text that the terminal and the page share."""

import re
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
    "map": "#.5g",
    "truth": ".5g",
    "rhat": ".3f",
    "ess": ".0f",
}
TITLES = {"prior_sd": "prior sd", "map": "MAP", "rhat": "R-hat", "ess": "ESS"}


@dataclass(frozen=True)
class TextTable:
    caption: str
    titles: list[str]
    rows: list[list[str]]


def is_coefficient(name: str) -> bool:
    """Whether an entry of theta belongs to the field, and is not a further unknown."""
    return re.fullmatch(r"theta_\d+", name) is not None


def most_telling(names: list[str], count: int) -> list[int]:
    """The places of the first coefficients and, for up to half, of the first further unknowns."""
    first = sum(map(is_coefficient, names))
    further = min(len(names) - first, max(count // 2, count - first))
    return [*range(min(first, count - further)), *range(first, first + further)]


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
        few = len(names) <= MOST_NAMED
        listed = ", ".join(names) if few else _ranges(names, list(result.estimates))
        notes.append(f"The data do not inform {listed}: there the posterior repeats the prior.")
    return notes


def variance_note(kept: float | None) -> list[str]:
    return [] if kept is None else [f"The basis keeps {kept:.1%} of the field's prior variance."]


def _ranges(names: list[str], every: list[str]) -> str:
    """Some of the names, with each run of successive ones cut to its ends."""
    places = np.flatnonzero(np.isin(every, names))
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    return ", ".join(every[run[0]] + f" to {every[run[-1]]}" * (len(run) > 1) for run in runs)


def _compared(caption: str, estimates: dict[str, dict[str, Any]]) -> TextTable:
    rows = [[name, *(_cell(row, key) for key in ESTIMATORS)] for name, row in estimates.items()]
    return TextTable(caption, ["", *ESTIMATORS.values()], rows)


def _cell(row: dict[str, Any], prefix: str) -> str:
    mean, stderr = row[prefix + "mean"], row[prefix + "stderr"]
    if not prefix and (mean, stderr) == (row["mc_mean"], row["mc_stderr"]):
        return NO_GAIN
    return "n/a" if mean is None or stderr is None else with_error(mean, stderr)
