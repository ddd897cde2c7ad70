"""Some data could come from no field at all, and so point to a wrong sign, datum or unit.

By the maximum principle, no head is lower than every given one unless something takes water out.
Likewise, adding water at wells cannot lower the head anywhere, and taking it cannot raise it.
"""

from collections.abc import Sequence

import numpy as np

from aquifer.base import Array
from aquifer.forward.observations import Observations
from aquifer.priors.unknowns import as_distribution
from aquifer.site.grid import lay_grid
from aquifer.site.properties.property import as_property
from aquifer.site.site import Site
from aquifer.site.states import State, SteadyState
from aquifer.site.values import Value, is_prior, typical


def impossible_data(
    site: Site, states: Sequence[State], table: Observations, observed: Array, sd: Array
) -> list[str]:
    """Warn of `observed` values that break those rules by much more than their `sd`."""
    warnings = []
    if len(rows := table.rows("head")):
        warnings += _too_low(site, observed[rows] + 3 * sd[rows])
    for state in states:
        rows = np.flatnonzero((table.state == state.name) & (table.quantity == "drawdown"))
        if len(rows):
            warnings += _wrong_way(site, state, observed[rows], sd[rows])
    return warnings


def _too_low(site: Site, highest: Array) -> list[str]:
    """Warn if most heads, at the `highest` that their noise allows, lie below every given head."""
    if np.median(highest) >= site.given_heads.min():
        return []
    recharge = as_property(site.recharge)
    sources = [*recharge.numbers, *(well.rate for well in site.wells)]
    sources += [value for each in site.boundaries if each.kind == "flux" for value in each.values]
    given = [value for each in site.boundaries if each.quantity == "head" for value in each.values]
    has_sink = any(_lowest(value) < 0 for value in sources)
    has_sink = has_sink or recharge.base_at(lay_grid(site).points).min() < 0
    lowest = min(map(_lowest, given))
    if has_sink or np.median(highest) >= lowest:
        return []
    advice = " A pumping rate must be negative." if site.wells else ""
    return [
        f"Most of the measured heads are below {lowest:.6g}, the lowest head that any boundary may "
        "have, and nothing takes water out of the site. No flow can do that. Check that they are "
        f"elevations and not depths, in the unit and on the datum of the boundaries.{advice}"
    ]


def _wrong_way(site: Site, state: State, drawdowns: Array, sd: Array) -> list[str]:
    steady = {well.name: typical(well.rate) for well in site.wells}
    if isinstance(state, SteadyState):
        rates = list(state.rates.items())
    else:
        rates = [(name, rate) for name, each in state.schedules.items() for _, rate in each]
        if state.slugs or not steady.keys() >= state.schedules.keys():
            return []
    changes = np.array([typical(rate) - steady[name] for name, rate in rates])
    # The mean of n readings is known to 1 / sqrt(n) of their sd.
    mean, margin = drawdowns.mean(), 3 * sd.mean() / np.sqrt(len(sd))
    if changes.min() >= 0 < changes.max() and mean > margin:
        return [
            f"The rates of {state} add water, but its drawdowns are positive, which is a fall. "
            "Pumping is a negative rate, so change the signs of the rates."
        ]
    if changes.max() <= 0 > changes.min() and mean < -margin:
        return [
            f"The drawdowns of {state} are negative, which is a rise. Under pumping a drawdown is "
            "positive; change their signs."
        ]
    return []


def _lowest(value: Value) -> float:
    """Return the number itself, or the lowest of a thousand draws from its prior."""
    if not is_prior(value):
        return value
    return float(as_distribution(value).draw(np.random.default_rng(0), 1000).min())
