"""These pictures set each observation against its prediction from all the others."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aquifer.base import InputError
from aquifer.report.pictures import drawing
from aquifer.report.pictures.fit import FIT_SIZE
from aquifer.report.pictures.maps import maps_of
from aquifer.report.pictures.style import BLUE, RED, SKY, given_or_new
from aquifer.report.table import has_site
from aquifer.storage.observations import stored_observations
from aquifer.storage.result import Result


def left_out(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw each observation beside the interval that the other data give for it.

    Parameters
    ----------
    result
        A `Result`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.left_out(result)
    """
    rows = _rows(result, ("head", "value", "reading"))
    ax = given_or_new(ax, FIT_SIZE)
    index = np.arange(len(rows["mean"])) + has_site(result)
    lower, miss, upper = (rows[key] - rows["mean"] for key in ("lower", "observed", "upper"))
    label = f"{100 * result.summary['level']:g}% interval"
    ax.vlines(index, lower, upper, color=SKY, lw=min(150 / len(index), 3), label=label)
    inside = (lower <= miss) & (miss <= upper)
    ax.plot(index[inside], miss[inside], "o", color=BLUE, ms=3, label="observed")
    ax.plot(index[~inside], miss[~inside], "D", color=RED, ms=3, label="outside it")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(y=0.15)
    ax.set(
        title="Left-out predictions",
        xlabel="well, in the order of the data" if has_site(result) else "index in the data",
        ylabel="value - left-out mean",
    )
    ax.legend(frameon=False, fontsize=8, ncols=3, loc="upper center", columnspacing=1)
    return ax


def leverage(result: Result, *, ax: Axes | None = None) -> Axes:
    """Map how much the fit leans on each well. At a leverage of 1, nothing else tells the head
    there.

    Parameters
    ----------
    result
        A `Result` of a Darcy model.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.leverage(result)
    """
    maps, site = maps_of(result)
    rows = _rows(result, ("head", "log_kappa", "reading"))
    ax = given_or_new(ax, drawing.map_size(maps))
    wells = np.column_stack([rows["x"], rows["y"]])
    scale = {"cmap": "YlOrBr", "vmin": 0, "vmax": 1}
    dots = drawing.coloured_wells(ax, wells, rows["leverage"], list(rows["name"]), site, scale)
    drawing.finish(ax, dots, "Wells that the fit leans on", "leverage")
    return ax


def _rows(result: Result, kinds: tuple[str, ...]) -> dict[str, np.ndarray]:
    if "loo" not in result.data:
        why = result.loo.get("warnings") or ["It is from an earlier release; run it again."]
        raise InputError(f"this result has no left-out predictions. {why[0]}")
    found = {str(key): each.values for key, each in result.data["loo"].to_dataset().items()}
    columns = stored_observations(result.data) | found
    return {key: column[np.isin(columns["kind"], kinds)] for key, column in columns.items()}
