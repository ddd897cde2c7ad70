"""The three boundary conditions: Dirichlet's, Neumann's and Robin's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import shapely

from aquifer._support.arguments import as_count, as_list, check_label
from aquifer.base import Array, InputError
from aquifer.site.outline import MOST_HOLES, MOST_VERTICES, as_region
from aquifer.site.values import Value, as_value, is_prior

Kind = Literal["head", "flux", "river"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Boundary:
    """Where a condition holds: on some `edges`, all round a `hole`, or within a `region`."""

    kind: ClassVar[Kind]
    quantity: ClassVar[str]  # What its `values` are of, and the argument that gives them.

    edges: Any = None
    hole: int | None = None
    region: Any = None
    name: str | None = None
    closed: bool | None = None

    def __post_init__(self) -> None:
        if sum(each is not None for each in (self.edges, self.hole, self.region)) != 1:
            raise InputError(f"{type(self).__name__}: give just one of edges, hole and region")
        if self.name is not None:
            check_label("a boundary's name", self.name)
        if self.hole is not None:
            as_count("hole", self.hole, 0, MOST_HOLES)
        if self.region is not None:
            object.__setattr__(self, "region", as_region(f"the region of {self}", self.region))
        if self.edges is not None and not (isinstance(self.edges, str) and self.edges == "all"):
            listed = as_list("edges", self.edges, MOST_VERTICES)
            numbers = [as_count("an edge", edge, 0, MOST_VERTICES) for edge in listed]
            object.__setattr__(self, "edges", numbers)
        listed = as_list(self.quantity, getattr(self, self.quantity), MOST_VERTICES)
        values = tuple(as_value(self.quantity, each) for each in listed)
        if not values:
            raise InputError(f"{self.quantity} is empty; give {self} one value, or several")
        object.__setattr__(self, self.quantity, values if len(values) > 1 else values[0])

    def __str__(self) -> str:
        return f"boundary {self.name!r}" if self.name else "a boundary"

    @property
    def values(self) -> tuple[Value, ...]:
        """They are evenly spaced along the boundary, and joined by straight lines."""
        given = getattr(self, self.quantity)
        return given if isinstance(given, tuple) else (given,)

    @property
    def closes(self) -> bool:
        """Whether the last value leads back to the first, if the boundary goes all round a ring."""
        first, *rest = self.values
        unknown_ends = bool(rest) and is_prior(first) and is_prior(rest[-1])
        return unknown_ends if self.closed is None else self.closed and bool(rest)

    def goes_round(self, rings: Sequence[Array]) -> bool:
        """Whether it takes a whole one of the rings, but for what later boundaries take."""
        if self.region is None:
            return not isinstance(self.edges, list)
        return any(self.region.covers(shapely.LinearRing(ring)) for ring in rings)


@dataclass(frozen=True, kw_only=True, eq=False)
class FixedHead(Boundary):
    """A boundary on which the head is given: a Dirichlet condition.

    Parameters
    ----------
    head
        One value; or several, evenly spaced and joined by straight lines, in the order of the
        vertices. They run along each listed edge, or else along the whole stretch. Any may be a
        prior, which makes it an unknown.
    edges
        Edge i runs from vertex i, counted from 0. ``"all"`` is the whole outline.
    hole
        In place of `edges`: all round this hole, counted from 0.
    region
        In place of `edges`: whatever lies in a box, given by two corners, or in a polygon.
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
    """A boundary across which the inflow is given: a Neumann condition.

    Parameters
    ----------
    flux
        The inflow per unit length: one value or several, like the head of a `FixedHead`.
    edges, hole, region, name, closed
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
    """A leaky boundary, whose inflow per unit length is conductance (head - w): a Robin condition.

    Parameters
    ----------
    head
        The river's level: one value or several, as for `FixedHead`.
    conductance
        Of the bed, per unit length; or a prior on it.
    edges, hole, region, name, closed
        As for `FixedHead`.

    Examples
    --------
    >>> aq.River(edges=[0], head=[102, 99], conductance=aq.LogNormal(2, factor=2)).head
    (102.0, 99.0)
    """

    kind = "river"
    quantity = "head"

    head: Value
    conductance: Value

    def __post_init__(self) -> None:
        super().__post_init__()
        conductance = as_value("conductance", self.conductance, positive=True)
        object.__setattr__(self, "conductance", conductance)
