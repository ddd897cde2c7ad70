"""This draws a site's boundaries and pumped wells on a map. `site` is a group of a result."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from aquifer.base import Array
from aquifer.report.pictures.style import BLUE, GREEN, ORANGE, PURPLE, SKY

EDGES = {
    "head": ("fixed head", BLUE),
    "river": ("river", SKY),
    "drain": ("drain", ORANGE),
    "leakage": ("leaky area", GREEN),
    "flux": ("given flux", PURPLE),
}
PUMP: dict[str, Any] = {"marker": "v", "mfc": "white", "mec": "black", "ms": 7, "ls": "none"}


def rings_of(site: xr.Dataset) -> list[Array]:
    starts = np.flatnonzero(np.diff(site["ring"].values)) + 1
    return np.split(np.column_stack([site["x"], site["y"]]), starts)


def inner_lines(site: xr.Dataset) -> list[tuple[str, Array]]:
    """Return the kind and the vertices of each line, and of each area's edge."""
    if "inner_x" not in site:
        return []
    starts = np.flatnonzero(np.diff(site["inner_part"].values, prepend=-1))
    kinds = site["kind"].values[site["inner_owner"].values[starts]]
    lines = np.split(np.column_stack([site["inner_x"], site["inner_y"]]), starts[1:])
    return list(zip(kinds.tolist(), lines, strict=True))


def draw_conditions(ax: Axes, site: xr.Dataset) -> None:
    edges = np.vstack(
        [np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings_of(site)]
    )
    kinds = np.append(site["kind"].values, "no-flow")[site["owner"].values]
    inner = inner_lines(site)
    keys = []
    for kind, (label, colour) in EDGES.items():
        own = [*edges[kinds == kind], *(line for k, line in inner if k == kind)]
        if own:
            lines = LineCollection(own, color=colour, lw=2.5, capstyle="round")
            ax.add_collection(lines)
            keys.append(Line2D([], [], color=colour, lw=2.5, label=label))
    if "well_x" in site:
        keys += ax.plot(site["well_x"], site["well_y"], label="pump", zorder=4, **PUMP)
    # The legend goes under the axis's label, however low the map is.
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "borderaxespad": 4.2,
    }
    ax.legend(
        handles=keys,
        ncols=4 if len(keys) < 5 else 3,
        frameon=False,
        fontsize=8,
        columnspacing=1,
        **place,
    )
