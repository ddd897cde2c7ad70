"""This makes the tables of predictions, of residuals and of the water balance."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from aquifer.report.table import has_site
from aquifer.storage.observations import stored_fits
from aquifer.storage.result import Result
from stein_cf.display import TextTable
from stein_cf.result import with_error

# A user's own model may have thousands of residuals. A table shows this many, and the CSV file all.
MOST_RESIDUALS = 100
PREDICTION_WORDING = {
    "head": "head at {}",
    "log_kappa": "log kappa at {}",
    "discharge": "discharge of {}",
    "travel_time": "travel time from {}",
    "capture": "chance of the path from {}",
    "function": "{}",
    "forecast": "{}",
    "unknown": "{}",
    "source": "inflow from {}",
}
# Each kind of observation has a caption for its residuals, and a title for its column of names.
RESIDUAL_TITLES = {
    "head": ("Heads, worst fit first", "well"),
    "reading": ("Readings in further states, worst fit first", "well"),
    "discharge": ("Discharges", "boundary"),
    "log_kappa": ("Measured log kappa", "test"),
    "value": ("The observations that are fitted worst", "index"),
}


def prediction_table(result: Result, *, asked_only: bool = False) -> TextTable:
    """Return the predictions, but for flows that were simply given.

    A run predicts its discharges and sources unasked, and `asked_only` leaves those out.
    """
    unasked = ("discharge", "source", "unknown") if asked_only else ()
    rows = [
        (form.format(name), _chance(row) if kind == "capture" else row)
        for kind, form in PREDICTION_WORDING.items()
        for name, row in result.predictions.get(kind, {}).items()
        if not (is_given(kind, row) or kind in unasked)
    ]
    method = (
        "the default control functional (auto)"
        if "score" in result.data["sample_stats"]
        else "plain Monte Carlo"
    )
    table = _intervals(f"Predictions, by {method}", rows, result)
    cells = []
    for own, (_, row) in zip(table.rows, rows, strict=True):
        cells.append(own)
        if "noisy_lower" in row:
            # These digits follow the measurement's own spread, which may far exceed the head's.
            spread = ((row["noisy_upper"] or 0) - (row["noisy_lower"] or 0)) / 3
            ends = (round_to(row[key], spread) for key in ("noisy_lower", "noisy_upper"))
            mean = round_to(row["noisy_mean"], spread) if "noisy_mean" in row else ""
            cells.append(["measured there", mean, " to ".join(ends), ""][: len(own)])
    return replace(table, rows=cells)


def residual_tables(result: Result) -> list[TextTable]:
    """Return a table for each kind of observation, with the worst fit first."""
    tables = []
    for kind, fit in stored_fits(result.data).items():
        caption, noun = RESIDUAL_TITLES.get(kind, (f"Observations of {kind}", "name"))
        columns = {key: fit[key] for key in ("state", "quantity") if any(fit["state"])}
        columns[noun] = fit["name"]
        if np.isfinite(fit["time"]).any():
            columns["time"] = np.array([f"{time:.4g}".replace("nan", "") for time in fit["time"]])
        if has_site(result) and np.isfinite(fit["x"]).all():
            places = np.column_stack([fit["x"], fit["y"]])
            texts = coordinate_texts(places, result.data["maps"].to_dataset())
            columns["x"], columns["y"] = np.transpose(texts)
        labels = np.column_stack(list(columns.values())).tolist()
        numbers = fit["observed"], fit["mean"], fit["noise"]
        table = _residuals(caption, list(columns), labels, *numbers)
        tables.append(
            table
            if has_site(result) and "time" not in columns
            else replace(table, rows=table.rows[:MOST_RESIDUALS])
        )
    return tables


def has_fit(result: Result) -> bool:
    return "fit" in result.data or "reading_fit" in result.data


def coordinate_texts(points: np.ndarray, maps: xr.Dataset) -> list[list[str]]:
    """Format coordinates to about a thousandth of the maps' width, and at least to the unit."""
    width = max(np.ptp(maps[axis].values) for axis in "xy")
    decimals = max(3 - int(np.floor(np.log10(width))), 0)
    return [[f"{value:.{decimals}f}" for value in point] for point in points]


def flowing_terms(terms: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return the terms of a balance through which any water passes."""
    return [term for term in terms if term["inflow"] or term["outflow"]]


def balance_table(terms: list[dict[str, Any]]) -> TextTable:
    total = {side: sum(term[side] for term in terms) for side in ("inflow", "outflow")}
    rows = [
        [term["name"], term["kind"], *(round_to(term[side], total[side] / 100) for side in total)]
        for term in [*terms, {"name": "total", "kind": "", **total}]
    ]
    return TextTable("Water balance", ["", "kind", "in", "out"], rows if terms else [])


def is_given(kind: str, row: dict[str, Any]) -> bool:
    """Tell whether this is a flow that the data have no say in. The water balance shows those."""
    is_constant = row["upper"] - row["lower"] <= 1e-9 * abs(row["mean"])
    return kind in ("source", "discharge") and is_constant


def _chance(row: dict[str, Any]) -> dict[str, Any]:
    """Give a probability an "sd" by which it is rounded to suit the width of its interval."""
    return row | {"sd": max(row["upper"] - row["lower"], 0.01)}


def _intervals(caption: str, rows: list[tuple[str, dict[str, Any]]], result: Result) -> TextTable:
    titles = ["", "mean", f"{100 * result.summary.get('level', 0):g}% interval"]
    cells = [
        [
            name,
            with_error(row["mean"], row["stderr"]),
            f"{round_to(row['lower'], row['sd'])} to {round_to(row['upper'], row['sd'])}",
        ]
        for name, row in rows
    ]
    if any("truth" in row for _, row in rows):
        titles.append("truth")
        for each, (_, row) in zip(cells, rows, strict=True):
            each.append(round_to(row["truth"], row["sd"]))
    return TextTable(caption, titles, cells)


def _residuals(
    caption: str, titles: list[str], labels: list[list[str]], *numbers: np.ndarray
) -> TextTable:
    observed, predicted, noise = numbers
    columns = np.column_stack([observed, predicted, observed - predicted, noise])
    rows = [
        [*labels[at], *(round_to(value, noise[at]) for value in columns[at])]
        for at in np.argsort(-np.abs(columns[:, 2]) / noise)
    ]
    return TextTable(caption, [*titles, "observed", "predicted", "residual", "noise"], rows)


def round_to(value: float | None, scale: float | None) -> str:
    """Round a value to the second digit of the `scale`."""
    if not value:
        return "n/a" if value is None else "0"
    return with_error(value, scale or 0).partition(" ")[0]
