"""A site: a domain, the conditions on its edges, and the sources inside."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from aquifer._support.arguments import as_list, check_distinct, check_kind
from aquifer.base import Array, Indices, InputError
from aquifer.site.boundaries import Boundary, River
from aquifer.site.domain import Domain
from aquifer.site.edges import assign_edges
from aquifer.site.outline import MOST_HOLES, as_rings, check_domain
from aquifer.site.points import filled_names
from aquifer.site.values import Value, as_value, typical
from aquifer.site.wells import RADIUS, Well, as_wells, check_wells, well_points
from stein_cf.display import Displayed, TextTable

MOST_BOUNDARIES = 2000

Part = Literal["recharge", "rates", "values", "conductances"]


@dataclass(frozen=True)
class Forcing:
    """What drives the flow. For a given field, the heads are linear in it.

    Attributes
    ----------
    recharge
        One number.
    rates
        One for each well.
    values
        The heads or fluxes of all the boundaries, end to end. `Site.value_starts` divides them.
    """

    recharge: Array
    rates: Array
    values: Array


class Stated(NamedTuple):
    """One number of a site or its prior, with the name that it has as an unknown."""

    name: str
    value: Value
    part: Part


class Site(Domain, Displayed):
    """An aquifer in plan. Its head w obeys div(kappa grad w) + recharge + the wells' rates = 0.

    Use any consistent units. Whatever is given is positive when it adds water. Any head, flux,
    conductance, rate or recharge may be a prior, which makes it an unknown of the inversion.

    Parameters
    ----------
    outline
        The vertices, either way round; a table with columns x and y; or a shapely polygon, with
        any holes of its own.
    boundaries
        Each a `FixedHead`, a `FixedFlux` or a `River`; some must give a head. Where two take the
        same place, the later prevails. No water crosses the other edges.
    holes
        Each like the outline.
    wells
        Each a `Well`; or a table with columns x, y and rate, and optionally radius and name.
    recharge
        The inflow per unit area.

    Attributes
    ----------
    polygon
        The domain, as a shapely polygon.
    boundaries, wells, recharge
        As given, with every name and radius filled in.
    warnings
        Reasons to doubt that this is the site that was meant.

    Examples
    --------
    >>> outline = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
    >>> lake = aq.FixedHead(edges=[3], head=20)
    >>> site = aq.Site(outline, [lake], wells=[aq.Well(500, 300, rate=-900)], recharge=0.002)
    >>> site.polygon.area, site.wells[0].name
    (600000.0, 'well_1')
    """

    def __init__(
        self,
        outline: Any,
        boundaries: Sequence[Boundary],
        *,
        holes: Sequence[Any] = (),
        wells: Sequence[Well] | Any = (),
        recharge: Value = 0.0,
    ) -> None:
        self.outlines = as_rings("outline", outline)  # The vertices in the order they were given.
        for number, hole in enumerate(as_list("holes", holes, MOST_HOLES)):
            self.outlines.append(as_rings(f"holes[{number}]", hole)[0])
        check_domain(self.outlines)
        self.boundaries = _named_boundaries(boundaries)
        self.rings = assign_edges(self.outlines, self.boundaries)
        super().__init__([ring.vertices for ring in self.rings])
        self.wells = self._named_wells(as_wells(wells))
        self.recharge = as_value("recharge", recharge)
        self.warnings = self._head_jumps() + self._looks_like_degrees()

    @property
    def well_points(self) -> Array:
        return well_points(self.wells)

    @property
    def boundary_names(self) -> list[str]:
        return [str(each.name) for each in self.boundaries]

    @property
    def source_names(self) -> list[str]:
        return ["recharge", *(str(well.name) for well in self.wells)]

    @property
    def edge_kinds(self) -> np.ndarray:
        """The kind of condition for each owner of an edge. `NO_FLOW`, which is -1, has the last."""
        return np.array([each.kind for each in self.boundaries] + ["no-flow"])

    @property
    def value_starts(self) -> Indices:
        """Where each boundary's values start in `Forcing.values`, and then where the last end."""
        return np.cumsum([0, *(len(each.values) for each in self.boundaries)])

    @property
    def geometry(self) -> Hashable:
        """All that a solver is built from. Sites that differ only in their numbers share it."""
        boundaries = tuple((each.kind, len(each.values)) for each in self.boundaries)
        return self.rings, boundaries, tuple((well.x, well.y, well.radius) for well in self.wells)

    def boundary_number(self, name: str) -> int:
        if name not in self.boundary_names:
            known = ", ".join(map(repr, self.boundary_names))
            raise InputError(f"no boundary is named {name!r}; there are {known}")
        return self.boundary_names.index(name)

    def stated_values(self) -> Iterator[Stated]:
        """Every number, in the order in which those that are unknown stand in theta."""
        yield Stated("recharge", self.recharge, "recharge")
        for each in self.boundaries:
            for number, value in enumerate(each.values, start=1):
                suffix = f"_{number}" if len(each.values) > 1 else ""
                yield Stated(f"{each.name}_{each.quantity}{suffix}", value, "values")
            conductance = each.conductance if isinstance(each, River) else 0.0
            yield Stated(f"{each.name}_conductance", conductance, "conductances")
        for well in self.wells:
            yield Stated(f"{well.name}_rate", well.rate, "rates")

    @property
    def head_range(self) -> float:
        """Between the highest and the lowest head that is given, at their typical values."""
        given = [each.values for each in self.boundaries if each.quantity == "head"]
        return float(np.ptp([typical(value) for values in given for value in values]))

    def _named_wells(self, wells: list[Well]) -> tuple[Well, ...]:
        check_wells(self, wells, [f"wells[{number}]" for number in range(len(wells))])
        names = filled_names([well.name for well in wells], "well")
        check_distinct(["recharge", *names], "sources")
        return tuple(
            replace(well, name=name, radius=well.radius or RADIUS * self.size)
            for name, well in zip(names, wells, strict=True)
        )

    def _head_jumps(self) -> list[str]:
        """Warn of the first vertex where two given heads disagree."""
        for ring in self.rings:
            heads = np.full(ring.along.shape, np.nan)  # At the start and the end of each edge.
            for number, each in enumerate(self.boundaries):
                if each.kind == "head":
                    mine = ring.owners == number
                    ticks = np.linspace(0, 1, len(each.values))
                    heads[mine] = np.interp(ring.along[mine], ticks, [*map(typical, each.values)])
            before = np.roll(heads[:, 1], 1)
            after = heads[:, 0]
            slack = 1e-3 * self.head_range + 1e-12 * np.abs(after)
            jumps = np.flatnonzero(np.abs(after - before) > slack)
            if len(jumps):
                at = jumps[0]
                x, y = ring.vertices[at]
                return [
                    f"The given head jumps from {before[at]:g} to {after[at]:g} at ({x:.10g}, "
                    f"{y:.10g}). The true flow past that point is infinite, so the discharges "
                    "there depend on solver.nodes. Make the heads meet, or give one side a "
                    "conductance."
                ]
        return []

    def _looks_like_degrees(self) -> list[str]:
        longitude, latitude = np.abs(self.extent.mean(axis=0))
        if np.ptp(self.extent, axis=0).max() < 5 and longitude <= 180 and 15 < latitude < 80:
            return [
                "The outline looks like longitude and latitude, but x and y are taken as lengths "
                "in one unit. If so, project the outline and the wells first, say to UTM."
            ]
        return []

    def _table(self) -> TextTable:
        rows = [["area", f"{self.polygon.area:.4g}"]]
        rows += [[str(each.name), type(each).__name__] for each in self.boundaries]
        rows += [["pumped wells", str(len(self.wells))], ["recharge", f"{self.recharge}"]]
        return TextTable("Site", [], rows).shortened()


def _named_boundaries(given: Sequence[Boundary]) -> tuple[Boundary, ...]:
    boundaries = as_list("boundaries", given, MOST_BOUNDARIES)
    for each in boundaries:
        check_kind("each boundary", each, Boundary, "a FixedHead, a FixedFlux or a River")
    names = filled_names([each.name for each in boundaries], "boundary")
    check_distinct(names, "boundaries")
    if all(each.kind == "flux" for each in boundaries):
        raise InputError(
            "the flow has no unique solution: no boundary has a head, so any constant could be "
            "added to the heads, and unless inflow and outflow match there is no steady state at "
            "all. Give some boundary a head, with or without a conductance"
        )
    return tuple(replace(each, name=name) for name, each in zip(names, boundaries, strict=True))
