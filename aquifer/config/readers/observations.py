"""Measured heads and discharges."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aquifer._support.columns import check_inside, filled_names, read_columns
from aquifer.base import Array, InputError
from aquifer.site.site import Site

MOST_OBSERVATIONS = 2000
GARBLED = re.compile("[\xa1-\xff]{4}|\N{REPLACEMENT CHARACTER}")  # Another script, read as Latin.
NO_DATA = (-999, -9999, -99999)  # What loggers write for a missing head.


@dataclass(frozen=True)
class Observations:
    """Heads at named `points`, and discharges through the model's gauges, each with its sd."""

    points: Array
    heads: Array
    sd: Array
    names: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    discharges: Array = field(default_factory=lambda: np.empty(0))
    discharge_sd: Array = field(default_factory=lambda: np.empty(0))

    @property
    def values(self) -> Array:
        return np.concatenate([self.heads, self.discharges])


def even_wells(site: Site) -> Array:
    """Those of a grid over the extent that are inside: 6 by 6, or more until 18 are."""
    side = 6
    while True:
        unit = (np.indices((side, side)).reshape(2, -1).T + 1) / (side + 1)
        points = site.extent[0] + unit * (site.extent[1] - site.extent[0])
        if (inside := site.contains(points)).sum() >= 18:
            return points[inside]
        side += 1 + side // 10


def read_observations(
    path: Path,
    site: Site,
    noise: float,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    code_page: str | None = None,
) -> Observations:
    """Read columns x, y, head, and optionally name and sd, for which `noise` is the default."""
    table = read_columns(
        path, ("x", "y", "head"), ("sd", "name"), MOST_OBSERVATIONS, columns, sheet, code_page
    )
    points = np.column_stack([table.columns["x"], table.columns["y"]])
    heads, lines = table.columns["head"], np.array(table.lines)
    sd = table.columns.get("sd", np.full(len(heads), np.nan))
    whole = np.isfinite(points).all(axis=1) & np.isfinite(heads) & ~np.isin(heads, NO_DATA)
    if not whole.any():
        raise InputError(f"{path}: no row has values for all of x, y and head")

    check_inside(site, points[whole], [f"{path}, line {line}" for line in lines[whole]], "well")
    for row in np.flatnonzero(whole & (sd <= 0)):
        raise InputError(f"{path}, line {lines[row]}: sd is {sd[row]:g}, and must be positive")
    given = np.array(table.texts.get("name", [""] * len(heads)), dtype=object)[whole]
    names = filled_names(given, "well")

    warnings = []
    if len(skipped := lines[~whole]):
        listed = ", ".join(map(str, skipped[:10])) + (", ..." if len(skipped) > 10 else "")
        warnings.append(
            f"Skipped {len(skipped)} of {len(whole)} rows of {path.name} for a missing x, y or "
            f"head (line {listed}). Fill them in to use them."
        )
    if not code_page and (garbled := next(filter(GARBLED.search, names), None)):
        warnings.append(
            f"The name {garbled!r} in {path.name} looks misread. If so, save the file as UTF-8, "
            'or give its code page in observations.encoding, such as "cp1251".'
        )
    sd = np.nan_to_num(sd[whole], nan=noise)
    return Observations(points[whole], heads[whole], sd, names, tuple(warnings))
