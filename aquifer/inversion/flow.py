"""Whole flows for given thetas, and what can be read from them: heads, discharges, the balance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aquifer._support.arguments import as_array
from aquifer.base import Array, InputError, SolveError
from aquifer.flow.choice import Discretisation, finite_volumes
from aquifer.flow.finite_volume.nodal_flow import HeadReader, NodalFlow
from aquifer.flow.solver import Gradient
from aquifer.priors.fields import Field
from aquifer.priors.unknowns import PartlyKnown, Unknown, partly_known
from aquifer.site.site import Forcing, Part, Site

MOST_READERS = 256  # A user's function asks for the same few places at every draw.


class SiteValues:
    """A site's numbers as functions of theta, in which its `unknowns` start at entry `first`."""

    def __init__(self, site: Site, unknowns: Sequence[Unknown], first: int) -> None:
        entries = {each.name: at for at, each in enumerate(unknowns, first)}
        stated = list(site.stated_values())

        def of(part: Part) -> PartlyKnown:
            return partly_known([(s.name, s.value) for s in stated if s.part == part], entries)

        self.recharge = of("recharge")
        self.rates = of("rates")
        self.values = of("values")
        self.conductances = of("conductances")

    def forcing(self, theta: Array) -> Forcing:
        return Forcing(self.recharge(theta), self.rates(theta), self.values(theta))

    def add_gradient(self, d_theta: Array, theta: Array, gradient: Gradient) -> None:
        """Add to a gradient in theta what comes through these numbers."""
        if gradient.forcing is None or gradient.conductances is None:
            return  # Such a solver is chosen only if they are all known.
        self.recharge.add_gradient(d_theta, theta, gradient.forcing.recharge)
        self.rates.add_gradient(d_theta, theta, gradient.forcing.rates)
        self.values.add_gradient(d_theta, theta, gradient.forcing.values)
        self.conductances.add_gradient(d_theta, theta, gradient.conductances)


