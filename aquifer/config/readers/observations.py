"""A table of measured heads."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aquifer.base import Array, InputError
from aquifer.config.readers.tables import read_columns, row_places
from aquifer.site.domain import Domain
from aquifer.site.points import MOST_POINTS, Points, name_points

GARBLED = re.compile("[\xa1-\xff]{4}|\N{REPLACEMENT CHARACTER}")  # Another script, read as Latin.
NO_DATA = (-999, -9999, -99999)  # What loggers write for a missing head.


@dataclass(frozen=True)
class Observations:
    """Heads at `wells`, each with its own sd or NaN; and doubts about the file."""

    wells: Points
    heads: Array
    sd: Array
    warnings: list[str]


def read_observations(
    path: Path,
    site: Domain,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    code_page: str | None = None,
) -> Observations:
    """Read columns x, y, head, and optionally name and sd."""
    table = read_columns(
        path, ("x", "y", "head"), ("sd", "name"), MOST_POINTS, columns, sheet, code_page
    )
    points = np.column_stack([table.columns["x"], table.columns["y"]])
    heads = table.columns["head"]
    lines = np.array(table.lines)
    sd = table.columns.get("sd", np.full(len(heads), np.nan))
    whole = np.isfinite(points).all(axis=1) & np.isfinite(heads) & ~np.isin(heads, NO_DATA)
    if not whole.any():
        raise InputError(f"{path}: no row has values for all of x, y and head")

    site.check_inside(points[whole], row_places(path, lines[whole].tolist()), "well")
    if np.any(whole & (sd <= 0)):
        row = np.argmax(whole & (sd <= 0))
        raise InputError(f"{path}, line {lines[row]}: sd is {sd[row]:g}, and must be positive")
    names = np.array(table.texts.get("name", [""] * len(heads)), dtype=object)
    wells = name_points(points[whole], names[whole], "well")

    warnings = []
    if not whole.all():
        skipped = lines[~whole]
        listed = ", ".join(map(str, skipped[:10])) + (", ..." if len(skipped) > 10 else "")
        warnings.append(
            f"Skipped {len(skipped)} of {len(whole)} rows of {path.name} for a missing x, y or "
            f"head (line {listed}). Fill them in to use them."
        )
    if not code_page and (garbled := next(filter(GARBLED.search, wells.names), None)):
        warnings.append(
            f"The name {garbled!r} in {path.name} looks misread. If so, save the file as UTF-8, "
            'or give its code page in observations.encoding, such as "cp1251".'
        )
    return Observations(wells, heads[whole], sd[whole], warnings)
