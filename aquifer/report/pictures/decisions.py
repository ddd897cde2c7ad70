"""These are the pictures of a safe yield, of the worth of new data, and of Sobol's indices."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import MaxNLocator, PercentFormatter

from aquifer.decisions.safe_yield import SafeYield
from aquifer.decisions.sobol import COLUMNS, SobolIndices
from aquifer.decisions.worth import DataWorth
from aquifer.report.pictures import drawing
from aquifer.report.pictures.furniture import Labels
from aquifer.report.pictures.style import (
    BLUE,
    COLOURS,
    RED,
    SKY,
    Size,
    given_or_new,
    legend_above,
    wrap_label,
)
from aquifer.storage.observations import stored_observations

CURVE_SIZE = (5.2, 3.6)
MOST_BARS = 12


def risk(found: SafeYield, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of crossing some limit against the total rate, with the safe yield.

    Parameters
    ----------
    found
        A `SafeYield`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.risk(aq.safe_yield(result, aq.Well(500, 300, 0), below={"new_1": 15.0}))
    """
    ax = given_or_new(ax, CURVE_SIZE)
    total, chance, error = (found.curve[key].to_numpy() for key in ("total", "risk", "stderr"))
    band = np.clip([chance - 2 * error, chance + 2 * error], 0, 1)
    ax.fill_between(total, band[0], band[1], color=SKY, lw=0, label="± 2 standard errors")
    ax.plot(total, chance, color=BLUE)
    ax.plot(
        [0, found.total, found.total],
        [found.risk, found.risk, 0],
        "--",
        color=RED,
        label="safe yield",
    )
    ax.set(title="Risk against rate", ylabel="chance of crossing a limit", ylim=(0, 1))
    # The axis starts a little before the risk begins to rise.
    ax.set_xlim(max(1.5 * total[min(1, len(total) - 1)] - 0.5 * total[-1], 0), total[-1])
    ax.set_xlabel(drawing.with_unit("total pumping", "flow", found.site))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, fontsize=8, loc="upper left")
    return ax


def worth(found: DataWorth, *, ax: Axes | None = None) -> Axes:
    """Map the narrowing that a measurement at each place should give, and number the best few.

    Parameters
    ----------
    found
        A `DataWorth`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.worth(aq.data_worth(result, "discharge east", [(750, 300), (100, 300)]))
    """
    assert found.site is not None and found._run is not None
    ax = given_or_new(ax, drawing.map_size(found.site))
    table = found.ranking
    shown: ScalarMappable
    if found.maps is None:
        scale: dict[str, Any] = {
            "cmap": "YlGn",
            "vmin": 0,
            "edgecolors": "black",
            "linewidths": 0.4,
        }
        shown = ax.scatter(table["x"], table["y"], 60, 100 * table["narrowing"], zorder=3, **scale)
    else:
        values = 100 * found.maps["narrowing"]
        levels = np.asarray(MaxNLocator(12).tick_values(0, max(float(values.max()), 0.1)))
        shown = drawing.contours(ax, values, found.site, levels=levels, cmap="YlGn")
    drawing.outline(ax, found.site)
    data = stored_observations(found._run.data)
    best = found.best[["x", "y"]].to_numpy()
    ax.plot(data["x"], data["y"], ".", color="0.25", ms=3, label="today's wells")
    ax.plot(*best.T, "o", mfc="none", mec=RED, mew=1.5, ms=8, zorder=5, label="best together")
    Labels.of(ax).write(map(str, range(1, len(best) + 1)), best, 9, color=RED, weight="bold")
    title = wrap_label(f"Worth of a new measurement, for {found._quantity}", 48)
    drawing.finish(ax, shown, title, "expected narrowing of the sd (%)")
    ax.legend(
        frameon=False,
        fontsize=8,
        ncols=2,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=5.4,
    )
    return ax


def indices(found: SobolIndices, *, ax: Axes | None = None) -> Axes:
    """Draw the shares of the variance that the largest groups explain, with two standard errors.

    Parameters
    ----------
    found
        A `SobolIndices`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.indices(aq.sobol(aq.Gaussian([0, 0], 1), np.prod, solves=400))
    """
    ax = given_or_new(ax, bars_size(found))
    keys = [key for key in COLUMNS if key in found.table]
    table = found.table.loc[found.table[keys].max(axis=1).sort_values().index[-MOST_BARS:]]
    rows, height = np.arange(len(table)), 0.8 / len(keys)
    for number, key in enumerate(keys):
        places = rows - height * (number - (len(keys) - 1) / 2)
        errors = {"xerr": 2 * table[f"{key}_stderr"], "error_kw": {"lw": 0.8}}
        ax.barh(places, table[key], height, color=COLOURS[number], label=COLUMNS[key], **errors)
    ax.set_yticks(rows, [str(name)[:24] for name in table.index], parse_math=False)
    ax.set(xlabel="share of the variance", ylabel="group of unknowns", xlim=(0, 1))
    legend_above(ax)
    return ax


def bars_size(found: SobolIndices) -> Size:
    return 5.6, 1.5 + 0.5 * min(len(found.table), MOST_BARS)
