"""A site is a domain, with the conditions on its edges and the sources inside."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import shapely

from aquifer._support.arguments import as_list, check_distinct, check_kind
from aquifer._support.intake.conversion import Converter
from aquifer._support.intake.units import as_units
from aquifer.base import Array, Indices, InputError
from aquifer.site import doubts
from aquifer.site.anisotropy import Anisotropy, as_anisotropy
from aquifer.site.boundaries import Boundary
from aquifer.site.crs import LOCAL, check_is_projected, crs_name, is_geographic, length_unit_of
from aquifer.site.domain import Domain
from aquifer.site.edges import assign_edges
from aquifer.site.head_jumps import head_jumps
from aquifer.site.layer import Layer, as_layer, as_storativity
from aquifer.site.points import filled_names
from aquifer.site.properties.property import Property, as_property, as_varying
from aquifer.site.shapes.mending import MENDING_TOLERANCE
from aquifer.site.shapes.outline import MOST_HOLES, as_rings, checked_domain
from aquifer.site.values import Value, is_prior, typical
from aquifer.site.wells import RADIUS, Well, as_wells, check_wells, well_points
from stein_cf.display import Displayed, TextTable

MOST_BOUNDARIES = 2000

Part = Literal[
    "recharge",
    "rates",
    "values",
    "beds",
    "conductances",
    "surfaces",
    "pores",
    "storage",
    "anisotropy",
    "bores",
]


@dataclass(frozen=True)
class Forcing:
    """The forcing is what drives the flow.

    Attributes
    ----------
    recharge
        The numbers of its `Property`: just one, if it is uniform.
    rates
        One for each well. If the forcing `has_states`, there is a row for each steady state.
    values
        The heads or fluxes of all the boundaries, end to end. `Site.value_starts` divides them.
    beds
        The levels of the rivers' beds, end to end.
    """

    recharge: Array
    rates: Array
    values: Array
    beds: Array = field(default_factory=lambda: np.empty(0))
    has_states: bool = False


class Stated(NamedTuple):
    """This is one number of a site or its prior, with the name that it has as an unknown."""

    name: str
    value: Value
    part: Part


class Site(Domain, Displayed):
    """A site is an aquifer as seen from above.

    Its head w obeys div(kappa grad w) + recharge + the wells' rates = storativity dw/dt. In the
    site's own state the flow is steady, so the right side is 0.

    Use any consistent units. Whatever is given is positive when it adds water. Any value but a
    coordinate may be a prior, which makes it an unknown of the inversion.

    Parameters
    ----------
    outline
        The vertices, either way round; a table with columns x and y; or a shapely polygon, with
        any holes of its own.
    boundaries
        A list of `FixedHead`, `FixedFlux`, `River` and `Drain`; some must give a head. Where two
        take the same place, the later prevails. No water crosses the other edges.
    holes
        Each hole is given as the outline is.
    wells
        A list of `Well`; or a table with columns x, y and rate, and optionally radius and name.
    recharge
        The inflow per unit area; or a `Property`, if it varies.
    bottom
        The aquifer's base, as a level or a `Property`. It makes the flow unconfined: kappa is then
        a conductivity, and the transmissivity is kappa (w - bottom).
    top
        Like `bottom`. Where the head is above it, the transmissivity is kappa (top - bottom).
    porosity, thickness
        These are needed for travel times. Unconfined flow takes no thickness.
    storativity
        The water that unit area releases when the head falls by one unit; or a `Property`. Under a
        water table it is the specific yield. Only a `TransientState` needs it.
    anisotropy
        ``(ratio, direction)``: the largest kappa over the smallest, and the direction of the
        largest, in degrees anticlockwise from x. The field gives their geometric mean.
    crs
        The map projection of x and y, such as ``"EPSG:32612"``, for the files that a run writes.
    units
        The site's units, such as ``{"length": "m", "time": "d"}``. They label the maps, and a table
        or a DataArray that states another unit is converted to them. A ``"head"`` is in the unit of
        length, unless it has its own.

    Attributes
    ----------
    polygon
        The domain, as a shapely polygon.
    boundaries, wells, recharge
        These are as they were given, with every name and radius filled in.
    notes, warnings
        What was mended; and reasons to doubt that this is the site that was meant.

    Examples
    --------
    >>> outline = [(0, 0), (1000, 0), (1000, 600), (0, 600)]
    >>> lake = aq.FixedHead(edges=[3], head=20)
    >>> site = aq.Site(outline, [lake], wells=[aq.Well(500, 300, rate=-900)], recharge=0.002)
    >>> site.polygon.area, site.wells[0].name
    (600000.0, 'well_1')
    """

    layer = Layer()
    storativity: Property | None = None
    anisotropy: Anisotropy | None = None
    recharge_factor = 1.0  # A scenario multiplies the recharge by this, even if it is unknown.

    def __init__(
        self,
        outline: Any,
        boundaries: Sequence[Boundary],
        *,
        holes: Sequence[Any] = (),
        wells: Sequence[Well] | Any = (),
        recharge: Value | Property = 0.0,
        bottom: Value | Property = None,
        top: Value | Property = None,
        porosity: Value = None,
        thickness: Value = None,
        storativity: Value | Property = None,
        anisotropy: tuple[Value, Value] | None = None,
        crs: Any = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.crs = _as_projection(crs)
        converter = Converter(as_units(units or {}))
        converter.units = site_units(converter.units, self.crs)
        rings = as_rings("outline", outline, converter)
        for number, hole in enumerate(as_list("holes", holes, MOST_HOLES)):
            rings.append(as_rings(f"holes[{number}]", hole, converter)[0])
        # `outlines` keeps the vertices in the order that they were given.
        self.outlines, self.notes = checked_domain(rings)
        if self.crs:
            check_is_projected(self.crs, rings[0], "crs")
        self.boundaries = _named_boundaries(boundaries)
        self.rings = assign_edges(self.outlines, self.boundaries)
        super().__init__([ring.vertices for ring in self.rings])
        self.wells = self._named_wells(as_wells(wells, converter))
        self.recharge = as_varying("recharge", recharge, self, converter)
        if any(each is not None for each in (bottom, top, porosity, thickness)):
            self.layer = as_layer(self, bottom, top, porosity, thickness, converter)
        if storativity is not None:
            self.storativity = as_storativity(storativity, self, converter)
        if anisotropy is not None:
            self.anisotropy = as_anisotropy(anisotropy)
        self._check_inner_boundaries()
        self.units = converter.units
        self.notes += converter.notes
        self.warnings = [
            *converter.warnings,
            *head_jumps(self, self.rings, self.boundaries, self.knots, self.head_range),
            *doubts.tangled_lines(self.boundaries),
            *doubts.drawn_across(self, self.boundaries),
            *doubts.below_the_bottom(self, self.layer, self.given_heads),
        ]
        if self.crs is None and not self.units.get("length"):
            self.warnings += doubts.degrees_warnings(self.extent)

    @property
    def head_unit(self) -> str | None:
        """Return the heads' unit, if it is known. A projection's unit says nothing about it."""
        return self.units.get("head") or (None if self.crs else self.units.get("length"))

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
        """Return the kind of condition for each owner of an edge.

        `NO_FLOW`, which is -1, has the last.
        """
        return np.array([each.kind for each in self.boundaries] + ["no-flow"])

    @property
    def value_starts(self) -> Indices:
        """Return where each boundary's values start in `Forcing.values`, and where all end."""
        return np.cumsum([0, *(len(each.values) for each in self.boundaries)])

    @cached_property
    def knots(self) -> list[Indices]:
        """Return the places of each boundary's values in `Forcing.values`, in order."""
        knots = []
        for each, (start, end) in zip(self.boundaries, pairwise(self.value_starts), strict=True):
            closes = each.closes and each.goes_round(self.outlines)
            knots.append(np.r_[start:end, start] if closes else np.arange(start, end))
        return knots

    @property
    def is_unit_square(self) -> bool:
        """Tell whether it is the paper's domain, which has no units."""
        return np.array_equal(self.extent, [[0, 0], [1, 1]]) and self.polygon.area == 1

    @property
    def geometry(self) -> Hashable:
        """Return all that a solver is built from.

        Sites that differ only in their numbers share it.
        """
        boundaries = tuple(
            (each.kind, tuple(at)) for each, at in zip(self.boundaries, self.knots, strict=True)
        )
        inner = tuple((b.line, b.area, len(b.beds), b.values_a_part) for b in self.boundaries)
        wells = tuple((well.x, well.y, well.radius) for well in self.wells)
        recharge = as_property(self.recharge).geometry
        stretch = "unknown" if self.learns_anisotropy else self.anisotropy
        return self.rings, boundaries, inner, wells, recharge, self.layer.geometry, stretch

    @property
    def features(self) -> set[str]:
        """Return the names of all that the site has, so that a solver can say if it copes.

        Every number of a site passes through `stated_values`, so a new sort of number is named
        here with no further code. One that is known to be 0 has no effect, and is left out.
        """
        features = {
            f"{each.kind} {'inside' if each.is_inner else 'on an edge'}" for each in self.boundaries
        }
        for _, value, part in self.stated_values():
            if is_prior(value) or value != 0:
                features.add(f"{'unknown' if is_prior(value) else 'known'} {part}")
        features |= {"wells"} if self.wells else set()
        return features | ({"water table"} if self.is_unconfined else set())

    @property
    def is_unconfined(self) -> bool:
        return self.layer.bottom is not None

    @property
    def learns_anisotropy(self) -> bool:
        return self.anisotropy is not None and not self.anisotropy.is_known

    @property
    def is_linear(self) -> bool:
        """Tell whether, for a given field, the heads are linear in the forcing."""
        limited = any(each.beds or each.kind == "drain" for each in self.boundaries)
        return not (limited or self.is_unconfined)

    def area_of(self, boundary: Boundary) -> shapely.Geometry:
        """Return the part of a boundary's area that is on the site."""
        return self.polygon if isinstance(boundary.area, str) else boundary.area & self.polygon

    @cached_property
    def recharge_totals(self) -> Array:
        """Return the water that recharge adds in all, for a unit of each of its numbers."""
        return as_property(self.recharge).integrals(np.array([self.polygon]), self)[0]

    def with_sources(self, wells: Sequence[Well], recharge: Any, recharge_factor: float) -> "Site":
        """Return the same site with these wells, and with any other `recharge`."""
        other = copy(self)
        other.wells, other.recharge_factor = other._named_wells(list(wells)), recharge_factor
        if recharge is not None:
            other.recharge = as_varying("recharge", recharge, self, Converter(dict(self.units)))
            vars(other).pop("recharge_totals", None)
        other._check_inner_boundaries()
        return other

    def boundary_number(self, name: str) -> int:
        if name not in self.boundary_names:
            known = ", ".join(map(repr, self.boundary_names))
            raise InputError(f"no boundary is named {name!r}; there are {known}")
        return self.boundary_names.index(name)

    def stated_values(self) -> Iterator[Stated]:
        """Yield every number, in the order in which those that are unknown stand in theta."""
        for name, value in as_property(self.recharge).named("recharge"):
            yield Stated(name, value, "recharge")
        for each in self.boundaries:
            yield from _numbered(f"{each.name}_{each.quantity}", each.values, "values")
            conductance = getattr(each, "conductance", 0.0)
            yield Stated(f"{each.name}_conductance", conductance, "conductances")
            yield from _numbered(f"{each.name}_bed", each.beds, "beds")
        for well in self.wells:
            yield Stated(f"{well.name}_rate", well.rate, "rates")
        for title, surface in self.layer.surfaces.items():
            yield from (Stated(name, value, "surfaces") for name, value in surface.named(title))
        yield from (Stated(name, value, "pores") for name, value in self.layer.pores)
        if self.storativity:
            yield from (Stated(*each, "storage") for each in self.storativity.named("storativity"))
        for name, value in self.anisotropy._asdict().items() if self.anisotropy else ():
            yield Stated(f"anisotropy_{name}", value, "anisotropy")
        for well in self.wells:
            yield from (Stated(*each, "bores") for each in well.bore_values)

    @property
    def given_heads(self) -> Array:
        """Return the heads of all the boundaries, at their typical values."""
        given = [each.values for each in self.boundaries if each.quantity == "head"]
        return np.array([typical(value) for values in given for value in values])

    @property
    def head_range(self) -> float:
        return float(np.ptp(self.given_heads))

    def _check_inner_boundaries(self) -> None:
        least = MENDING_TOLERANCE * self.size
        taken = shapely.Polygon()
        for each in reversed(self.boundaries):
            if (
                each.line is not None
                and (each.line & self.polygon.buffer(least / 100)).length < least
            ):
                raise InputError(
                    f"the line of {each} is outside the site, or is too short. For a condition "
                    "near the edge, give edges or a region"
                )
            if each.area is not None:
                area = self.area_of(each)
                own = area - taken
                if own.area < least**2:
                    raise InputError(f"the area of {each} is outside the site, or under later ones")
                under = np.flatnonzero(shapely.contains_xy(own, *self.well_points.T))
                if each.kind == "head" and len(under):
                    raise InputError(
                        f"the well {self.wells[under[0]].name!r} is in the area of {each}, where "
                        "the head is fixed. Move it, or give the lake's floor a conductance"
                    )
                taken |= own
                if each.kind == "head" and area.area > 0.999 * self.polygon.area:
                    raise InputError(
                        f"{each} fixes the head all over the site. For a leaky layer, give it a "
                        "conductance"
                    )

    def _named_wells(self, wells: list[Well]) -> tuple[Well, ...]:
        check_wells(self, wells, [f"wells[{number}]" for number in range(len(wells))])
        names = filled_names([well.name for well in wells], "well")
        check_distinct(["recharge", *names], "sources")
        return tuple(
            replace(well, name=name, radius=well.radius or RADIUS * self.size)
            for name, well in zip(names, wells, strict=True)
        )

    def _table(self) -> TextTable:
        rows = [["area", f"{self.polygon.area:.4g}"]]
        rows += [[str(each.name), type(each).__name__] for each in self.boundaries]
        rows += [["pumped wells", str(len(self.wells))], ["recharge", f"{self.recharge}"]]
        rows += [[name, str(each)] for name, each in self.layer.surfaces.items()]
        return TextTable("Site", [], rows).shortened()