class FlowSolver:
    """From theta to the whole flow, by finite volumes."""

    def __init__(
        self, site: Site, field: Field, values: SiteValues, discretisation: Discretisation
    ) -> None:
        self.site = site
        self.field = field
        self.values = values
        self.scheme = finite_volumes(site, discretisation)
        self._log_kappa = field.at(self.scheme.points)
        self._readers: dict[bytes, HeadReader] = {}

    def __call__(self, theta: Array) -> NodalFlow:
        """NaN throughout if the solve fails."""
        try:
            with np.errstate(all="ignore"):
                conductances = self.values.conductances(theta)
                equations = self.scheme.factorise(self._log_kappa(theta), conductances)
                return equations.solve(self.values.forcing(theta))[0]
        except SolveError:
            return self.scheme.failed_flow()

    def heads(self, flow: NodalFlow, points: Array) -> Array:
        key = points.tobytes()
        if key not in self._readers:
            if len(self._readers) == MOST_READERS:
                self._readers.clear()
            self._readers[key] = self.scheme.head_reader(points)
        return self._readers[key](flow)

    @property
    def notes(self) -> list[str]:
        """What was done to the outline."""
        nodes = self.scheme.nodes
        if nodes.moved < 1e-6 * self.site.size:
            return []
        return [
            f"The outline was simplified to the node spacing, from "
            f"{sum(map(len, self.site.outlines))} vertices to {nodes.vertices}. No edge moved by "
            f"more than {nodes.moved:.3g}, and the area changed by {nodes.polygon.area - 1:+.2%}. "
            "More solver.nodes keep more detail."
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class Flow:
    """The flow for one theta. A function in `Predictions` is given one for each draw.

    Attributes
    ----------
    theta
        The draw.
    unknowns
        The values that were given a prior, by name, such as ``"recharge"``.

    Examples
    --------
    >>> def fall(flow):
    ...     return flow.head((250, 300)) - flow.head((750, 300))
    >>> print(f"{fall(model.solve([0, 0, 0])):.2f}")
    2.00
    """

    theta: Array
    unknowns: Mapping[str, float]
    _solver: FlowSolver = field(repr=False)
    _nodal: NodalFlow = field(repr=False)

    def head(self, points: ArrayLike) -> Array:
        """The head at one point (x, y), or at each of (n, 2) points."""
        given = as_array("points", points)
        if given.shape[-1:] != (2,):
            raise InputError(f"points must be (x, y) or rows of them, not of shape {given.shape}")
        rows = given.reshape(-1, 2)
        self._solver.site.check_inside(rows, ["head(points)"] * len(rows), "point")
        return self._solver.heads(self._nodal, rows).reshape(given.shape[:-1])[()]

    def log_kappa(self, points: ArrayLike) -> Array:
        """The log-permeability at one point, or at each of (n, 2) points."""
        return self._solver.field.log_kappa(points, self.theta)

    def discharge(self, boundary: str) -> float:
        """The water that leaves through the boundary of this name, less what enters."""
        number = self._solver.site.boundary_number(boundary)
        return float(self._solver.scheme.discharges(self._nodal)[number])


def unknown_values(unknowns: Sequence[Unknown], entries: Array) -> dict[str, float]:
    """From their entries in theta to the values themselves, by name."""
    pairs = zip(unknowns, entries, strict=True)
    return {each.name: float(each.value(entry)) for each, entry in pairs}


@dataclass(frozen=True)
class Flows:
    """The flows for (n, d) `draws`, each a column of `nodal`. Every reading has a row for each."""

    solver: FlowSolver
    draws: Array
    nodal: NodalFlow

    def heads(self, points: Array) -> Array:
        return self.solver.heads(self.nodal, points).T

    def log_kappa(self, points: Array) -> Array:
        return np.array(list(map(self.solver.field.at(points), self.draws)))

    def sources(self) -> Array:
        """The water that recharge adds in all, and that each well does."""
        forcings = map(self.solver.values.forcing, self.draws)
        area = self.solver.site.polygon.area
        return np.array([np.r_[area * each.recharge, each.rates] for each in forcings])

    def discharges(self) -> Array:
        """Where inflow and outflow cancel, what is left is rounding, and counts as nothing."""
        net, entering = self._through_boundaries()
        return np.where(np.abs(net) < 1e-7 * entering, 0, net)

    def balance(self) -> tuple[Array, Array]:
        """The water that goes in and that goes out, for each source and then each boundary."""
        sources = self.sources()
        net, entering = self._through_boundaries()
        leaving = np.maximum(entering + net, 0)
        gains = np.maximum(sources, 0)
        losses = np.maximum(-sources, 0)
        return np.hstack([gains, entering]), np.hstack([losses, leaving])

    def _through_boundaries(self) -> tuple[Array, Array]:
        """The net outflow, and the inflow. Where the head is level, all that flows is rounding."""
        heads, scheme = self.nodal.heads, self.solver.scheme
        level = np.ptp(heads, axis=0) <= 1e-9 * np.abs(heads).max(axis=0)
        still = (level & ~self.sources().any(axis=1))[:, None]
        net, entering = scheme.discharges(self.nodal).T, scheme.inflows(self.nodal).T
        return np.where(still, 0, net), np.where(still, 0, entering)


def balance_terms(site: Site, inflow: Array, outflow: Array) -> list[dict[str, Any]]:
    """One row of `Flows.balance`, as a record for each term: its name, kind, inflow and outflow."""
    names = [*site.source_names, *site.boundary_names]
    kinds = ["recharge", *("well" for _ in site.wells), *(each.kind for each in site.boundaries)]
    return [
        {"name": name, "kind": kind, "inflow": float(gain), "outflow": float(loss)}
        for name, kind, gain, loss in zip(names, kinds, inflow, outflow, strict=True)
    ]
