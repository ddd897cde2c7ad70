"""The tables of estimates, as text that the terminal and the page share."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from aquifer.storage.result import Result
from stein_cf.display import TextTable
from stein_cf.result import Estimate, with_error

MOST_NAMED = 6
NO_GAIN = "(no gain)"
ESTIMATORS = {"": "control functional", "mc_": "Monte Carlo", "split_": "paper's estimator"}
BUDGET = {
    "sampling_error": ("sampling error", "#.2g"),
    "solver_error": ("solver error", "#.2g"),
    "solver_shift": ("solver shift", "+#.2g"),
    "correction": ("correction", "+#.2g"),
}
BUDGET_NOTE = (
    "The solver shift is how far discretisation moved each mean, and the correction is what was "
    "added to the control functional's to undo that. The solver error is what may be left."
)
DRAWS = {
    "prior_sd": ("prior sd", "#.3g"),
    "sd": ("sd", "#.3g"),
    "map": ("MAP", "#.5g"),
    "truth": ("truth", ".5g"),
    "rhat": ("R-hat", ".3f"),
    "ess": ("ESS", ".0f"),
}


def is_coefficient(name: str) -> bool:
    """Whether an entry of theta belongs to the field, and is not a further unknown."""
    return re.fullmatch(r"theta_\d+", name) is not None


def most_telling(names: list[str], count: int) -> list[int]:
    """The places of the first coefficients and, for up to half, of the first further unknowns."""
    first = sum(map(is_coefficient, names))
    further = min(len(names) - first, max(count // 2, count - first))
    return [*range(min(first, count - further)), *range(first, first + further)]


def result_tables(result: Result) -> list[TextTable]:
    """The draws, the variances, any error budget and the means, with a row for each coefficient."""
    budget = [_numbers("Error budget of the means", result, BUDGET)] if has_budget(result) else []
    return [
        _numbers("Draws", result, DRAWS),
        _compared("Posterior variances", result.variances),
        *budget,
        _compared("Posterior means", result.estimates),
    ]


def further_table(estimates: Mapping[str, Estimate]) -> TextTable:
    """Means that were estimated again, with a column for each estimate."""
    columns = [map(with_error, each.mean, each.stderr) for each in estimates.values()]
    rows = zip(next(iter(estimates.values())).names, *columns, strict=True)
    return TextTable("Means by other estimators", ["", *estimates], list(map(list, rows)))


def further_warnings(estimates: Mapping[str, Estimate]) -> list[str]:
    return [f"{name}: {text}" for name, each in estimates.items() for text in each.warnings]


def has_budget(result: Result) -> bool:
    return "solver" in result.summary


def target_note(result: Result) -> list[str]:
    target = result.summary.get("target") or {"met": False}
    return (
        [f"Every mean's error is below {target['error']:g}, the target."] if target["met"] else []
    )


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


def _numbers(caption: str, result: Result, columns: dict[str, tuple[str, str]]) -> TextTable:
    """Those of the columns, each with its title and its format, that the result has."""
    keys = [key for key in columns if key in next(iter(result.estimates.values()))]
    rows = [
        [name, *("n/a" if row[key] is None else format(row[key], columns[key][1]) for key in keys)]
        for name, row in result.estimates.items()
    ]
    return TextTable(caption, ["", *(columns[key][0] for key in keys)], rows)


def _compared(caption: str, estimates: dict[str, dict[str, Any]]) -> TextTable:
    rows = [[name, *(_cell(row, key) for key in ESTIMATORS)] for name, row in estimates.items()]
    return TextTable(caption, ["", *ESTIMATORS.values()], rows)


def _cell(row: dict[str, Any], prefix: str) -> str:
    mean, stderr = row[prefix + "mean"], row[prefix + "stderr"]
    plain = not prefix and mean == row["mc_mean"] + (row.get("correction") or 0)
    return with_error(mean, stderr) + f" {NO_GAIN}" * plain
