"""Measured heads."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aquifer.base import Array, InputError
from aquifer.flow.site import Site
from stein_cf.tables import read_table

MOST_OBSERVATIONS = 2000

REFERENCE_WELLS = np.array([(i / 7, j / 7) for i in range(1, 7) for j in range(1, 7)])


@dataclass(frozen=True)
class Observations:
    """Heads at `points`, each with independent Gaussian noise of standard deviation `sd`."""

    points: Array
    heads: Array
    sd: Array
    warnings: tuple[str, ...] = ()


def read_observations(path: Path, site: Site, noise: float) -> Observations:
    """Read columns x, y, head and optionally sd, for which `noise` is the default."""
    table = read_table(path, _columns, "x, y and head")
    if len(table.lines) > MOST_OBSERVATIONS:
        raise InputError(f"{path}: {len(table.lines)} rows; the limit is {MOST_OBSERVATIONS}")
    points = np.column_stack([table.columns["x"], table.columns["y"]])
    heads = table.columns["head"]
    sd = np.nan_to_num(table.columns.get("sd", np.full(len(heads), np.nan)), nan=noise)
    whole = np.isfinite(points).all(axis=1) & np.isfinite(heads)
    if not whole.any():
        raise InputError(f"{path}: no row has values for all of x, y and head")

    skipped = np.array(table.lines)[~whole]
    points, heads, sd, lines = (
        column[whole] for column in (points, heads, sd, np.array(table.lines))
    )
    for line, (x, y), inside, deviation in zip(
        lines, points, site.contains(points), sd, strict=True
    ):
        if not inside:
            (left, bottom), (right, top) = site.extent
            raise InputError(
                f"{path}, line {line}: the well at ({x:g}, {y:g}) is outside the domain, "
                f"which spans x = {left:g} to {right:g} and y = {bottom:g} to {top:g}"
            )
        if deviation <= 0:
            raise InputError(f"{path}, line {line}: sd is {deviation:g}, and must be positive")
    if not len(skipped):
        return Observations(points, heads, sd)
    listed = ", ".join(map(str, skipped[:10])) + (", ..." if len(skipped) > 10 else "")
    warning = (
        f"Skipped {len(skipped)} of {len(whole)} rows of {path.name} for a missing x, y or head "
        f"(line {listed}). Fill them in to use them."
    )
    return Observations(points, heads, sd, (warning,))


def _columns(names: list[str]) -> list[str]:
    return ["x", "y", "head"] + ["sd"] * ("sd" in names) if {"x", "y", "head"} <= set(names) else []
