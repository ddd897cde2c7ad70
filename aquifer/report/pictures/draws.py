"""These are pictures of a run's draws."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aquifer.base import Array
from aquifer.report.pictures.style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    check_name,
    given_or_new,
    label_of,
)
from aquifer.storage.result import Result, theta_rows

MOST_PLOTTED_POINTS = 4000  # One line or scatter plot shows at most this many points.
SQUARE, STRIP_SIZE = (4.2, 3.6), (8.6, 2.4)


def trace(result: Result, name: str = "theta_1", *, ax: Axes | None = None) -> Axes:
    """Draw an unknown against the draw's number, with a colour for each chain.

    Parameters
    ----------
    result
        A `Result`.
    name
        One of its `estimates`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.trace(result, "theta_2")
    """
    values = _draws_of(result, name)
    ax = given_or_new(ax, STRIP_SIZE)
    steps = np.arange(0, values.shape[1], -(-values.shape[1] // MOST_PLOTTED_POINTS))
    for number, chain in enumerate(values):
        ax.plot(steps, chain[steps], color=COLOURS[number % len(COLOURS)], linewidth=0.5, alpha=0.8)
    ax.set(xlabel="draw", ylabel=label_of(name), xlim=(0, values.shape[1]))
    return ax


def marginal(
    result: Result, name: str = "theta_1", *, prior: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw the histogram of an unknown, with any truth marked, and the `prior`'s behind it.

    Parameters
    ----------
    result
        A `Result`.
    name
        One of its `estimates`.
    prior
        Whether to draw the prior's histogram.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.marginal(result, "theta_2", prior=False)
    """
    parts = [("prior", GREY), ("posterior", BLUE)] if prior else [("posterior", BLUE)]
    drawn = [_draws_of(result, name, group).ravel() for group, _ in parts]
    ax = given_or_new(ax, SQUARE)
    for values, (group, colour) in zip(drawn, parts, strict=True):
        span = tuple(np.quantile(values, [0.001, 0.999]))
        ax.hist(values, 30, range=span, density=True, color=colour, alpha=0.7, label=group)
    if (truth := theta_rows(result)[name].get("truth")) is not None:
        ax.axvline(truth, color=RED, label="truth")
    ax.set(xlabel=label_of(name), ylabel="density")
    ax.locator_params(nbins=4)
    if prior:
        ax.legend(frameon=False, fontsize=8)
    return ax


def pair(
    result: Result, first: str = "theta_1", second: str = "theta_2", *, ax: Axes | None = None
) -> Axes:
    """Plot the draws of two unknowns against each other, with any truth marked by a cross.

    Parameters
    ----------
    result
        A `Result`.
    first, second
        Two of its `estimates`: the one across, and the one upwards.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.pair(result, "theta_1", "theta_3")
    """
    x, y = (_draws_of(result, name).ravel() for name in (first, second))
    ax = given_or_new(ax, SQUARE)
    every = -(-len(x) // MOST_PLOTTED_POINTS)
    ax.scatter(x[::every], y[::every], s=4, c=BLUE, alpha=0.3, lw=0)
    if None not in (truth := [theta_rows(result)[name].get("truth") for name in (first, second)]):
        ax.plot(*np.array(truth), "X", color=RED, mec="white", ms=9)
    ax.set(xlabel=label_of(first), ylabel=label_of(second))
    return ax


def narrowing(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw each unknown's posterior sd over its prior sd. Near 1, the data say little about it.

    Parameters
    ----------
    result
        A `Result`.
    ax
        Where to draw. By default, on a new figure.

    Examples
    --------
    >>> ax = aq.plot.narrowing(result)
    """
    ax = given_or_new(ax, STRIP_SIZE)
    ratio = [r["sd"] / r["prior_sd"] for r in theta_rows(result).values()]
    ax.bar(np.arange(1, len(ratio) + 1), ratio, color=BLUE)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="entry of theta", ylabel="posterior sd / prior sd")
    return ax


def _draws_of(result: Result, name: str, group: str = "posterior") -> Array:
    check_name(name, theta_rows(result), "unknown")
    return np.asarray(result.data[f"{group}/theta"])[..., list(theta_rows(result)).index(name)]
