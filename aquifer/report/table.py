"""The tables of estimates, as text that the terminal and the page share."""

from dataclasses import dataclass
from typing import Any

from aquifer.experiments.result import Result
from stein_cf.result import with_error

ESTIMATORS = {"mc_": "Monte Carlo", "split_": "paper's estimator", "": "control functional"}
STYLES = {"sd": "#.3g", "truth": "g", "rhat": ".3f", "ess": ".0f"}
TITLES = {"rhat": "R-hat", "ess": "ESS"}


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


def _compared(caption: str, estimates: dict[str, dict[str, Any]]) -> TextTable:
    rows = [[name, *(_cell(row, key) for key in ESTIMATORS)] for name, row in estimates.items()]
    return TextTable(caption, ["", *ESTIMATORS.values()], rows)


def _cell(row: dict[str, Any], prefix: str) -> str:
    mean, stderr = row[prefix + "mean"], row[prefix + "stderr"]
    if not prefix and (mean, stderr) == (row["mc_mean"], row["mc_stderr"]):
        return "not used"
    return "n/a" if mean is None or stderr is None else with_error(mean, stderr)
