"""The tables of predictions, of residuals and of the water balance."""

from typing import Any

import numpy as np

from aquifer.report.table import is_coefficient
from aquifer.storage.result import Result
from stein_cf.display import TextTable
from stein_cf.result import with_error

KINDS = {
    "head": "head at {}",
    "log_kappa": "log kappa at {}",
    "discharge": "discharge of {}",
    "function": "{}",
    "unknown": "{}",
    "source": "inflow from {}",
}


def prediction_table(result: Result) -> TextTable:
    """The predictions and the further unknowns, but not those that were simply given."""
    found = result.predictions
    rows = [
        (form.format(name), row)
        for kind, form in KINDS.items()
        for name, row in found.get(kind, {}).items()
        if not _given(kind, row)
    ]
    logs = {f"log_{name}" for name in found.get("unknown", ())}
    rows += [
        each
        for each in result.estimates.items()
        if not (is_coefficient(each[0]) or each[0] in logs)
    ]
    truth = any("truth" in row for _, row in rows)
    interval = f"{100 * result.summary.get('level', 0):g}% interval"
    cells = [
        [
            name,
            with_error(row["mean"], row["stderr"]),
            f"{_rounded(row['lower'], row['sd'])} to {_rounded(row['upper'], row['sd'])}",
            *([_rounded(row["truth"], row["sd"])] if truth else []),
        ]
        for name, row in rows
    ]
    return TextTable("Predictions", ["", "mean", interval, *["truth"] * truth], cells)


def residual_tables(result: Result) -> list[TextTable]:
    """The wells, worst first, and any measured discharges."""
    if "fit" not in result.data:
        return []
    given, observed, fit = (
        result.data[n].to_dataset() for n in ("constant_data", "observed_data", "fit")
    )
    places = zip(given["name"].values, given["x"].values, given["y"].values, strict=True)
    wells = [[str(name), f"{x:.8g}", f"{y:.8g}"] for name, x, y in places]
    numbers = observed["head"].values, fit["mean"].values, fit["noise"].values
    tables = [_residuals("Heads, worst fit first", ["well", "x", "y"], wells, *numbers)]
    if "discharge" in observed:
        names = given["boundary"].values.tolist()
        means = np.array([result.predictions["discharge"][name]["mean"] for name in names])
        numbers = observed["discharge"].values, means, given["discharge_sd"].values
        tables.append(_residuals("Discharges", ["boundary"], [[name] for name in names], *numbers))
    return tables


def flowing(terms: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The terms of a balance through which any water passes."""
    return [term for term in terms if term["inflow"] or term["outflow"]]


def balance_table(terms: list[dict[str, Any]]) -> TextTable:
    total = {side: sum(term[side] for term in terms) for side in ("inflow", "outflow")}
    rows = [
        [term["name"], term["kind"], *(_rounded(term[side], total[side] / 100) for side in total)]
        for term in [*terms, {"name": "total", "kind": "", **total}]
    ]
    return TextTable("Water balance", ["", "kind", "in", "out"], rows if terms else [])


def _given(kind: str, row: dict[str, Any]) -> bool:
    """Whether this is a flow that the data have no say in. The water balance shows those."""
    return kind in ("source", "discharge") and row["upper"] - row["lower"] <= 1e-9 * abs(
        row["mean"]
    )


def _residuals(
    caption: str, titles: list[str], labels: list[list[str]], *numbers: np.ndarray
) -> TextTable:
    observed, predicted, noise = numbers
    columns = np.column_stack([observed, predicted, observed - predicted, noise])
    rows = [
        [*labels[at], *(_rounded(value, noise[at]) for value in columns[at])]
        for at in np.argsort(-np.abs(columns[:, 2]) / noise)
    ]
    return TextTable(caption, [*titles, "observed", "predicted", "residual", "noise"], rows)


def _rounded(value: float | None, scale: float | None) -> str:
    """To the second digit of the scale."""
    if not value:
        return "n/a" if value is None else "0"
    return with_error(value, scale or 0).partition(" ")[0]
