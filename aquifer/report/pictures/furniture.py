"""A map of a real place needs a scale bar, north, its coordinate system, and names."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import ScaledTranslation

from aquifer.base import Array

HALO: list[Any] = [withStroke(linewidth=2, foreground="white")]
LONGEST_NAME = 18
PUMP: dict[str, Any] = {"marker": "v", "mfc": "white", "mec": "black", "ms": 7, "ls": "none"}
MARK: dict[str, Any] = {"marker": "*", "mfc": "#F0E442", "mec": "black", "ms": 10, "ls": "none"}


class Labels:
    """This writes names beside points, and leaves out any that would cover another.

    Asking matplotlib for a text's size is slow, so we reckon each letter as 0.6 of the font's size.
    """

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self._taken: list[tuple[float, float, float, float]] = []

    @staticmethod
    def of(ax: Axes) -> "Labels":
        """Return the one set of labels that these axes have."""
        return vars(ax).setdefault("_aquifer_labels", Labels(ax))

    def claim(
        self, place: Array, width: float, height: float, shift: tuple[float, float] = (0, 0)
    ) -> bool:
        """Take this much room, centred `shift` from a place, if it is free. All are in points."""
        ax = self._ax
        # The layout is not yet made, and will leave the map a little smaller than it is now.
        x, y = 0.85 * 72 / ax.figure.dpi * ax.transData.transform(place) + shift
        for a, b, other_width, other_height in self._taken:
            if abs(x - a) < (width + other_width) / 2 and abs(y - b) < (height + other_height) / 2:
                return False
        self._taken.append((x, y, width, height))
        return True

    def write(self, names: Iterable[str], places: Array, size: float = 7, **style: Any) -> None:
        middle = np.mean(self._ax.get_xlim())
        for name, place in zip(names, places, strict=True):
            text, inward = name[:LONGEST_NAME], 1 if place[0] < middle else -1
            width = 0.6 * size * len(text) + 2
            for side, rise in ((inward, 6), (inward, -7), (-inward, 6), (-inward, -7)):
                if self.claim(place, width, size + 1, (side * (4 + width / 2), rise)):
                    self._ax.annotate(
                        text,
                        tuple(place),
                        (4 * side, rise),
                        textcoords="offset points",
                        ha="left" if side > 0 else "right",
                        va="center",
                        size=size,
                        parse_math=False,
                        path_effects=HALO,
                        zorder=6,
                        **style,
                    ).set_in_layout(False)
                    break


def name_places(ax: Axes, site: xr.Dataset) -> None:
    """Mark and name the places of the predictions, and the pumped wells."""
    pumps = site["source"].values.tolist() if "well_x" in site else []
    for prefix, axis, style in (("mark", "mark", MARK), ("well", "source", PUMP)):
        if f"{prefix}_x" in site:
            names = site[axis].values
            shown = ~np.isin(names, pumps if prefix == "mark" else [])
            places = np.column_stack([site[f"{prefix}_x"], site[f"{prefix}_y"]])[shown]
            (marks,) = ax.plot(*places.T, zorder=4, **style)
            marks.set_markersize(4 if len(places) > 20 else style["ms"])
            Labels.of(ax).write(names[shown][:20].tolist(), places[:20], 8, weight="bold")


def orient(ax: Axes, site: xr.Dataset) -> None:
    """Add a scale bar and an arrow for north under the map, and name the coordinate system."""
    unit, width = site.attrs.get("length_unit", ""), np.ptp(ax.get_xlim())
    power = 10 ** np.floor(np.log10(width / 4))
    length = power * max(step for step in (1, 2, 5) if step * power <= width / 4)
    text = f"{length / 1000:g} km" if unit == "m" and length >= 1000 else f"{length:,g} {unit}"
    below = ax.transAxes + ScaledTranslation(0, -27 / 72, ax.figure.dpi_scale_trans)
    style: dict[str, Any] = {"transform": below, "size": 7, "parse_math": False}
    bar = Line2D(
        [0, length / width], [0, 0], color="black", lw=2, marker="|", ms=7, transform=below
    )
    ax.add_artist(bar).set_clip_on(False)
    ax.annotate(
        text.strip(),
        (length / width / 2, 0),
        (0, -4),
        below,
        "offset points",
        ha="center",
        va="top",
        size=8,
    )
    system = system_name(site.attrs["crs"]) if "crs" in site.attrs else "local coordinates"
    north = "grid north" if "crs" in site.attrs else "north"
    ax.text(
        1,
        0,
        f"{north} \N{UPWARDS ARROW}\n{system}",
        ha="right",
        va="center_baseline",
        **style,
    )


def system_name(crs: str) -> str:
    """Return a code such as "EPSG:32612" as it is, or else the name at the start of a long text."""
    named = re.search(r'"([^"]+)"|\+proj=(\w+)', crs)
    return (named[1] or f"projection {named[2]}" if named else crs)[:32]
