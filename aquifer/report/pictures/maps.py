"""These draw maps of a result, of one solution, or of draws from the prior."""

import re
from collections.abc import Sequence
from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from aquifer.base import Array, InputError
from aquifer.darcy.solution import Solution
from aquifer.decisions.answer import Answer
from aquifer.inversion.prior_predictive import PriorDraws
from aquifer.report.pictures import drawing
from aquifer.report.pictures.fit import fit_of, fitted_quantities, residuals_in_order
from aquifer.report.pictures.style import BLUE, check_name, given_or_new, literal
from aquifer.report.table import has_site
from aquifer.site.dataset import with_marks
from aquifer.site.grid import CAPTURE, FORECAST, PROBABILITY, is_unit_square
from aquifer.storage.observations import stored_observations
from aquifer.storage.rasters import forecast_title, kappa_word
from aquifer.storage.result import Result

Mapped = Result | Solution | PriorDraws | Answer | xr.Dataset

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
        A result, a solution, draws from the prior, an answer such as a `Scenario`, or one of a
        study's `maps`.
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
    name = name or next(
        str(each) for each in ("log_kappa", "log_kappa_mean", *maps) if each in maps
    )
    for each in (each for each in (name, *like) if isinstance(each, str)):
        check_name(each, list(map(str, maps)), "map")
    others = [maps[each] if isinstance(each, str) else each for each in like]
    ax = given_or_new(ax, drawing.map_size(maps))
    stated = maps[name].attrs.get("long_name", "")
    stated = fill(stated[:1].upper() + stated[1:], 48, max_lines=2)
    if name.startswith((CAPTURE, PROBABILITY)) and not name.endswith("_stderr"):
        title = stated or f"Capture zone of {maps[name].attrs['well'][:30]}"
        drawing.probabilities(ax, maps[name], title, site)
        return ax
    is_head = name.startswith(("head", "drawdown", FORECAST))
    is_spread = name.endswith(("sd", "stderr"))
    if is_spread and others:  # Two spreads are compared by their ratio.
        others.append(xr.DataArray(0.0))
    colours = "magma" if is_spread else "cividis" if is_head else "viridis"
    filled = drawing.contours(
        ax, maps[name], site, levels=drawing.levels(maps[name], *others), cmap=colours
    )
    drawing.outline(ax, site)
    title = literal(stated) or MAP_TITLES.get(re.sub(f"^(head|log_kappa|{word})_", "", name), name)
    if is_head and not is_spread:
        drawing.label_contours(ax, maps[name])
    if name.startswith(FORECAST):
        title = literal(forecast_title(maps[name]))
    if is_head:
        quantity = maps[name].attrs.get("quantity", name.partition("_")[0])
        label = drawing.with_unit(quantity, "head", site)
    elif stated:
        label = name.replace("_", " ")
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


def titled_field(result: Result, name: str, *, like: Sequence[str] = (), ax: Axes) -> Axes:
    """Draw a map whose title also names the quantity, so that it can stand among others."""
    title = field(result, name, like=like, ax=ax).get_title()
    for start, quantity in MAP_TITLES.items():
        if name.startswith(f"{start}_") and start in (
            "head",
            "log_kappa",
            "transmissivity",
            "conductivity",
        ):
            ax.set_title(f"{quantity}: {title.lower()}")
    return ax


def relative_field(result: Result, *, ax: Axes) -> Axes:
    """Map kappa over its own typical value, which is all that is known if its scale is not."""
    maps, site = maps_of(result)
    ratio = (maps["log_kappa_mean"] - maps["log_kappa_mean"].mean()) / np.log(10)
    filled = drawing.contours(ax, ratio, site, levels=drawing.levels(ratio), cmap="viridis")
    drawing.outline(ax, site)
    drawing.finish(ax, filled, f"{_word(site).capitalize()}: ratios only", "over its typical value")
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
    drawing.flow(ax, head, *_wells(source), site)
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
            if site is not None and (heads := source.predictions.get("head")):
                places = np.array([(row["x"], row["y"]) for row in heads.values()])
                site = with_marks(site, list(heads), places)
            return groups["maps"].to_dataset(), site
    elif source.maps is not None:
        return source.maps.isel(draw=draw, missing_dims="ignore"), source.site
    raise InputError(
        "there is no site to draw a map of: the model is your own or has no outline, or the answer "
        "is only for some places"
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


def _wells(source: Result | Solution | PriorDraws) -> tuple[Array, list[str]]:
    """Return the places of the observation wells, and their names if those are worth showing."""
    if not isinstance(source, Result):
        return np.asarray(source.points), []
    data = stored_observations(source.data)
    rows = np.isin(data["kind"], ("head", "reading"))
    places, first = np.unique(np.c_[data["x"], data["y"]][rows], axis=0, return_index=True)
    return places, data["name"][rows][first].tolist() if field_name(source) != "log_kappa" else []
