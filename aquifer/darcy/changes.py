"""A change to a site adds wells, or alters the pumping or the recharge. The aquifer stays the same.

Each draw is solved twice on the same nodes, before the change and after it. The differences are

    drawdown = head before - head after,        depletion = discharge before - discharge after.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.arguments import as_number, check_kind
from aquifer._support.intake.conversion import Converter
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, InputError
from aquifer.darcy.flow import Flows
from aquifer.darcy.maps import SiteMaps
from aquifer.darcy.model import Darcy
from aquifer.darcy.quantities import SolvedFlows
from aquifer.forward.maps import Quantities
from aquifer.forward.request import Predictions
from aquifer.priors.unknowns import Block
from aquifer.site.properties.property import as_property
from aquifer.site.site import Site
from aquifer.site.values import is_prior
from aquifer.site.wells import as_wells, check_wells
from stein_cf.base import listed

# Each of these kinds of quantity has a fall, which is a further kind.
FALLS = {"head": "drawdown", "head map": "drawdown map", "discharge": "depletion"}


@dataclass(frozen=True)
class Change:
    """This holds the site `before` a change, with any new wells at rest, and the site `after` it.

    The wells whose `rates` it sets are listed by name.
    """

    before: Site
    after: Site
    rates: dict[str, float]

    @property
    def changes_recharge(self) -> bool:
        return self.after.recharge is not self.before.recharge or self.after.recharge_factor != 1

    def __bool__(self) -> bool:
        return bool(self.rates) or self.changes_recharge

    def maps_of(self, model: Darcy) -> "ChangedMaps":
        resting = model if model.site is self.before else model.on_site(self.before)
        return ChangedMaps(**vars(resting.on_site(self.after).maps), before=resting.maps)


def as_change(
    site: Site,
    wells: Any = (),
    rates: Mapping[str, float] | None = None,
    recharge: Any = None,
    recharge_factor: float = 1.0,
) -> Change:
    """Check the arguments that describe a change, as `scenario` takes them."""
    new, rates = as_wells(wells, Converter(dict(site.units))), {} if rates is None else rates
    check_kind("rates", rates, Mapping, 'a rate for each well, such as {"town": -2000}')
    factor = as_number("recharge_factor", recharge_factor, 0, 1e6)
    if recharge is not None and factor != 1:
        raise InputError("give a new recharge or a recharge_factor, but not both")
    if factor != 1 and not (is_prior(site.recharge) or site.recharge):
        raise InputError("the site has no recharge for a factor to change; give a new recharge")
    before = site
    if new:
        named = [replace(well, name=well.name or f"new_{n}") for n, well in enumerate(new, 1)]
        every = [*site.wells, *named]
        check_wells(site, every, [repr(well.name) for well in every])
        rates = {str(well.name): well.rate for well in named} | dict(rates)
        before = site.with_sources([*site.wells, *(replace(w, rate=0) for w in named)], None, 1)
    names = before.source_names[1:]
    for name in rates.keys() - names:
        known = f"its wells are {listed(names, 10)}" if names else "it has no wells"
        raise InputError(f"the site has no well named {name!r}; {known}. A new one needs a place")
    rates = {name: as_number(f"the rate of {name!r}", rate) for name, rate in rates.items()}
    pumped = [replace(well, rate=rates.get(str(well.name), well.rate)) for well in before.wells]
    after = before.with_sources(pumped, recharge, factor)
    if recharge is not None and any(map(is_prior, as_property(after.recharge).numbers)):
        raise InputError("a new recharge must be known numbers, since the run has no draws of it")
    return Change(before, after, rates)


@dataclass(frozen=True, kw_only=True)
class ChangedMaps(SiteMaps):
    """These are the maps after a change. They also give the falls from those `before` it."""

    before: SiteMaps

    def solve(
        self, draws: Array, wanted: Predictions, blocks: Sequence[Block], map_tasks: ParallelMap
    ) -> "SolvedChange":
        only_flows = copy(wanted)
        only_flows.functions, only_flows.forecasts = {}, ()
        after = super().solve(draws, wanted, blocks, map_tasks)
        given = {key: value for key, value in vars(after).items() if not key.startswith("_")}
        return SolvedChange(**given, before=self.before.solve(draws, only_flows, blocks, map_tasks))


@dataclass(frozen=True, kw_only=True)
class SolvedChange(SolvedFlows):
    """This holds the flows after a change, and those `before` it."""

    before: Flows

    @property
    def failed(self) -> bool:
        return super().failed or not np.isfinite(self.before.nodal.heads).all()

    def quantities(self, others: Sequence[SolvedFlows]) -> Iterator[Quantities]:
        for part in super().quantities(others):
            if part.kind in ("head fit", "log_kappa map"):  # A change has no bearing on these.
                continue
            yield part
            if part.kind in FALLS:
                yield Quantities(FALLS[part.kind], part.names, partial(_fall, part))


def _fall(part: Quantities, solved: SolvedChange) -> Array:
    return part.read(solved.before) - part.read(solved)
