"""This draws a site's boundaries and pumped wells on a map. `site` is a group of a result."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from aquifer.base import Array
from aquifer.report.pictures.furniture import MARK, PUMP
from aquifer.report.pictures.style import BLUE, GREEN, ORANGE, PURPLE, SKY

EDGES = {
    "head": ("fixed head", BLUE),
    "river": ("river", SKY),
    "drain": ("drain", ORANGE),
    "leakage": ("leaky area", GREEN),
    "flux": ("given flux", PURPLE),
}


def inside_of(site: xr.Dataset) -> Path:
    rings = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings_of(site)]
    return Path.make_compound_path(*rings)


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
    ax.add_artist(PathPatch(inside_of(site), facecolor="white", lw=0, zorder=0.6))
    for kind, (label, colour) in EDGES.items():
        on_edge, inside = list(edges[kinds == kind]), [line for k, line in inner if k == kind]
        # An edge's line lies under the map, so that only its outer half shows and it hides nothing.
        # A fixed head is often a short reach, so it goes above the others.
        order = 0.55 if kind == "head" else 0.5
        ax.add_collection(
            LineCollection(on_edge, color=colour, lw=5, capstyle="round", zorder=order)
        )
        ax.add_collection(LineCollection(inside, color=colour, lw=1.3, capstyle="round"))
        if on_edge or inside:
            keys.append(Line2D([], [], color=colour, lw=2.5, label=label))
    if "well_x" in site:
        keys.append(Line2D([], [], label="pump", **PUMP))
    if "mark_x" in site:
        keys.append(Line2D([], [], label="prediction", **MARK))
    # The legend goes under the axis's label, however low the map is.
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "borderaxespad": 5.4,
    }
    ax.legend(
        handles=keys,
        ncols=4 if len(keys) < 5 else 3,
        frameon=False,
        fontsize=8,
        columnspacing=1,
        **place,
    )
