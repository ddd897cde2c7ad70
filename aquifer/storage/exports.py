"""This writes a result's tables, for spreadsheets and map programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer.site.points import filled_names
from aquifer.storage.formats import (
    KFOLD,
    LEFT_OUT,
    MAP_TABLE,
    OBSERVATIONS,
    PREDICTIONS,
    READINGS,
    RESIDUALS,
)
from aquifer.storage.groups import AnyGroups
from aquifer.storage.observations import FITTED, stored_fits, stored_observations
from stein_cf.io import table_text

PREDICTION_COLUMNS = (
    "x",
    "y",
    "mean",
    "stderr",
    "sd",
    "lower",
    "upper",
    "mc_mean",
    "mc_stderr",
    "noisy_lower",
    "noisy_upper",
    "sd_stderr",
    "lower_stderr",
    "upper_stderr",
    "time",
    "below",
    "above",
)

Columns = dict[str, np.ndarray]


def table_texts(summary: dict[str, Any], data: AnyGroups) -> dict[str, str]:
    """Return the text of each table that the result has the numbers for.

    The `data` are its tree, or the plain groups of a first result.
    """
    table, fits = stored_observations(data), stored_fits(data)
    texts = _head_texts(table, fits) | _reading_texts(table, fits)
    if "maps" in data:
        texts[MAP_TABLE] = map_text(data["maps"].to_dataset())
    # Left-out tables have rows of every kind, so a name there includes its state.
    labelled = table | {"name": table["label"]}
    for group, file in (("loo", LEFT_OUT), ("kfold", KFOLD)):
        if group in data:
            found = {str(name): each for name, each in data[group].to_dataset().items()}
            texts[file] = _columns_text(
                _picked(labelled, "kind", "name", "x", "y", "observed") | found
            )
    if "predictions" in data:
        rows = [
            [kind, name, *(row.get(column) for column in PREDICTION_COLUMNS)]
            for kind, found in summary["predictions"].items()
            for name, row in found.items()
        ]
        texts[PREDICTIONS] = table_text(["quantity", "name", *PREDICTION_COLUMNS], rows)
    return {name: with_byte_order_mark(text) for name, text in texts.items()}


def frame_bytes(frame: Any) -> bytes:
    """Return a DataFrame's columns, as a CSV file."""
    text = table_text(list(frame.columns), frame.itertuples(index=False))
    return with_byte_order_mark(text).encode()


def with_byte_order_mark(text: str) -> str:
    """Add a byte order mark to a text with letters beyond ASCII, which Excel would otherwise
    misread.
    """
    return text if text.isascii() else "\ufeff" + text


def _head_texts(table: Columns, fits: dict[str, Columns]) -> dict[str, str]:
    """Return the tables of the observed heads, or of the values of the user's own model."""
    kind = "head" if "head" in table["kind"] else "value"
    rows = {key: column[table["kind"] == kind] for key, column in table.items()}
    if not (count := len(rows["kind"])):
        return {}
    places, named = (_picked(rows, "x", "y"), _picked(rows, "name")) if kind == "head" else ({}, {})
    columns = places | {kind: rows["observed"], "sd": np.where(rows["sd"] > 0, rows["sd"], np.nan)}
    unnamed = filled_names([""] * count, "well"), np.arange(count).astype(str)
    if not any(np.array_equal(rows["name"], each) for each in unnamed):
        columns |= named
    texts = {OBSERVATIONS: _columns_text(columns)}
    if kind in fits:
        texts[RESIDUALS] = _columns_text(named | places | _misfit(fits[kind]))
    return texts


def _reading_texts(table: Columns, fits: dict[str, Columns]) -> dict[str, str]:
    """Return the table of what was read in the further states."""
    rows = {key: column[table["kind"] == "reading"] for key, column in table.items()}
    if not len(rows["kind"]):
        return {}
    times = ["time"] if np.isfinite(rows["time"]).any() else []
    columns = _picked(rows, "state", "quantity", "name", "x", "y", *times, "observed")
    return {
        READINGS: _columns_text(
            columns | _misfit(fits["reading"]) if "reading" in fits else columns
        )
    }


def _misfit(fit: Columns) -> Columns:
    residuals = {"observed": fit["observed"], "residual": fit["observed"] - fit["mean"]}
    return residuals | _picked(fit, *FITTED, "noise")


def _picked(table: Columns, *keys: str) -> Columns:
    return {key: table[key] for key in keys}


def map_text(maps: xr.Dataset) -> str:
    """Return a row for each point of the grid that is on the site."""
    inside = np.any([np.isfinite(each.values) for each in maps.values()], axis=0)
    x, y = np.meshgrid(maps["x"], maps["y"])
    fields = {"x": x, "y": y, **{str(name): each.values for name, each in maps.items()}}
    return _columns_text({name: each[inside] for name, each in fields.items()})


def _columns_text(columns: dict[str, Any]) -> str:
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return table_text(list(columns), rows)
