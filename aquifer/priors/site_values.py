"""A site's numbers as functions of theta."""

from collections.abc import Sequence

import numpy as np

from aquifer.base import Array, Indices
from aquifer.flow.solver import Gradient
from aquifer.priors.unknowns import PartlyKnown, Unknown, partly_known
from aquifer.site.site import Forcing, Part, Site
from aquifer.site.states import SteadyState


class SiteValues:
    """The `unknowns` start at theta's entry `first`. State 0 is the site's own."""

    def __init__(
        self,
        site: Site,
        unknowns: Sequence[Unknown],
        first: int,
        states: Sequence[SteadyState] = (),
    ) -> None:
        entries = {each.name: at for at, each in enumerate(unknowns, first)}
        stated = list(site.stated_values())

        def of(part: Part) -> PartlyKnown:
            return partly_known([(s.name, s.value) for s in stated if s.part == part], entries)

        self.recharge = of("recharge")
        self.rates = [of("rates"), *(partly_known(s.stated_rates(site), entries) for s in states)]
        self.values = of("values")
        self.beds = of("beds")
        is_head = np.array([b.quantity == "head" for b in site.boundaries for _ in b.values], bool)
        # The entries of theta that are heads on a boundary.
        self.heads = self.values.entries[is_head[self.values.slots] & ~self.values.logarithmic]
        self.conductances = of("conductances")
        self.surfaces = of("surfaces")
        self.pores = of("pores")
        self.state_names = [state.name for state in states]

    def forcing(self, theta: Array, states: int | Indices = 0) -> Forcing:
        """For one state; or for several, with a row of rates for each."""
        if isinstance(states, int):
            rates = self.rates[states](theta)
        else:
            rates = np.array([self.rates[state](theta) for state in states])
        return Forcing(self.recharge(theta), rates, self.values(theta), self.beds(theta))

    def add_gradient(
        self, d_theta: Array, theta: Array, gradient: Gradient, states: int | Indices = 0
    ) -> None:
        """Add to a gradient in theta what comes through these numbers."""
        if gradient.forcing is None or gradient.conductances is None:
            return  # Such a solver is chosen only if they are all known.
        self.recharge.add_gradient(d_theta, theta, gradient.forcing.recharge)
        if isinstance(states, int):
            self.rates[states].add_gradient(d_theta, theta, gradient.forcing.rates)
        else:
            for state, d_rates in zip(states, gradient.forcing.rates, strict=True):
                self.rates[state].add_gradient(d_theta, theta, d_rates)
        self.values.add_gradient(d_theta, theta, gradient.forcing.values)
        self.beds.add_gradient(d_theta, theta, gradient.forcing.beds)
        self.conductances.add_gradient(d_theta, theta, gradient.conductances)
        self.surfaces.add_gradient(d_theta, theta, gradient.surfaces)
