"""These draw maps of a result, of one solution, or of draws from the prior."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from aquifer.base import Array, InputError
from aquifer.darcy.solution import Solution
from aquifer.inversion.prior_predictive import PriorDraws
from aquifer.report.pictures import drawing
from aquifer.report.pictures.fit import fit_of, fitted_quantities, residuals_in_order
from aquifer.report.pictures.style import BLUE, check_name, given_or_new, literal
from aquifer.report.table import has_site
from aquifer.site.grid import CAPTURE, FORECAST, is_unit_square
from aquifer.storage.observations import stored_observations
from aquifer.storage.rasters import forecast_title, kappa_word
from aquifer.storage.result import Result

Mapped = Result | Solution | PriorDraws | xr.Dataset

MAP_TITLES = {
    "log_kappa": "Log-permeability",
    "head": "Head",
    "transmissivity": "Transmissivity",
    "conductivity": "Conductivity",
    "true": "Truth",
    "mean": "Posterior mean",
    "estimate": "Posterior mean",
    "stderr": "Standard error of the mean",
    "sd": "Posterior sd",
    "prior_sd": "Prior sd",
    "lower": "Lower end of the interval",
    "upper": "Upper end of the interval",
}


def field(
    source: Mapped,
    name: str | None = None,
    *,
    like: Sequence[str | xr.DataArray] = (),
    draw: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw one map, with its colour bar.

    Parameters
    ----------
    source
        A result, a solution, draws from the prior, or one of a study's `maps`.
    name
        A map such as ``"log_kappa_sd"`` or ``"head"``. By default log kappa, or its posterior mean.
        Write ``"transmissivity"`` in place of ``"log_kappa"`` for the same map on a log10 axis;
        or for unconfined flow, ``"conductivity"``. A capture zone is such as ``"capture_town"``,
        and the forecasts' maps are ``"forecast_1"`` and so on.
    like
        Other maps, or their names, that the colour scale must span too.
    draw
        Which of the prior's draws to show.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> aq.plot.field(result, "log_kappa_sd").get_title()
    'Posterior sd'
    """
    return field_on_site(*maps_of(source, draw), name, like, ax)


def field_on_site(
    maps: xr.Dataset,
    site: xr.Dataset | None,
    name: str | None,
    like: Sequence[str | xr.DataArray],
    ax: Axes | None,
) -> Axes:
    word = _word(site)
    maps = maps.assign(in_log10(maps, site))
    name = name or ("log_kappa" if "log_kappa" in maps else "log_kappa_mean")
    for each in (each for each in (name, *like) if isinstance(each, str)):
        check_name(each, list(map(str, maps)), "map")
    others = [maps[each] if isinstance(each, str) else each for each in like]
    ax = given_or_new(ax, drawing.map_size(maps))
    if name.startswith(CAPTURE):
        drawing.capture_zone(ax, maps[name], site)
        return ax
    is_head = name.startswith(("head", FORECAST))
    is_spread = name.endswith(("sd", "stderr"))
    if is_spread and others:  # Two spreads are compared by their ratio.
        others.append(xr.DataArray(0.0))
    colours = "magma" if is_spread else "cividis" if is_head else "viridis"
    filled = drawing.contours(
        ax, maps[name], site, levels=drawing.levels(maps[name], *others), cmap=colours
    )
    drawing.outline(ax, site)
    title = MAP_TITLES.get(re.sub(f"^(head|log_kappa|{word})_", "", name), name)
    if is_head and not is_spread:
        drawing.label_contours(ax, maps[name])
    if name.startswith(FORECAST):
        title = literal(forecast_title(maps[name]))
    if is_head:
        label = drawing.with_unit(maps[name].attrs.get("quantity", "head"), "head", site)
    elif not name.startswith(word):
        label = r"$\log\kappa$"
    elif is_spread:
        label = r"$\log_{10}$ " + word
    else:
        label = drawing.with_unit(word, word, site)
    drawing.finish(ax, filled, title, label)
    if name.startswith(word) and not is_spread:
        drawing.powers_of_ten(filled)
    return ax


