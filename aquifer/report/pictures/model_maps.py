"""These pictures show the maps that the user's own model offers."""

import xarray as xr
from matplotlib.axes import Axes

from aquifer.forward.own.maps import GROUP
from aquifer.report.pictures.style import BLUE, ORANGE, SKY, literal
from aquifer.storage.result import Result


def model_maps(result: Result) -> dict[str, xr.Dataset]:
    """Return the summaries of each of the model's maps, by name."""
    groups = result.data[GROUP].children if GROUP in result.data else {}
    return {str(name): group.to_dataset() for name, group in groups.items()}


def model_map(result: Result, name: str, statistic: str, *, ax: Axes) -> Axes:
    """Draw a grid's posterior "mean" or "sd", or a curve's mean with its credible band."""
    found = model_maps(result)[name]
    values = found[statistic]
    axes = [found[axis] for axis in values.dims]
    if values.ndim == 2:
        mesh = ax.pcolormesh(axes[1], axes[0], values, shading="nearest")
        ax.figure.colorbar(mesh, ax=ax)
        ax.set(ylabel=literal(str(values.dims[0])))
    else:
        label = f"{100 * result.summary['level']:g}% credible interval"
        ax.fill_between(axes[0], found["lower"], found["upper"], color=SKY, label=label)
        ax.plot(axes[0], values, color=BLUE, label="mean")
        if "truth" in found:
            ax.plot(axes[0], found["truth"], "--", color=ORANGE, label="truth")
        ax.set(ylabel=literal(name))
        ax.legend(frameon=False, fontsize=8)
    ax.set(xlabel=literal(str(values.dims[-1])), title=literal(f"Posterior {statistic} of {name}"))
    return ax
