"""This makes the tables of predictions, of residuals and of the water balance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer.darcy.scale import SCALELESS
from aquifer.forward.chances import chance_in_words, chance_text
from aquifer.forward.maps import WORST_IMBALANCE
from aquifer.report.table import has_scores, has_site
from aquifer.storage.observations import stored_fits
from aquifer.storage.result import Result
from stein_cf.display import TextTable
from stein_cf.result import with_error

# A user's own model may have thousands of residuals. A table shows this many, and the CSV file all.
MOST_RESIDUALS = 100
PREDICTION_WORDING = {
    "probability": "chance that {}",
    "drawdown": "drawdown at {}",
    "head": "head at {}",
    "log_kappa": "log kappa at {}",
    "discharge": "discharge of {}",
    "depletion": "fall in the discharge of {}",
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


def label_of_prediction(kind: str, name: str, row: Mapping[str, Any]) -> str:
    for side in ("below", "above") if kind == "probability" else ():
        if row.get(side) is not None:
            name = f"{name.removesuffix(f' {side}')} is {side} {row[side]:.10g}"
    return PREDICTION_WORDING[kind].format(name)


def lacks_scale(result: Result) -> bool:
    """Tell whether the run has warned that nothing fixes the scale of kappa and of the flows."""
    return any(SCALELESS in text for text in result.warnings)


def has_sound_flows(result: Result) -> bool:
    """Tell whether the discharges and the water balance mean anything, by the run's warnings."""
    imbalance = result.summary["diagnostics"].get("imbalance") or 0
    return not lacks_scale(result) and imbalance <= WORST_IMBALANCE


def prediction_table(result: Result, *, asked_only: bool = False) -> TextTable:
    """Return the predictions, but for flows that were simply given, or that mean nothing.

    A run predicts its discharges and sources unasked, and `asked_only` leaves those out.
    """
    left_out = ["discharge", "source", "unknown"] if asked_only else []
    left_out += [] if has_sound_flows(result) else ["discharge", "source"]
    left_out += ["log_kappa", "travel_time"] if lacks_scale(result) else []
    method = "the default control functional (auto)" if has_scores(result) else "plain Monte Carlo"
    shown = {kind: rows for kind, rows in result.predictions.items() if kind not in left_out}
    return table_of_predictions(f"Predictions, by {method}", shown, result.summary.get("level", 0))


def table_of_predictions(caption: str, predictions: Mapping[str, Any], level: float) -> TextTable:
    rows = [
        (label_of_prediction(kind, name, row), row)
        for kind in PREDICTION_WORDING
        for name, row in predictions.get(kind, {}).items()
        if not is_given(kind, row)
    ]
    titles = ["", "mean", f"{100 * level:g}% interval"]
    titles += ["truth"] * any("truth" in row for _, row in rows)
    cells = []
    for label, row in rows:
        cells.append([label, *_numbers_of(row)][: len(titles)])
        if "noisy_lower" in row:
            # These digits follow the measurement's own spread, which may far exceed the head's.
            spread = ((row["noisy_upper"] or 0) - (row["noisy_lower"] or 0)) / 3
            ends = (round_to(row[key], spread) for key in ("noisy_lower", "noisy_upper"))
            mean = round_to(row["noisy_mean"], spread) if "noisy_mean" in row else ""
            cells.append(["measured there", mean, " to ".join(ends), ""][: len(titles)])
    return TextTable(caption, titles, cells)


def _numbers_of(row: Mapping[str, Any]) -> list[str]:
    """Return a prediction's mean, its interval and any truth."""
    if row.get("is_probability"):
        interval = f"{chance_text(row['lower'])} to {chance_text(row['upper'])}"
        return [chance_in_words(row), interval, {0: "no", 1: "yes"}.get(row.get("truth", ""), "")]
    scale = row["sd"]
    if row["mean"] and (scale or 0) + (row["stderr"] or 0) < 1e-9 * abs(row["mean"]):
        return [f"{row['mean']:.6g}", "certain", f"{row.get('truth') or 0:.6g}"]
    return [
        with_error(row["mean"], row["stderr"]),
        f"{round_to(row['lower'], scale)} to {round_to(row['upper'], scale)}",
        round_to(row.get("truth"), scale),
    ]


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


def sound_balance(result: Result) -> list[dict[str, Any]]:
    """Return the flowing terms of a run's balance, or none if a warning calls it meaningless."""
    return flowing_terms(result.summary.get("balance", [])) if has_sound_flows(result) else []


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
    is_none = kind == "depletion" and row["mean"] == 0
    return is_constant and (kind in ("source", "discharge") or is_none)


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
