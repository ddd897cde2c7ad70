"""A site may have further states, such as the steady pumping tests of hydraulic tomography."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from aquifer._support.arguments import as_list, check_distinct, check_kind, check_label
from aquifer.base import InputError
from aquifer.site.points import MOST_POINTS, as_points
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.values import Value, as_value
from stein_cf.base import listed

MOST_STATES = 100


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A steady state is the same site under other pumping, with what was read then.

    `Darcy` takes a list of them.

    Parameters
    ----------
    name
        The state's name, for reports and for `Flow.state`.
    rates
        ``{name: rate}``, for those of the site's wells that change. A rate may be a prior.
    points
        Where the water level was read, as for `Darcy`. With none, it is a case to predict.
    drawdown
        Whether each reading is the fall from the site's own head, and not the head itself.

    Examples
    --------
    >>> wells = [aq.Well(500, 300, rate=0, name="bore")]
    >>> resting = aq.Site(site.polygon, site.boundaries, wells=wells)
    >>> test = aq.SteadyState("test", {"bore": -900}, [(450, 300), (500, 400)], drawdown=True)
    >>> aq.Darcy(resting, field, states=[test])([0, 0, 0]).round(2)
    array([0.93, 0.75])
    """

    name: str
    rates: Mapping[str, Value]
    points: Any = None
    _: KW_ONLY
    drawdown: bool = False

    def __post_init__(self) -> None:
        check_label("a steady state's name", self.name)
        check_kind(f"the rates of {self}", self.rates, Mapping, 'such as {"well_1": -900}')
        check_kind("drawdown", self.drawdown, bool, "True or False")
        rates = {well: as_value(f"the rate of {well}", rate) for well, rate in self.rates.items()}
        given = [] if self.points is None else self.points
        object.__setattr__(self, "rates", rates)
        object.__setattr__(self, "points", as_points(f"the points of {self}", given, "well"))

    def __str__(self) -> str:
        return f"state {self.name!r}"

    @property
    def quantity(self) -> str:
        return "drawdown" if self.drawdown else "head"

    def stated_rates(self, site: Site) -> list[tuple[str, Value]]:
        """Return the rate of each of the site's wells in this state, with its name as an
        unknown.
        """
        return [
            (f"{self.name}_{name}_rate", self.rates[name])
            if name in self.rates
            else (f"{name}_rate", well.rate)
            for name, well in zip(site.source_names[1:], site.wells, strict=True)
        ]


State = SteadyState | TransientState


def as_states(given: Any, site: Site) -> tuple[tuple[State, ...], list[str]]:
    """Check the states. Return them with their points on the site, and notes on any that moved."""
    states, notes = [], []
    for state in as_list("states", given, MOST_STATES):
        if isinstance(state, TransientState):
            _check_transient(state, site)
        else:
            check_kind(
                "each of the states", state, SteadyState, "a SteadyState or a TransientState"
            )
            _check_wells(state, state.rates, site)
            if state.drawdown and not state.rates:
                raise InputError(f"{state} changes no rate, so it has no drawdown")
        points, moved = state.points.taken_in(site, f"the points of {state}", "well")
        states.append(replace(state, points=points))
        notes += moved
    check_distinct([state.name for state in states], "states")
    if (count := sum(len(state.points) for state in states)) > MOST_POINTS:
        raise InputError(f"the states have {count:,} readings in all; the limit is {MOST_POINTS}")
    return tuple(states), notes


def _check_wells(state: State, names: Iterable[str], site: Site) -> None:
    wells = site.source_names[1:]
    if strangers := [name for name in names if name not in wells]:
        known = f"its wells are {listed(wells, 10)}" if wells else "it has no wells"
        raise InputError(
            f"{state} pumps {strangers[0]!r}, which is no well of the site; {known}. List "
            "every well there, with the rate 0 if it is usually at rest"
        )


def _check_transient(state: TransientState, site: Site) -> None:
    if site.storativity is None:
        raise InputError(
            f"{state} changes in time, so the site needs a storativity; state that in [flow], or "
            "as the Site's argument"
        )
    others = {"recharge", *site.boundary_names}
    _check_wells(
        state, [*(name for name in state.schedules if name not in others), *state.slugs], site
    )
    for name in state.schedules:
        if name in site.source_names and name in site.boundary_names:
            raise InputError(f"{state} changes {name!r}, which names both a source and a boundary")
    for well in site.wells:
        if well.name in state.slugs and well.casing == 0:
            raise InputError(f"{state} has a slug in {well.name!r}, so give that well a casing")
    for name in state.discharges:
        site.boundary_number(name)
    if not (state.times or state.maps):
        raise InputError(f"{state} reads nothing; give it points and times")
    if not state.lags[1]:
        raise InputError(
            f"every reading of {state} comes before its first change, at the time "
            f"{state.changes[0]:g}. Check that its times and its schedules have the same origin"
        )
