"""A transient state is the site under schedules that change in time, with what was read then."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from aquifer._support.arguments import as_array, as_list, as_number, check_kind, check_label
from aquifer.base import Array, InputError
from aquifer.site.points import MOST_POINTS, as_points
from aquifer.site.values import Value, as_value
from stein_cf.arguments import brief_repr

MOST_CHANGES = 5000  # A schedule may list this many times, which is one a day for 13 years.
MOST_TIMED_READINGS = 100_000
MOST_MAP_TIMES = 8

Schedule = tuple[tuple[float, Value], ...]


@dataclass(frozen=True, eq=False)
class TransientState:
    """A transient state is the same site while its pumping, recharge or water levels change.

    `Darcy` takes a list of states, and its data are then each point's times in turn. `Predictions`
    takes a list as forecasts. The site needs a `storativity`.

    Parameters
    ----------
    name
        The state's name, for reports.
    schedules
        ``{name: [(time, value from then on), ...]}``. The name is that of a well, whose rate
        changes; that of a boundary, whose head or flux does; or ``"recharge"``. Before its first
        time, each has its value in the site's own steady state. If that varies from place to place,
        the schedule gives its mean, and all places change alike. A value may be a prior.
    points
        Where the water level is read, as for `Darcy`. A point in a well's bore reads the well.
    times
        The times of the readings: one list for all, or a list for each point and then for each of
        the `discharges`.
    drawdown
        Whether each reading is the fall from the steady state. That of a discharge is the
        depletion of the river or the spring.
    discharges
        The names of boundaries whose outflow is read. These readings follow those at the points.
    slugs
        ``{name: rise}``, for wells in which the level is raised suddenly at the time 0. Each needs
        a `casing`.
    maps
        In a forecast, the times at which to map the drawdown or the head.

    Examples
    --------
    >>> bore = aq.Well(500, 300, rate=0, name="bore")
    >>> resting = aq.Site(site.polygon, site.boundaries, wells=[bore], storativity=0.01)
    >>> schedules = {"bore": [(0, -900), (0.1, 0)]}
    >>> test = aq.TransientState("test", schedules, [(530, 300)], [0.01, 0.1, 0.2], drawdown=True)
    >>> aq.Darcy(resting, field, states=[test])([0, 0, 0]).round(2)
    array([0.09, 0.37, 0.1 ])
    """

    name: str
    schedules: Mapping[str, Any]
    points: Any = None
    times: Any = ()
    _: KW_ONLY
    drawdown: bool = False
    discharges: Sequence[str] = ()
    slugs: Mapping[str, float] = field(default_factory=dict)
    maps: Sequence[float] = ()

    def __post_init__(self) -> None:
        check_label("a transient state's name", self.name)
        example = 'such as {"well_1": [(0, -900), (1, 0)]}'
        check_kind(f"the schedules of {self}", self.schedules, Mapping, example)
        check_kind(f"the slugs of {self}", self.slugs, Mapping, 'such as {"well_1": 0.5}')
        check_kind("drawdown", self.drawdown, bool, "True or False")
        if not (self.schedules or self.slugs):
            raise InputError(f"{self} changes nothing; give it a schedule or a slug")
        points = as_points(
            f"the points of {self}", [] if self.points is None else self.points, "well"
        )
        discharges = tuple(as_list("discharges", self.discharges, MOST_POINTS))
        checked = {
            "schedules": {
                name: _as_schedule(f"the schedule of {name!r} in {self}", given)
                for name, given in self.schedules.items()
            },
            "slugs": {k: as_number(f"the slug in {k!r}", rise) for k, rise in self.slugs.items()},
            "points": points,
            "discharges": discharges,
            "times": _as_times(f"the times of {self}", self.times, len(points) + len(discharges)),
            "maps": tuple(
                as_number("a map's time", t) for t in as_list("maps", self.maps, MOST_MAP_TIMES)
            ),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def __str__(self) -> str:
        return f"state {self.name!r}"

    @property
    def quantity(self) -> str:
        return "drawdown" if self.drawdown else "head"

    @property
    def changes(self) -> Array:
        """Return the times at which anything changes, in order."""
        times = [time for schedule in self.schedules.values() for time, _ in schedule]
        return np.unique([*times, *([0.0] if self.slugs else [])])

    @property
    def lags(self) -> tuple[float, float]:
        """Return the shortest and the longest time from a change to a later reading or map."""
        times, changes = np.concatenate([*self.times, self.maps]), self.changes
        lags = since_last_change(times, changes)[1]
        if not np.any(lags > 0):
            return np.inf, 0.0
        return float(lags[lags > 0].min()), float(times.max() - changes[0])

    def named_levels(self, source: str) -> list[tuple[str, Value]]:
        """Return the values in one schedule, with the names that they have as unknowns."""
        steps = enumerate(self.schedules[source], start=1)
        return [(f"{self.name}_{source}_{number}", value) for number, (_, value) in steps]

    def describe(self) -> dict[str, Any]:
        """Return the state as a table of an experiment file."""
        return {
            "name": self.name,
            "schedules": {name: list(map(list, each)) for name, each in self.schedules.items()},
            "slugs": dict(self.slugs) or None,
            "points": self.points.records() or None,
            "discharges": list(self.discharges) or None,
            "times": [each.tolist() for each in self.times] or None,
            "drawdown": self.drawdown,
            "maps": list(self.maps) or None,
        }


def since_last_change(times: Array, changes: Array) -> tuple[np.ndarray, Array]:
    """Return how many of the `changes` come before each time, and how long ago the last was.

    A reading at the very time of a change, to rounding, is taken just before it. For a reading that
    comes before them all, the lag is counted from the first, and is not positive.
    """
    rounding = 1e-12 * np.abs(np.r_[times, changes]).max()
    count = np.searchsorted(changes, times - rounding)
    lags = times - changes[np.maximum(count - 1, 0)]
    return count, np.where(count > 0, lags, np.minimum(lags, 0))


def log_clock(times: Array, changes: Array, shortest: float) -> Array:
    """Return times on a clock that runs as the logarithm of the time since the last change.

    A drawdown changes at an even pace on this clock, and so do a model's errors in it. Within the
    `shortest` time after a change, the clock runs evenly.
    """
    count, lags = since_last_change(times, changes)
    before = np.r_[0, 0, np.cumsum(np.log1p(np.diff(changes) / shortest))]
    return before[count] + np.sign(lags) * np.log1p(np.abs(lags) / shortest)


def _as_schedule(name: str, given: Any) -> Schedule:
    steps = as_list(name, getattr(given, "values", given), MOST_CHANGES)
    if not steps or not all(hasattr(step, "__len__") and len(step) == 2 for step in steps):
        raise InputError(
            f"{name} must list (time, value from then on), as in [(0, -900), (1, 0)], not "
            f"{brief_repr(given)}"
        )
    times = [as_number(f"a time in {name}", time) for time, _ in steps]
    if len(late := np.flatnonzero(np.diff(times) <= 0)):
        raise InputError(
            f"{name} has the time {times[late[0] + 1]:g} after {times[late[0]]:g}; list its "
            "times in order, each once"
        )
    values = [as_value(f"a value in {name}", value) for _, value in steps]
    return tuple(zip(times, values, strict=True))


def _as_times(name: str, given: Any, count: int) -> tuple[Array, ...]:
    """Return the times for each of `count` series of readings."""
    items = as_list(name, given, MOST_TIMED_READINGS)
    is_nested = bool(items) and np.ndim(items[0]) > 0
    if is_nested and len(items) != count:
        raise InputError(f"{name} has {len(items)} lists, for {count} points and discharges")
    lists = [np.asarray(each) for each in items] if is_nested else [np.asarray(items)]
    if any(each.dtype.kind in "mM" for each in lists):
        raise InputError(
            f"{name} must be numbers, in the site's unit of time. For days, write "
            "(dates - start) / np.timedelta64(1, 'D')"
        )
    times = [as_array(name, each).ravel() for each in lists] * (1 if is_nested else count)
    if not all(map(len, times)):
        raise InputError(f"{name} are missing; give at least one for each point")
    if (total := sum(map(len, times))) > MOST_TIMED_READINGS:
        raise InputError(
            f"{name} make {total:,} readings; the limit is {MOST_TIMED_READINGS:,}. An experiment "
            "file reduces a logger's record by itself"
        )
    return tuple(times)
