"""A boundary gives a head, a flux or a leakage, on some edges, along a line or over an area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import shapely

from aquifer._support.arguments import as_count, as_list, check_label
from aquifer._support.intake.missing import refuse_marks
from aquifer.base import Array, InputError
from aquifer.site.shapes.lines import as_line, segments_along, where_it_parts
from aquifer.site.shapes.outline import MOST_HOLES, MOST_VERTICES, as_region, as_vertices
from aquifer.site.shapes.zones import as_zone
from aquifer.site.values import Value, as_value, is_prior, typical

Kind = Literal["head", "flux", "river", "drain"]
LEAKY = ("river", "drain")
PLACES = ("edges", "hole", "region", "between", "line", "area")


@dataclass(frozen=True, kw_only=True, eq=False)
class Boundary:
    """A condition holds on some of the edges, along a `line` inside the site, or over an `area`.

    The edges are given by their numbers, a `hole`, a `region`, or the places that they lie
    `between`.
    """

    kind: ClassVar[Kind]
    # This says what the `values` are of, and names the argument that gives them.
    quantity: ClassVar[str]

    edges: Any = None
    hole: int | None = None
    region: Any = None
    between: Any = None
    line: Any = None
    area: Any = None
    name: str | None = None
    closed: bool | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, place) is not None for place in PLACES) != 1:
            raise InputError(
                f"{type(self).__name__}: give just one of edges, hole and region; or between, a "
                "line or an area"
            )
        if self.name is not None:
            check_label("a boundary's name", self.name)
        if self.hole is not None:
            as_count("hole", self.hole, 0, MOST_HOLES)
        if self.region is not None:
            object.__setattr__(self, "region", as_region(f"the region of {self}", self.region))
        if self.between is not None:
            places = as_vertices(f"the places that {self} lies between", self.between)
            if len(places) not in (2, 3):
                raise InputError(f"{self} lies between two places, or three, but not {len(places)}")
            object.__setattr__(self, "between", places.tolist())
        if self.line is not None:
            by_part = any(_is_by_part(vars(self).get(key)) for key in (self.quantity, "bed"))
            line = as_line(f"the line of {self}", self.line, join=not by_part)
            object.__setattr__(self, "line", line)
        if self.area is not None and not _is_all(self.area):
            object.__setattr__(self, "area", as_zone(f"the area of {self}", self.area))
        if self.edges is not None and not _is_all(self.edges):
            listed = as_list("edges", self.edges, MOST_VERTICES)
            numbers = [as_count("an edge", edge, 0, MOST_VERTICES) for edge in listed]
            object.__setattr__(self, "edges", numbers)
        self._check_values(self.quantity)
        if self.kind in LEAKY:
            conductance = as_value("conductance", vars(self)["conductance"], positive=True)
            object.__setattr__(self, "conductance", conductance)

    def _check_values(self, key: str) -> None:
        """Store one value as it is, several as a tuple, and those of several parts as rows."""
        given = getattr(self, key)
        by_part = _is_by_part(given)
        rows = [
            tuple(as_value(key, each) for each in as_list(key, row, MOST_VERTICES))
            for row in (given if by_part else [given])
        ]
        values = [value for row in rows for value in row]
        if not values:
            raise InputError(f"{key} is empty; give {self} one value, or several")
        refuse_marks(f"the {key} of {self}", list(map(typical, values)))
        if len(values) > 1 and self.area is not None:
            raise InputError(f"{self} is an area, so it takes one {key}; give an area for each")
        parts = 1 if self.line is None else shapely.get_num_geometries(self.line)
        if by_part and (len(rows) != parts or {len(row) for row in rows} != {max(len(rows[0]), 2)}):
            raise InputError(
                f"{self} has {parts} part(s), so its {key} needs as many lists, all of one length "
                "and with at least two values"
            )
        if len(values) > 1 and len(rows) < parts:
            x, y = where_it_parts(self.line)
            raise InputError(
                f"the line of {self} has {parts} separate parts or branches, as at ({x:.10g}, "
                f"{y:.10g}), so its values have no one order. Give one {key}, a list for each "
                "part, or a column of its file"
            )
        stored = tuple(rows) if len(rows) > 1 else rows[0] if len(values) > 1 else values[0]
        object.__setattr__(self, key, stored)

    def __str__(self) -> str:
        return f"boundary {self.name!r}" if self.name else "a boundary"

    @property
    def values(self) -> tuple[Value, ...]:
        """Return the heads or fluxes.

        They are evenly spaced along the boundary, and joined by straight lines.
        """
        return _as_tuple(getattr(self, self.quantity))

    @property
    def beds(self) -> tuple[Value, ...]:
        """Return any levels of a river's bed, spaced as the `values` are."""
        return _as_tuple(getattr(self, "bed", None))

    @property
    def values_a_part(self) -> int:
        """Return how many values each part of its line has, or 0 if the parts share theirs."""
        each = (vars(self).get(key) for key in (self.quantity, "bed"))
        return next((len(rows[0]) for rows in each if rows is not None and _is_by_part(rows)), 0)

    @property
    def is_inner(self) -> bool:
        return self.line is not None or self.area is not None

    @property
    def label(self) -> str:
        """Return the name of its kind, for tables and maps."""
        return "leakage" if self.kind == "river" and self.area is not None else self.kind

    @property
    def closes(self) -> bool:
        """Tell whether the last value leads back to the first, all round a ring."""
        first, *rest = self.values
        unknown_ends = bool(rest) and is_prior(first) and is_prior(rest[-1])
        return unknown_ends if self.closed is None else self.closed and bool(rest)

    def goes_round(self, rings: Sequence[Array]) -> bool:
        """Tell whether it takes the whole of one ring, apart from what later boundaries take."""
        if self.is_inner:
            return self.line is not None and self.line.is_closed
        if self.region is None:
            return not isinstance(self.edges, list) and self.between is None
        return any(self.region.covers(shapely.LinearRing(ring)) for ring in rings)


