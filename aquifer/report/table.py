"""The table of estimates, as text that the terminal and the page share."""

import math

from aquifer.experiments.result import Result


def estimates_table(result: Result) -> tuple[list[str], list[list[str]]]:
    """The column titles, and a row for each coefficient."""
    known = "truth" in next(iter(result.estimates.values()))
    titles = ["", "Monte Carlo", "control functional", "sd", "R-hat", "ESS"] + ["truth"] * known
    rows = [
        [
            name,
            with_error(row["mc_mean"], row["mc_stderr"]),
            "not used"
            if result.summary["method"] == "mc"
            else with_error(row["mean"], row["stderr"]),
            _formatted(row["sd"], "#.3g"),
            _formatted(row["rhat"], ".3f"),
            _formatted(row["ess"], ".0f"),
        ]
        + ([f"{row['truth']:g}"] if known else [])
        for name, row in result.estimates.items()
    ]
    return titles, rows


def with_error(value: float, error: float) -> str:
    """A value and its error, both to the error's second significant digit."""
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 12) if error > 0 else 4
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _formatted(value: float | None, style: str) -> str:
    return "n/a" if value is None else format(value, style)
