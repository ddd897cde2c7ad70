"""Maps are made of these contours, outlines, flow lines and wells. `site` is a group of a
result.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet
from matplotlib.ticker import MaxNLocator

from aquifer.base import Array
from aquifer.report.pictures.conditions import draw_conditions, inner_lines, inside_of, rings_of
from aquifer.report.pictures.furniture import HALO, Labels, name_places, orient
from aquifer.report.pictures.style import COLOURS, RED, Size
from aquifer.site.properties.raster import fill_gaps
from aquifer.storage.rasters import unit_of

MOST_LABELLED = 5  # This many of the wells with the largest values are named on their map.
MOST_NAMED_WELLS = 60  # The map of the flow names its observation wells, unless there are more.
LARGE = 1.6  # A page's chief map is this much wider than the others.
ROUND = [1, 2, 5, 10]  # Contours and ticks are these round steps apart.


def map_size(maps: xr.Dataset, scale: float = 1.0) -> Size:
    """Return the right size for one of these maps, with its colour bar."""
    shape = np.ptp(maps["y"].values) / np.ptp(maps["x"].values)
    return 5.2 * scale, scale * float(np.clip(1.3 + 3.3 * shape, 2.8, 4.4 if shape < 1.2 else 5.7))


def contours(
    ax: Axes, field: xr.DataArray, site: xr.Dataset | None, *, filled: bool = True, **style: Any
) -> ContourSet:
    """Draw contours that reach the outline, though the grid stops short of it, and go no
    further.
    """
    values = np.nan_to_num(fill_gaps(field.values))
    if filled and "cmap" in style:
        beyond = values.min() < style["levels"][0], values.max() > style["levels"][-1]
        style["extend"] = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
    drawn = (ax.contourf if filled else ax.contour)(field["x"], field["y"], values, **style)
    if site is not None:
        drawn.set_clip_path(inside_of(site), ax.transData)
    return drawn


def levels(*fields: xr.DataArray, of_head: bool = False) -> Array:
    """Return round levels that span the fields.

    The head's are fewer, since each has a labelled line. A narrow cone round a well would use up
    most of the levels, so they stop short of any such spike.
    """
    values = np.concatenate([np.ravel(field) for field in fields])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    least = 1e-9 * np.abs(values).max() + 1e-100
    if np.ptp(values) < least:  # A level field has one band, so that its rounding does not show.
        return values[0] + np.array([-1, 1]) * (0.01 * abs(values[0]) or 1)
    locator = MaxNLocator(18, steps=ROUND) if of_head else MaxNLocator(24)
    low, high = np.quantile(values, [0.02, 0.98])
    room = 0.25 * (high - low) if high - low > least else np.inf
    ends = max(values.min(), low - room), min(values.max(), high + room)
    return np.asarray(locator.tick_values(*ends))


def flow(
    ax: Axes, head: xr.DataArray, wells: Array, names: Sequence[str], site: xr.Dataset | None
) -> None:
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
    if 0 < len(names) <= MOST_NAMED_WELLS:
        Labels.of(ax).write(names, wells, 6.5)
    finish(ax, filled, "Heads, flow lines and wells", with_unit("head", "head", site))


def probabilities(ax: Axes, chances: xr.DataArray, title: str, site: xr.Dataset | None) -> None:
    """Map a probability, such as that the water reaches a well."""
    steps = [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]
    colours = ["#f7f7f7", "#fee391", "#fec44f", "#fe9929", "#d95f0e", "#8c2d04"]
    filled = contours(ax, chances.clip(1e-9, 1 - 1e-9), site, levels=steps, colors=colours)
    outline(ax, site)
    if site is not None:
        draw_conditions(ax, site)
    finish(ax, filled, "", "probability")
    ax.set_title(title, parse_math=False)
    assert filled.colorbar
    filled.colorbar.set_ticks(steps)


def path_lines(ax: Axes, paths: xr.Dataset, site: xr.Dataset | None) -> None:
    """Draw path lines, with a colour for each start and a line for each draw."""
    outline(ax, site)
    if site is not None:
        draw_conditions(ax, site)
    lines = np.stack([paths["x"].values, paths["y"].values], axis=-1)
    Labels.of(ax).write(paths["start"].values.tolist(), lines[0, :, 0], 8)
    for at in range(lines.shape[1]):
        colour = (RED, "black", *COLOURS[2:4])[at % 4]
        ax.add_collection(LineCollection(list(lines[:, at]), color=colour, lw=0.7, alpha=0.35))
        ax.plot(*lines[0, at, 0], "o", color=colour, mec="black", ms=5)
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
    for level, pieces in zip(rounded, lines.allsegs, strict=True):
        # Each level is labelled once, on its longest piece, as near to the middle as there is room.
        longest, text = max(pieces, key=len, default=np.empty((0, 2))), f"{level:.{decimals}f}"
        for share in (0.5, 0.3, 0.7, 0.15, 0.85) if len(longest) > 5 else ():
            x, y = place = longest[int(share * len(longest))]
            if Labels.of(ax).claim(place, 5 * len(text) + 6, 11):
                centred: dict[str, Any] = {"ha": "center", "va": "center", "style": "italic"}
                ax.text(x, y, text, size=7, path_effects=HALO, zorder=5, **centred).set_in_layout(
                    False
                )
                break


def with_unit(label: str, quantity: str, site: xr.Dataset | None) -> str:
    """Add any unit to a label, as in "head (m)". The `quantity` is as `unit_of` takes it."""
    unit = unit_of(quantity, {} if site is None else site.attrs)
    return f"{label} ({unit})" if unit else label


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
    largest = order[::-1][:MOST_LABELLED]
    Labels.of(ax).write([names[at] for at in largest], wells[largest])
    return dots


def outline(ax: Axes, site: xr.Dataset | None, *, is_bare: bool = False) -> None:
    """Draw the site's outline, with a little room round it. A bare one has no names or scale."""
    if site is not None:
        rings = rings_of(site)
        for ring in rings:
            ax.plot(*np.vstack([ring, ring[:1]]).T, color="black", linewidth=0.5)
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
    ax.apply_aspect()
    if site is not None and not is_bare:
        name_places(ax, site)
        if not all(
            np.ptp(site[axis].values) == 1 for axis in "xy"
        ):  # The unit square lies nowhere.
            orient(ax, site)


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
    low, high = shown.get_clim()
    ticks = np.asarray(MaxNLocator(6, steps=ROUND).tick_values(low, high))
    ticks = ticks[np.abs(ticks - (low + high) / 2) <= 0.5001 * (high - low)]
    ax.figure.colorbar(shown, cax=bar, label=label, extend=extend, ticks=ticks)
    bar.ticklabel_format(useOffset=False)
