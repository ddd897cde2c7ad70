"""Maps are made of these contours, outlines, flow lines and wells. `site` is a group of a
result.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from aquifer.base import Array
from aquifer.report.pictures.conditions import draw_conditions, inner_lines, rings_of
from aquifer.report.pictures.style import COLOURS, RED, Size
from aquifer.site.properties.raster import fill_gaps
from aquifer.storage.rasters import head_unit

MOST_LABELLED = 3
ROUND = [1, 2, 5, 10]  # Contours and ticks are these round steps apart.
HALO: list[Any] = [withStroke(linewidth=2, foreground="white")]
RISES = (4, -11, 16, -23)  # A well's name is tried at each of these heights above it, in points.


def map_size(maps: xr.Dataset) -> Size:
    """Return the right size for one of these maps, with its colour bar."""
    shape = np.ptp(maps["y"].values) / np.ptp(maps["x"].values)
    return 5.2, float(np.clip(1.1 + 3.3 * shape, 2.6, 4.2 if shape < 1.2 else 5.5))


def contours(
    ax: Axes, field: xr.DataArray, site: xr.Dataset | None, *, filled: bool = True, **style: Any
) -> ContourSet:
    """Draw contours that reach the outline, though the grid stops short of it, and go no
    further.
    """
    values = np.nan_to_num(fill_gaps(field.values))
    drawn = (ax.contourf if filled else ax.contour)(field["x"], field["y"], values, **style)
    if site is not None:
        rings = [Path(np.vstack([ring, ring[:1]]), closed=True) for ring in rings_of(site)]
        drawn.set_clip_path(Path.make_compound_path(*rings), ax.transData)
    return drawn


def levels(*fields: xr.DataArray, of_head: bool = False) -> Array:
    """Return round levels that span the fields.

    The head's are fewer, since each has a labelled line.
    """
    values = np.concatenate([np.ravel(field) for field in fields])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    least = 1e-9 * np.abs(values).max() + 1e-100
    if np.ptp(values) < least:  # A level field has one band, so that its rounding does not show.
        return values[0] + np.array([-1, 1]) * (0.01 * abs(values[0]) or 1)
    locator = MaxNLocator(18, steps=ROUND) if of_head else MaxNLocator(24)
    return np.asarray(locator.tick_values(values.min(), values.max()))


def flow(ax: Axes, head: xr.DataArray, wells: Array, site: xr.Dataset | None) -> None:
    """Map the heads, with flow lines, the boundaries and the wells."""
    x, y = head["x"].values, head["y"].values
    filled = contours(ax, head, site, levels=levels(head, of_head=True), cmap="cividis")
    # The flux is -kappa grad w, and a positive factor does not bend its lines.
    along_y, along_x = np.gradient(head.values, y, x, edge_order=2)
    if is_sloping(head):
        ax.streamplot(x, y, -along_x, -along_y, color="white", density=0.6, linewidth=0.6)
    size = 18 if len(wells) < 80 else 6
    ax.scatter(wells[:, 0], wells[:, 1], s=size, c=RED, edgecolors="black", lw=0.4, zorder=3)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    outline(ax, site)
    if site is not None:
        draw_conditions(ax, site)
    label_contours(ax, head)
    finish(ax, filled, "Heads, flow lines and wells", with_unit("head", "head", site))


def capture_zone(ax: Axes, chances: xr.DataArray, site: xr.Dataset | None) -> None:
    """Map the probability that the water reaches a well."""
    steps = [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]
    colours = ["#f7f7f7", "#fee391", "#fec44f", "#fe9929", "#d95f0e", "#8c2d04"]
    filled = contours(ax, chances.clip(1e-9, 1 - 1e-9), site, levels=steps, colors=colours)
    outline(ax, site)
    if site is not None:
        draw_conditions(ax, site)
    finish(ax, filled, "", "probability")
    ax.set_title(f"Capture zone of {chances.attrs['well'][:30]}", parse_math=False)
    assert filled.colorbar
    filled.colorbar.set_ticks(steps)


def path_lines(ax: Axes, paths: xr.Dataset, site: xr.Dataset | None) -> None:
    """Draw path lines, with a colour for each start and a line for each draw."""
    outline(ax, site)
    if site is not None:
        draw_conditions(ax, site)
    lines = np.stack([paths["x"].values, paths["y"].values], axis=-1)
    ax.apply_aspect()
    taken: list[Bbox] = []
    for at, name in enumerate(paths["start"].values.tolist()):
        colour = (RED, "black", *COLOURS[2:4])[at % 4]
        ax.add_collection(LineCollection(list(lines[:, at]), color=colour, lw=0.7, alpha=0.35))
        ax.plot(*lines[0, at, 0], "o", color=colour, mec="black", ms=5)
        style: dict[str, Any] = {"size": 8, "parse_math": False, "path_effects": HALO}
        label = ax.annotate(name[:18], lines[0, at, 0], (4, 4), textcoords="offset points", **style)
        label.set_visible(_claim(label, taken))
    ax.set_title("Path lines")


def label_contours(ax: Axes, head: xr.DataArray) -> None:
    """Draw lines at round heads, and label each unless that would overprint another label."""
    values = np.ma.masked_invalid(head.values)
    if values.count() < 4 or not is_sloping(head):
        return
    rounded = levels(head, of_head=True)
    decimals = max(-int(np.floor(np.log10(np.diff(rounded)[0]) + 1e-9)), 0)
    style: dict[str, Any] = {"colors": "black", "linewidths": 0.6, "linestyles": "solid"}
    lines = ax.contour(head["x"], head["y"], values, levels=rounded, **style)
    ax.apply_aspect()
    taken: list[Bbox] = []
    for label in ax.clabel(lines, fmt=f"%.{decimals}f", fontsize=7, inline=False, zorder=5):
        label.set_path_effects(HALO)
        if not _claim(label, taken):
            label.set_visible(False)


def with_unit(label: str, quantity: str, site: xr.Dataset | None) -> str:
    """Add any unit to a label, as in "head (m)". The `quantity` is "length", "head", "flow" or
    kappa's.
    """
    stated = {} if site is None else site.attrs
    length, time = stated.get("length_unit"), stated.get("time_unit")
    units = {"length": length, "head": head_unit(stated)}
    if length and time:
        units["transmissivity"] = f"{length}\N{SUPERSCRIPT TWO}/{time}"
        units["conductivity"] = f"{length}/{time}"
        if units["head"] in (None, length):
            units["flow"] = f"{length}\N{SUPERSCRIPT THREE}/{time}"
    return f"{label} ({units[quantity]})" if units.get(quantity) else label


def powers_of_ten(filled: ContourSet) -> None:
    """Mark the colour bar of a map of log10 values with the values themselves."""
    assert filled.colorbar
    low, high = np.clip([min(filled.levels), max(filled.levels)], -300, 300)
    for leading in ([1], [1, 3], [1, 2, 5]):
        ticks = np.add.outer(np.arange(np.floor(low), high), np.log10(leading)).ravel()
        if len(ticks := ticks[(ticks >= low) & (ticks <= high)]) >= 4:
            break
    if len(ticks) < 3:  # It spans less than a factor of five.
        ticks = np.log10(np.maximum(MaxNLocator(5).tick_values(10**low, 10**high), 1e-300))
        ticks = ticks[(ticks >= low) & (ticks <= high)]
    shown = ticks[:: len(ticks) // 9 + 1].tolist()
    filled.colorbar.set_ticks(shown, labels=[f"{10**tick:.5g}" for tick in shown])


def is_sloping(head: xr.DataArray) -> bool:
    """Tell whether the head varies by more than rounding."""
    inside = head.values[np.isfinite(head.values)]
    return bool(len(inside) and np.ptp(inside) > 1e-9 * np.abs(inside).max())


def _claim(label: Text, taken: list[Bbox]) -> bool:
    """Take the room for a label, and tell whether it was free.

    The layout may yet shrink the map.
    """
    box = label.get_window_extent().expanded(1.3, 1.3)
    if free := not box.count_overlaps(taken):
        taken.append(box)
    return free


def residuals(
    ax: Axes, wells: Array, misses: Array, names: list[str], site: xr.Dataset | None
) -> None:
    """Map the observed minus the predicted heads. Outliers do not set the scale, but are named."""
    limit = np.quantile(np.abs(misses), 0.95 if len(wells) > 40 else 1) + 1e-300
    scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    dots = coloured_wells(ax, wells, misses, names, site, scale)
    label = with_unit("observed - predicted", "head", site)
    finish(ax, dots, "Residuals", label, "both" if len(wells) > 40 else "neither")


def coloured_wells(
    ax: Axes,
    wells: Array,
    values: Array,
    names: list[str],
    site: xr.Dataset | None,
    scale: dict[str, Any],
) -> ScalarMappable:
    """Draw a coloured dot for each well.

    Those with the largest values lie on top, and are named.
    """
    order = np.argsort(np.abs(values))
    size = 40 if len(wells) < 80 else 16
    x, y = wells[order].T
    dots = ax.scatter(x, y, size, values[order], edgecolors="black", lw=0.4, zorder=3, **scale)
    outline(ax, site)
    ax.apply_aspect()
    taken: list[Bbox] = []
    for at in order[::-1][:MOST_LABELLED]:
        side = 1 if wells[at, 0] < np.mean(ax.get_xlim()) else -1
        for rise in RISES:
            label = ax.annotate(
                names[at][:18],
                wells[at],
                (5 * side, rise),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                size=7,
                parse_math=False,
                path_effects=HALO,
                zorder=5,
            )
            if _claim(label, taken):
                break
            label.remove()
    return dots


def outline(ax: Axes, site: xr.Dataset | None) -> None:
    """Draw the site's outline, on axes that leave a little room round it."""
    if site is not None:
        rings = rings_of(site)
        for ring in rings:
            ax.plot(*np.vstack([ring, ring[:1]]).T, color="black", linewidth=0.6)
        for _, line in inner_lines(site):
            ax.plot(*line.T, color="black", linewidth=0.4, zorder=1.9)
        lower, upper = rings[0].min(axis=0), rings[0].max(axis=0)
        x, y = np.transpose([lower - 0.02 * (upper - lower), upper + 0.02 * (upper - lower)])
        ax.set(xlim=x, ylim=y)
    true = np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    shown = _shape(ax)
    across_label, up_label = (with_unit(axis, "length", site) for axis in "xy")
    if shown != true:
        up_label += " (not to scale)"
    ax.set(xlabel=across_label, ylabel=up_label, aspect=shown / true)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    across = 5 if np.abs(ax.get_xlim()).max() < 1e4 else 4
    ax.xaxis.set_major_locator(
        MaxNLocator(max(round(across * min(1.5 / shown, 1)), 1), steps=ROUND)
    )
    ax.yaxis.set_major_locator(MaxNLocator(max(round(5 * min(shown, 1)), 2), steps=ROUND))


def _shape(ax: Axes) -> float:
    """Return a map's height over its width. A very long site is drawn wider than it is."""
    return float(np.clip(np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim()), 1 / 6, 4))


def finish(
    ax: Axes, shown: ScalarMappable, title: str, label: str, extend: str | None = None
) -> None:
    """Add the title and the colour bar."""
    ax.set_title(title)
    # Beside a low map the bar stands taller than the axes, and beside a narrow one, wider.
    height = max(0.45 / _shape(ax), 1)
    width = 0.05 * max(_shape(ax), 1)
    bar = ax.inset_axes((1 + width, (1 - height) / 2, width, height))
    ax.figure.colorbar(shown, cax=bar, label=label, extend=extend, ticks=MaxNLocator(6))
    bar.ticklabel_format(useOffset=False)