@dataclass(frozen=True, kw_only=True, eq=False)
class FixedHead(Boundary):
    """This is a boundary on which the head is given: a Dirichlet condition.

    Parameters
    ----------
    head
        One value; or several, evenly spaced and joined by straight lines, in the order of the
        vertices. They run along each listed edge, or else along the whole stretch. Any may be a
        prior, which makes it an unknown. A line with several parts may have a list for each.
    edges
        Edge i runs from vertex i, counted from 0. ``"all"`` is the whole outline.
    hole
        In place of `edges`: all round this hole, counted from 0.
    region
        In place of `edges`: whatever lies in a box, given by two corners, or in a polygon.
    between
        In place of `edges`: the outline from one place (x, y) to another, by the shorter way. To go
        the other way, put a third place between the two. The values run from the first to the last.
    line
        In place of `edges`: a line inside the site, as vertices, a table or shapely's line. Any
        part that lies outside is left out.
    area
        In place of `edges`: the ground within a polygon or a box, such as a lake; or ``"all"``.
    name
        For discharges and reports. By default ``"boundary_1"``, and so on.
    closed
        All round a ring: whether the last value is joined to the first, a step further on. By
        default it is, if both are priors. Otherwise both lie at the ring's first vertex.

    Examples
    --------
    >>> aq.FixedHead(edges=[3], head=20, name="lake").values
    (20.0,)
    >>> sloping = aq.FixedHead(region=[(0, 0), (900, 150)], head=[14, aq.Gaussian(12, 1)])
    """

    kind = "head"
    quantity = "head"

    head: Value


@dataclass(frozen=True, kw_only=True, eq=False)
class FixedFlux(Boundary):
    """This is a boundary across which the inflow is given: a Neumann condition.

    Parameters
    ----------
    flux
        The inflow per unit length: one value or several, like the head of a `FixedHead`. Over
        an area, it is per unit area.
    edges, hole, region, between, line, area, name, closed
        As for `FixedHead`.

    Examples
    --------
    >>> aq.FixedFlux(edges=[1], flux=0.4, name="upstream").flux
    0.4
    """

    kind = "flux"
    quantity = "flux"

    flux: Value


