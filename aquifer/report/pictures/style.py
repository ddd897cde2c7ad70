"""All the pictures share these colours, labels and axes."""

from collections.abc import Collection
from textwrap import fill, shorten, wrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aquifer.base import InputError
from aquifer.forward.theta import is_coefficient

# This is Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442")
BLUE, ORANGE, GREEN, PURPLE, SKY, RED = COLOURS[:6]
GREY = "#9aa3ab"

Size = tuple[float, float]  # A size is a width and a height, in inches.


def given_or_new(ax: Axes | None, size: Size) -> Axes:
    """Return the given axes, or new ones from pyplot, which a notebook or ``plt.show()`` shows."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def offscreen(size: Size) -> Axes:
    """Return axes that pyplot knows nothing of, so that a report needs no screen."""
    return Figure(figsize=size, layout="constrained").subplots()


def legend_above(ax: Axes, *entries: Any) -> None:
    tight: dict[str, Any] = {
        "fontsize": 9,
        "columnspacing": 1,
        "handlelength": 1.2,
        "frameon": False,
    }
    ax.legend(*entries, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), **tight)


def check_name(name: str, known: Collection[str], noun: str) -> None:
    if name not in known:
        listed = shorten(", ".join(map(repr, known)), 300) or "none"
        raise InputError(f"there is no {noun} {name!r}; there are {listed}")


def label_of(name: str) -> str:
    """Return an axis label for an entry of theta."""
    if is_coefficient(name):
        return rf"$\theta_{{{name.removeprefix('theta_')}}}$"
    return literal("\n".join(wrap(name.replace("_", " "), 14)[:3]))


def wrap_label(text: object, width: int = 30) -> str:
    return literal(fill(str(text), width, max_lines=3, placeholder="…"))


def literal(text: str) -> str:
    """Escape a user's text, so that it is never read as mathematics."""
    return text.replace("$", r"\$")
