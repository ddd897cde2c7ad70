"""This gives a site's numbers as functions of theta."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aquifer.base import Array, Indices
from aquifer.darcy.transient.storativity import field_unknowns
from aquifer.flow.solver import Gradient
from aquifer.priors.fields import Field
from aquifer.priors.unknowns import Block, PartlyKnown, Unknown, find_unknowns, partly_known
from aquifer.site.site import Forcing, Part, Site
from aquifer.site.states import State, SteadyState


def unknowns_of(
    site: Site, field: Field, states: Sequence[State], storativity: Field | None
) -> list[Unknown]:
    """Return the values that were given a prior, in the order that they follow the coefficients."""
    stated = [(each.name, each.value) for each in site.stated_values()]
    stated += field_unknowns(storativity)
    for state in states:
        if isinstance(state, SteadyState):
            known = dict(stated)
            stated += [named for named in state.stated_rates(site) if named[0] not in known]
        else:
            stated += [each for name in state.schedules for each in state.named_levels(name)]
    return find_unknowns([*field.stated_values(), *stated])


class SiteValues:
    """Each attribute takes theta to some of the site's numbers, known and unknown alike.

    The `blocks` say where the unknown ones are in theta. State 0 is the site's own, and the others
    are the further steady `states`, which differ from it only in their wells' rates.
    """

    def __init__(self, site: Site, blocks: Sequence[Block], states: Sequence[SteadyState]) -> None:
        self.blocks = blocks
        stated = list(site.stated_values())

        def of(part: Part) -> PartlyKnown:
            return partly_known([(s.name, s.value) for s in stated if s.part == part], blocks)

        self.recharge, self._recharge_factor = of("recharge"), site.recharge_factor
        self.rates = [of("rates"), *(partly_known(s.stated_rates(site), blocks) for s in states)]
        self.values = of("values")
        self.beds = of("beds")
        self.conductances = of("conductances")
        self.surfaces = of("surfaces")
        self.pores = of("pores")
        self._anisotropy = of("anisotropy")
        self.state_names = [state.name for state in states]

    def unknown_anisotropy(self, theta: Array) -> Array | None:
        """Return the ratio and the direction, unless they are known, and so are in the nodes."""
        return self._anisotropy(theta) if len(self._anisotropy.slots) else None

    def medium(self, theta: Array) -> list[Any]:
        """Return what a solver needs, beside the field, to factorise its equations."""
        given = [self.conductances(theta), self.surfaces(theta), self.unknown_anisotropy(theta)]
        return [each for each in given if each is not None]

    def forcing(self, theta: Array, states: int | Indices = 0) -> Forcing:
        """Return what drives the flow in one state, or in several, with a row of rates for each."""
        if isinstance(states, int):
            rates = self.rates[states](theta)
        else:
            rates = np.array(np.broadcast_arrays(*(self.rates[state](theta) for state in states)))
        several = not isinstance(states, int)
        recharge = self._recharge_factor * self.recharge(theta)
        return Forcing(recharge, rates, self.values(theta), self.beds(theta), several)

    def add_gradient(
        self, d_theta: Array, theta: Array, gradient: Gradient, states: int | Indices = 0
    ) -> None:
        """Add to a gradient in theta what comes through these numbers."""
        if gradient.forcing is None or gradient.conductances is None:
            # A solver that gives no such gradient is chosen only if all these numbers are known.
            return
        self.add_for_forcing(d_theta, theta, gradient.forcing, states)
        self.add_for_medium(d_theta, theta, gradient)

    def add_for_forcing(
        self, d_theta: Array, theta: Array, d_forcing: Forcing, states: int | Indices = 0
    ) -> None:
        self.recharge.add_gradient(d_theta, theta, self._recharge_factor * d_forcing.recharge)
        if isinstance(states, int):
            self.rates[states].add_gradient(d_theta, theta, d_forcing.rates)
        else:
            for state, d_rates in zip(states, d_forcing.rates, strict=True):
                self.rates[state].add_gradient(d_theta, theta, d_rates)
        self.values.add_gradient(d_theta, theta, d_forcing.values)
        self.beds.add_gradient(d_theta, theta, d_forcing.beds)

    def add_for_medium(self, d_theta: Array, theta: Array, gradient: Gradient) -> None:
        self.conductances.add_gradient(d_theta, theta, np.asarray(gradient.conductances))
        self._anisotropy.add_gradient(d_theta, theta, np.asarray(gradient.anisotropy))
        if len(gradient.surfaces):  # Linearised flow holds a water table's thickness fixed.
            self.surfaces.add_gradient(d_theta, theta, gradient.surfaces)