@dataclass(frozen=True, kw_only=True, eq=False)
class River(Boundary):
    """A river leaks, with an inflow per unit length of conductance (head - w): a Robin condition.

    Over an `area` it is a lake with a leaky floor, or a leaky layer above the aquifer.

    Parameters
    ----------
    head
        The river's level: one value or several, as for `FixedHead`.
    conductance
        The bed's conductance per unit length, for both banks of a `line` together; or per area.
        It may be a prior.
    bed
        The level of the bed's underside, like `head`. Where w falls below it, the inflow stays at
        conductance (head - bed).
    edges, hole, region, between, line, area, name, closed
        As for `FixedHead`.

    Examples
    --------
    >>> aq.River(edges=[0], head=[102, 99], conductance=aq.LogNormal(2, factor=2)).head
    (102.0, 99.0)
    >>> creek = aq.River(line=[(0, 300), (800, 250)], head=[19, 17], bed=[18, 16], conductance=2)
    """

    kind = "river"
    quantity = "head"

    head: Value
    conductance: Value
    bed: Value = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bed is None:
            return
        self._check_values("bed")
        counts = {len(self.values), len(self.beds)} - {1}
        if self.values_a_part and len(counts) > 1:
            raise InputError(f"each part of {self} needs as many levels of its bed as heads")
        # Both are straight between their knots, so the bed is highest above the water at a knot.
        ticks = [np.linspace(0, 1, len(each)) for each in (self.values, self.beds)]
        places = np.union1d(*ticks)
        head = np.interp(places, ticks[0], list(map(typical, self.values)))
        bed = np.interp(places, ticks[1], list(map(typical, self.beds)))
        at = np.argmax(bed - head)
        if bed[at] > head[at] + 1e-9 * abs(head[at]):
            raise InputError(bed_fault(f"{self}, {self._place_at(places[at])}", bed[at], head[at]))

    def _place_at(self, share: float) -> str:
        """Say where a place is that lies this share of the way along the values."""
        if self.line is None:
            return f"{share:.0%} of the way along it"
        segments, along = segments_along(self.line, self.values_a_part)
        x, y = (
            np.interp(share, along.ravel(), each.ravel()) for each in segments.transpose(2, 0, 1)
        )
        return f"at ({x:.7g}, {y:.7g})"


def bed_fault(place: str, bed: float, head: float) -> str:
    """Return the message for a river whose bed lies above its water."""
    return (
        f"{place}: the bed is at {bed:g} where the stage is {head:g}. The bed is a level, and must "
        "lie below the water"
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Drain(Boundary):
    """A drain only takes water, at conductance (w - head), wherever w is above its head.

    Parameters
    ----------
    head
        The drain's level: one value or several, as for `FixedHead`.
    conductance
        As for `River`.
    edges, hole, region, between, line, area, name, closed
        As for `FixedHead`.

    Examples
    --------
    >>> aq.Drain(line=[(200, 100), (800, 100)], head=18.5, conductance=5, name="ditch").head
    18.5
    """

    kind = "drain"
    quantity = "head"

    head: Value
    conductance: Value


def _is_all(given: Any) -> bool:
    return isinstance(given, str) and given == "all"


def _as_tuple(given: Value) -> tuple[Value, ...]:
    if given is None:
        return ()
    if _is_by_part(given):
        return tuple(value for row in given for value in row)
    return given if isinstance(given, tuple) else (given,)


def _is_by_part(given: Any) -> bool:
    """Tell whether these are lists of values, one for each part of a line."""
    if isinstance(given, np.ndarray):
        return given.ndim == 2
    return isinstance(given, list | tuple) and any(
        isinstance(e, list | tuple | np.ndarray) for e in given
    )
