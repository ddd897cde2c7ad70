"""`Predictions` says what a run is to predict."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import Any

from aquifer._support.arguments import (
    as_array,
    as_count,
    as_list,
    as_number,
    check_distinct,
    check_kind,
)
from aquifer._support.own import Own, as_own
from aquifer.base import InputError
from aquifer.forward.thresholds import as_thresholds
from aquifer.site.grid import LONGEST_GRID, SHORTEST_GRID
from aquifer.site.points import as_points, name_points
from aquifer.site.schedules import TransientState
from aquifer.site.states import MOST_STATES
from aquifer.site.values import is_prior
from aquifer.site.wells import MOST_WELLS
from stein_cf.display import Displayed, TextTable

MOST_FUNCTIONS = 50
FEWEST_SOLVES = 20  # Fewer draws give no interval worth the name.
MOST_SOLVES = 100_000
MOST_FOLDS = 200
MOST_PATHS = 200
RARE_SOLVES, MOST_RARE_SOLVES = 20_000, 10_000_000


class Predictions(Displayed):
    """This says what to predict, beyond a Darcy model's maps, discharges and water balance.

    Parameters
    ----------
    points
        Where to predict the head and log kappa: rows of (x, y); a table with columns x, y and
        optionally name; or ``{name: (x, y)}``.
    functions
        Each takes the `Flow` of one draw, and gives a number or a row of up to 1000. It may use
        plain numpy. If the model is your own, it takes theta.
    below, above
        ``{name: level}``, for the probability that a prediction is on that side of the level. The
        name is that of a point or a pumped well, which means its head; that of any other
        prediction or unknown; or ``"head map"``, for the probability at every place.
    rare_solves
        The most solves to spend on events that hardly any draw reaches. With 0, those are counted.
    paths
        Where path lines start, in any form that `points` takes. Each gives a travel time, and the
        probability of each place where it may end. The site needs a porosity.
    capture
        The names of pumped wells. Each gets a map of the probability that water there reaches it.
    forecasts
        Each is a `TransientState`, whose readings and maps are predicted.
    level
        The probability of the central credible intervals.
    grid
        Points on a map's longer side. By default, about 2400 lie in the domain.
    solves
        The most draws to predict from, evenly spaced. At least 20; or 0, to predict nothing.
    folds
        For exact cross-validation: the data are dealt into so many folds, and the posterior is
        sampled again without each. Leave-one-out is approximated in any case.
    kriging
        Whether to set the leave-one-out error of the heads beside kriging's, and warn if it is
        larger.

    Examples
    --------
    >>> def lift(flow):
    ...     return 30 - flow.head((500, 300))
    >>> aq.Predictions({"wetland": (250, 500)}, functions=[lift], level=0.95).level
    0.95
    """

    def __init__(
        self,
        points: Any = None,
        functions: Sequence[Callable[[Any], Any] | Own] = (),
        *,
        below: Mapping[str, float] | None = None,
        above: Mapping[str, float] | None = None,
        rare_solves: int = RARE_SOLVES,
        paths: Any = None,
        capture: Sequence[str] = (),
        forecasts: Sequence[TransientState] = (),
        level: float = 0.9,
        grid: int | None = None,
        solves: int = 1000,
        folds: int | None = None,
        kriging: bool = False,
    ) -> None:
        check_kind("kriging", kriging, bool, "True or False")
        self.kriging = kriging
        self.thresholds = as_thresholds(below, above)
        self.rare_solves = as_count("rare_solves", rare_solves, 0, MOST_RARE_SOLVES)
        self.forecasts = tuple(as_list("forecasts", forecasts, MOST_STATES))
        for state in self.forecasts:
            check_kind("each of the forecasts", state, TransientState, "a TransientState")
            if any(is_prior(value) for each in state.schedules.values() for _, value in each):
                raise InputError(f"{state} is a forecast, so its schedules must be known numbers")
        self.points = as_points(
            "the predictions' points", [] if points is None else points, "point"
        )
        self.notes: list[str] = []  # These will tell of any points that are moved onto the site.
        check_distinct(self.points.names, "of the predictions' points")
        self.paths = as_points("the paths' starts", [] if paths is None else paths, "start")
        check_distinct(self.paths.names, "of the paths' starts")
        self.capture = tuple(dict.fromkeys(map(str, as_list("capture", capture, MOST_WELLS))))
        if len(self.paths) > MOST_PATHS:
            raise InputError(f"there are {len(self.paths)} paths; the limit is {MOST_PATHS}")
        listed = as_list("functions", functions, MOST_FUNCTIONS)
        owns = [as_own("a prediction's function", each) for each in listed]
        names = [
            own.name if hasattr(own.function, "__name__") or own.source else "<lambda>"
            for own in owns
        ]
        names = [f"function_{n}" if name == "<lambda>" else name for n, name in enumerate(names, 1)]
        check_distinct(names, "of the predictions' functions")
        self.functions = dict(zip(names, owns, strict=True))
        self.level = as_number("level", level, 0.01, 0.999)
        self.grid = None if grid is None else as_count("grid", grid, SHORTEST_GRID, LONGEST_GRID)
        self.solves = as_count("solves", solves, 0, MOST_SOLVES)
        self.folds = None if folds is None else as_count("folds", folds, 2, MOST_FOLDS)
        if 0 < self.solves < FEWEST_SOLVES:
            raise InputError(f"solves must be 0 or at least {FEWEST_SOLVES}, not {solves}")
        if not self.solves and (self._needs_site or self.functions or self.thresholds):
            raise InputError(
                "to predict at points, or by functions, solves must be above 0. Thresholds need "
                "that too"
            )

    @property
    def _needs_site(self) -> bool:
        return bool(self.points or self.paths or self.capture or self.forecasts)

    def extended(self, points: Mapping[str, Any], below: Any, above: Any) -> "Predictions":
        """Return the same request with further points. Any thresholds replace its own."""
        other = copy(self)
        places = dict(zip(self.points.names, self.points.coordinates, strict=True)) | dict(points)
        other.points = name_points(
            as_array("points", list(places.values())).reshape(-1, 2), list(places), "point"
        )
        other.thresholds = as_thresholds(below, above) or self.thresholds
        return other

    def refuse_places(self) -> None:
        """Raise an error if anything is asked for that only a model with a site can give."""
        if self._needs_site:
            raise InputError(
                "predictions at points, along paths or in time need a Darcy model. For your own, "
                "give functions of theta, or give the model a method maps(theta)"
            )

    def describe(self) -> dict[str, Any]:
        """Return the request as the table [predictions] of an experiment file."""
        table = {
            "points": self.points.records() or None,
            "functions": [own.function for own in self.functions.values()] or None,
            "level": self.level,
            "grid": self.grid,
            "solves": self.solves,
        }
        further: dict[str, Any] = {
            "folds": self.folds,
            "kriging": self.kriging,
            "paths": self.paths.records(),
            "capture": list(self.capture),
            "forecasts": [state.describe() for state in self.forecasts],
        }
        for side in ("below", "above"):
            further[side] = {each.name: each.level for each in self.thresholds if each.side == side}
        if self.rare_solves != RARE_SOLVES:
            table["rare_solves"] = self.rare_solves
        return table | {key: value for key, value in further.items() if value}

    def _table(self) -> TextTable:
        rows = [
            ["points", str(len(self.points))],
            ["functions", ", ".join(self.functions) or "none"],
            *([["thresholds", str(len(self.thresholds))]] if self.thresholds else []),
            ["intervals", f"{100 * self.level:g}%, from up to {self.solves} draws"],
        ]
        return TextTable("Predictions", [], rows)
