"""A result's tables, for spreadsheets and map programs."""

from typing import Any

import numpy as np
import xarray as xr

from aquifer._support.columns import filled_names
from stein_cf.io.tables import table_text

TABLES = OBSERVATIONS, PREDICTIONS, RESIDUALS, MAP_TABLE = (
    "observations.csv",
    "predictions.csv",
    "residuals.csv",
    "maps.csv",
)
PREDICTED = ("x", "y", "mean", "stderr", "sd", "lower", "upper", "mc_mean", "mc_stderr")


def table_texts(summary: dict[str, Any], data: xr.DataTree) -> dict[str, str]:
    """The text of each table that the result has the numbers for."""
    wells, heads = data["constant_data"].to_dataset(), np.asarray(data["observed_data/head"])
    given = {
        "x": wells["x"],
        "y": wells["y"],
        "head": heads,
        "sd": wells["sd"].where(wells["sd"] > 0),
    }
    named = {"name": wells["name"]} if "name" in wells else {}
    numbered = not named or np.array_equal(named["name"], filled_names([""] * len(heads), "well"))
    texts = {OBSERVATIONS: _columns_text(given if numbered else given | named)}

    maps = data["maps"].to_dataset()
    inside = np.isfinite(maps["log_kappa_mean"].values)
    x, y = np.meshgrid(maps["x"], maps["y"])
    fields = {"x": x, "y": y, **{str(name): each.values for name, each in maps.items()}}
    texts[MAP_TABLE] = _columns_text({name: each[inside] for name, each in fields.items()})

    if "fit" in data:
        fit = {str(name): each for name, each in data["fit"].to_dataset().items()}
        places = {"x": wells["x"], "y": wells["y"], "observed": heads}
        texts[RESIDUALS] = _columns_text(named | places | {"residual": heads - fit["mean"]} | fit)
        rows = [
            [kind, name, *(row.get(key) for key in PREDICTED)]
            for kind, found in summary["predictions"].items()
            for name, row in found.items()
        ]
        texts[PREDICTIONS] = table_text(["quantity", "name", *PREDICTED], rows)
    return {name: marked(text) for name, text in texts.items()}


def marked(text: str) -> str:
    """With a byte-order mark if it has letters beyond ASCII, which Excel would else misread."""
    return text if text.isascii() else "\ufeff" + text


def _columns_text(columns: dict[str, Any]) -> str:
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return table_text(list(columns), rows)