def _numbered(name: str, values: Sequence[Value], part: Part) -> Iterator[Stated]:
    for number, value in enumerate(values, start=1):
        yield Stated(f"{name}_{number}" if len(values) > 1 else name, value, part)


def site_units(given: Mapping[str, str], crs: str | None) -> dict[str, str]:
    """Return the given units, with the projection's own unit of length."""
    units = as_units(given)
    if crs and (length := length_unit_of(crs)) and units.setdefault("length", length) != length:
        raise InputError(
            f"units.length is {units['length']}, but the map projection is in {length}"
        )
    return units


def _as_projection(given: Any) -> str | None:
    crs = LOCAL if given is None else crs_name(given, "crs")
    if crs == LOCAL:
        return None
    if is_geographic(crs):
        raise InputError(
            "crs is in degrees, but a Site's x and y are lengths; project them first, or give the "
            "files to an experiment, which does"
        )
    return crs


def _named_boundaries(given: Sequence[Boundary]) -> tuple[Boundary, ...]:
    boundaries = as_list("boundaries", given, MOST_BOUNDARIES)
    for each in boundaries:
        check_kind("each boundary", each, Boundary, "a FixedHead, a FixedFlux, a River or a Drain")
    names = filled_names([each.name for each in boundaries], "boundary")
    check_distinct(names, "boundaries")
    if all(each.kind == "flux" for each in boundaries):
        raise InputError(
            "the flow has no unique solution: no boundary has a head, so any constant could be "
            "added to the heads, and unless inflow and outflow match there is no steady state at "
            "all. Give some boundary a head, with or without a conductance"
        )
    return tuple(replace(each, name=name) for name, each in zip(names, boundaries, strict=True))
