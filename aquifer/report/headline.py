"""The terminal and the report open with what was found, how sure it is, and whether to trust it.

Two kinds of uncertainty appear here, and a newcomer easily confuses them. The posterior sd says how
well the data determine an unknown, and more draws do not reduce it. A standard error says how well
the run has computed the posterior mean, and more draws do.
"""

from typing import Any

from aquifer.report.flow_tables import round_to
from aquifer.report.table import estimator_name, gain_note, has_budget, headline_unknowns
from aquifer.storage.rasters import site_attributes
from aquifer.storage.result import Result, derived_rows, theta_rows
from stein_cf.display import TextTable


def posterior_table(result: Result) -> TextTable:
    """Return each unknown's mean, sd and credible interval, beside any truth."""
    titles = ["", "mean", "sd", f"{_level(result)} credible interval"]
    rows = []
    for name, row in theta_rows(result).items():
        mean, sd, lower, upper = _rounded(row, "mean", "sd", "lower", "upper")
        truth = _rounded(row, "truth") if "truth" in row else []
        rows.append([name, mean, sd, f"{lower} to {upper}", *truth])
    if len(rows[0]) > len(titles):
        titles.append("truth")
    return TextTable("What the data say about each unknown", titles, rows)


def aquifer_table(result: Result) -> TextTable:
    """Return the values that a pumping test is read for, if the run has any."""
    titles = ["", "best fit", "mean", f"{_level(result)} credible interval"]
    rows = []
    for name, row in derived_rows(result).items():
        best, mean, lower, upper = (
            f"{row[key] or 0:.4g}" for key in ("map", "mean", "lower", "upper")
        )
        truth = [f"{row['truth']:.4g}"] if row.get("truth") is not None else []
        rows.append([_with_unit(name, result), best, mean, f"{lower} to {upper}", *truth])
    return TextTable("The aquifer", titles + ["truth"] * any(len(row) > 4 for row in rows), rows)


def _with_unit(name: str, result: Result) -> str:
    site = site_attributes(result.data)
    length, time = site.get("length_unit"), site.get("time_unit")
    units = {"transmissivity": f"{length}2/{time}", "conductivity": f"{length}/{time}"}
    units |= {"resistance": f"{time}", "boundary_distance": f"{length}"}
    return name.replace("_", " ") + (
        f" ({units[name]})" if length and time and name in units else ""
    )


def posterior_note(result: Result) -> str:
    """Say where the numbers of the `posterior_table` come from, and how they meet any truth."""
    text = (
        f"Each mean is from {estimator_name(result)}. The sd and the interval "
        "show how much the data leave uncertain."
    )
    rows = [row for row in theta_rows(result).values() if row.get("truth") is not None]
    if rows:
        inside = sum(row["lower"] <= row["truth"] <= row["upper"] for row in rows)
        text += f" The interval holds the truth for {inside} of {len(rows)}."
    return text


def verdict(result: Result) -> str:
    """Say whether the run can be trusted. Its warnings are to follow."""
    if count := len(result.warnings):
        these = "this warning" if count == 1 else f"these {count} warnings"
        return f"Do not rely on this run until you have dealt with {these}."
    solver = ", a finer solver changes little," if has_budget(result) else ""
    return f"This run passed its checks: the chains agree{solver} and the model fits the data."


def opening_sentences(result: Result) -> list[str]:
    """Return the same as the terminal's first screen, in a few sentences."""
    names = list(theta_rows(result))
    sentences = []
    for name, _, mean, interval, *_ in (aquifer := aquifer_table(result).rows):
        sentences.append(
            f"The {name} is about {mean}, and is {interval} with probability {_level(result)}."
        )
    for at in [] if aquifer else headline_unknowns(names, 3):
        row = theta_rows(result)[names[at]]
        mean, sd, lower, upper = _rounded(row, "mean", "sd", "lower", "upper")
        truth = f", and its true value is {_rounded(row, 'truth')[0]}" if "truth" in row else ""
        sentences.append(
            f"The posterior mean of {names[at]} is {mean}, with an sd of {sd}. It lies between "
            f"{lower} and {upper} with probability {_level(result)}{truth}."
        )
    if len(names) > len(sentences) and not aquifer:
        sentences.append(f"A table below has all {len(names)} unknowns.")
    sentences.append(f"The means are from {estimator_name(result)}.")
    return [*sentences, *gain_note(result)]


def _rounded(row: dict[str, Any], *keys: str) -> list[str]:
    """Round these numbers to the second digit of the posterior sd."""
    return [round_to(row[key], row["sd"]) for key in keys]


def _level(result: Result) -> str:
    return f"{100 * result.summary['level']:g}%"