def flow(source: Result | Solution | PriorDraws, *, draw: int = 0, ax: Axes | None = None) -> Axes:
    """Map the heads, with flow lines, the boundaries and the wells. A result gives its mean heads.

    Parameters
    ----------
    source
        A `Result`, a `Solution` or `PriorDraws`.
    draw
        Which of the prior's draws to show.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.flow(aq.solve(site, np.log(500)))
    """
    maps, site = maps_of(source, draw)
    ax = given_or_new(ax, drawing.map_size(maps))
    head = maps.get("head_estimate", maps["head"])
    drawing.flow(ax, head, _wells(source), site)
    return ax


def residuals(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the observed minus the predicted values: on a map, or for your own model in their order.

    Parameters
    ----------
    result
        A `Result`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.residuals(result)
    """
    if not has_site(result):
        return residuals_in_order(result, ax)
    maps, site = maps_of(result)
    observed, fit = fit_of(result, fitted_quantities(result)[0])
    wells = np.column_stack([fit["x"], fit["y"]])
    ax = given_or_new(ax, drawing.map_size(maps))
    drawing.residuals(ax, wells, observed - fit["mean"].values, fit["name"].values.tolist(), site)
    return ax


def paths(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the path lines from each start in `Predictions`, for 40 of the draws.

    Parameters
    ----------
    result
        A `Result` that predicted paths.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> porous = aq.Site(site.polygon, site.boundaries, porosity=0.25, thickness=10)
    >>> darcy = aq.Darcy(porous, field, [(250, 300)], nodes=100)
    >>> problem = aq.Posterior(darcy, aq.Gaussian(0, 1), aq.GaussianNoise([19.0], sd=0.05))
    >>> wanted = aq.Predictions(paths={"spill": (200, 400)}, solves=20)
    >>> ax = aq.plot.paths(aq.sample(problem, draws=100, predictions=wanted, workers=1))
    """
    if "paths" not in result.data:
        raise InputError("this result has no path lines; give their starts in predictions.paths")
    maps, site = maps_of(result)
    ax = given_or_new(ax, drawing.map_size(maps))
    drawing.path_lines(ax, result.data["paths"].to_dataset(), site)
    return ax


def nodes(solution: Solution, *, ax: Axes | None = None) -> Axes:
    """Draw the nodes on which the flow was solved.

    Parameters
    ----------
    solution
        A `Solution`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.nodes(model.solve([0, 0, 0]))
    """
    ax = given_or_new(ax, drawing.map_size(solution.maps))
    x, y = solution.nodes.T
    ax.scatter(x, y, s=min(2000 / len(solution.nodes), 9), c=BLUE, lw=0)
    drawing.outline(ax, solution.site)
    ax.set_title(f"{len(solution.nodes)} nodes")
    return ax


def maps_of(source: Mapped, draw: int = 0) -> tuple[xr.Dataset, xr.Dataset | None]:
    """Return the maps, and the site if that is known."""
    if isinstance(source, xr.Dataset):
        return source, None
    if isinstance(source, Result):
        groups = source.data.children
        if "maps" in groups:
            site = groups["site"].to_dataset() if "site" in groups else None
            return groups["maps"].to_dataset(), site
    elif source.maps is not None:
        return source.maps.isel(draw=draw, missing_dims="ignore"), source.site
    raise InputError(
        "the model is your own or has no outline, so there is no site to draw a map of"
    )


def field_name(source: Mapped) -> str:
    return field_name_on(*maps_of(source))


def field_name_on(maps: xr.Dataset, site: xr.Dataset | None) -> str:
    """Return what pictures call the field: log kappa on the paper's square, and else the trade's
    word.
    """
    return "log_kappa" if is_unit_square(maps) else _word(site)


def in_log10(maps: xr.Dataset, site: xr.Dataset | None) -> dict[str, xr.DataArray]:
    return {
        str(name).replace("log_kappa", _word(site)): values / np.log(10)
        for name, values in maps.items()
        if str(name).startswith("log_kappa")
    }


def _word(site: xr.Dataset | None) -> str:
    return kappa_word({} if site is None else site.attrs)


def _wells(source: Result | Solution | PriorDraws) -> Array:
    if isinstance(source, Result):
        data = stored_observations(source.data)
        return np.column_stack([data["x"], data["y"]])[np.isin(data["kind"], ("head", "reading"))]
    return np.asarray(source.points)
