"""A result's tables, for spreadsheets and map programs."""

from typing import Any

import numpy as np
import xarray as xr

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
from aquifer.storage.layout import observations_in
from stein_cf.io import table_text

PREDICTED = (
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
)


def table_texts(summary: dict[str, Any], data: xr.DataTree) -> dict[str, str]:
    """The text of each table that the result has the numbers for."""
    texts = _head_texts(data) | _reading_texts(data)
    if "maps" in data:
        texts[MAP_TABLE] = _map_text(data["maps"].to_dataset())
    for group, file in (("loo", LEFT_OUT), ("kfold", KFOLD)):
        if group in data:
            found = {str(name): each for name, each in data[group].to_dataset().items()}
            texts[file] = _columns_text(observations_in(data) | found)
    if "predictions" in data:
        rows = [
            [kind, name, *(row.get(column) for column in PREDICTED)]
            for kind, found in summary["predictions"].items()
            for name, row in found.items()
        ]
        texts[PREDICTIONS] = table_text(["quantity", "name", *PREDICTED], rows)
    return {name: with_byte_order_mark(text) for name, text in texts.items()}


def frame_bytes(frame: Any) -> bytes:
    """A DataFrame's columns, as a CSV file."""
    text = table_text(list(frame.columns), frame.itertuples(index=False))
    return with_byte_order_mark(text).encode()


def with_byte_order_mark(text: str) -> str:
    """If it has letters beyond ASCII, which Excel would else misread."""
    return text if text.isascii() else "\ufeff" + text


def _head_texts(data: xr.DataTree) -> dict[str, str]:
    """Of the heads in the site's own state, or of the values of the user's own model."""
    given = data["constant_data"].to_dataset()
    key = "head" if "head" in data["observed_data"] else "value"
    if key not in data["observed_data"]:
        return {}
    observed = np.asarray(data[f"observed_data/{key}"])
    places = {axis: given[axis] for axis in ("x", "y") if axis in given}
    named = {"name": given["name"]} if "name" in given else {}
    columns = places | {key: observed, "sd": given["sd"].where(given["sd"] > 0)}
    numbered = not named or np.array_equal(
        named["name"], filled_names([""] * len(observed), "well")
    )
    texts = {OBSERVATIONS: _columns_text(columns if numbered else columns | named)}
    if "fit" in data:
        texts[RESIDUALS] = _columns_text(named | places | _misfit(observed, data["fit"]))
    return texts


def _reading_texts(data: xr.DataTree) -> dict[str, str]:
    """Of the further states."""
    if "reading" not in data["observed_data"]:
        return {}
    keys = ("state", "quantity", "name", "x", "y")
    columns: dict[str, Any] = {key: data[f"constant_data/reading_{key}"] for key in keys}
    columns["observed"] = observed = np.asarray(data["observed_data/reading"])
    if "reading_fit" in data:
        columns |= _misfit(observed, data["reading_fit"])
    return {READINGS: _columns_text(columns)}


def _misfit(observed: np.ndarray, group: Any) -> dict[str, Any]:
    fit = {str(name): each for name, each in group.to_dataset().items()}
    return {"observed": observed, "residual": observed - fit["mean"]} | fit


def _map_text(maps: xr.Dataset) -> str:
    inside = np.isfinite(maps["log_kappa_mean"].values)
    x, y = np.meshgrid(maps["x"], maps["y"])
    fields = {"x": x, "y": y, **{str(name): each.values for name, each in maps.items()}}
    return _columns_text({name: each[inside] for name, each in fields.items()})


def _columns_text(columns: dict[str, Any]) -> str:
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return table_text(list(columns), rows)
