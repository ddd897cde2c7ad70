"""The keys of [domain], [[boundary]] and [sources]."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from aquifer.config.schema.section import (
    Amount,
    File,
    Name,
    Point,
    Section,
    Size,
    Uncertain,
    UncertainSize,
)
from aquifer.priors.base import MOST_DIMENSIONS
from aquifer.site.outline import MOST_HOLES, MOST_VERTICES
from aquifer.site.wells import MOST_WELLS

UNIT_SQUARE = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]

Vertices = Annotated[list[Point], Field(max_length=MOST_VERTICES)]
Edges = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1, max_length=MOST_VERTICES)]


class Repeated(Uncertain):
    """A prior for each of `count` values."""

    count: int = Field(default=1, ge=1, le=MOST_DIMENSIONS)


Values = Annotated[list[Amount | Uncertain], Field(min_length=1, max_length=MOST_VERTICES)]


class DomainSection(Section):
    outline: Vertices | File = Field(
        default=UNIT_SQUARE, description="or the name of a CSV, xlsx or GeoJSON file"
    )
    holes: list[Vertices | File] | None = Field(
        default=None,
        max_length=MOST_HOLES,
        description="each like the outline",
        examples=[[[[0.4, 0.4], [0.6, 0.4], [0.5, 0.6]]]],
    )


class BoundarySection(Section):
    name: Name | None = Field(default=None, description="for reports", examples=["river"])
    edges: Edges | Literal["all"] | None = Field(
        default=None, description='edge i runs from vertex i, counted from 0; or "all"'
    )
    hole: int | None = Field(
        default=None, ge=0, description="in place of edges: all round this hole", examples=[0]
    )
    region: Vertices | File | None = Field(
        default=None,
        description="in place of edges: a box or a polygon that holds them",
        examples=[[[-1, -1], [0.5, 0.1]]],
    )
    head: Amount | Values | Repeated | None = Field(
        default=None, description="one value, or several from start to end; any may be a prior"
    )
    conductance: Size | UncertainSize | None = Field(
        default=None, description="with head, makes a river", examples=[1.0]
    )
    flux: Amount | Values | Repeated | None = Field(
        default=None, description="in place of head: inflow per unit length", examples=[0.1]
    )

    @property
    def values(self) -> list[float | Uncertain]:
        given = self.flux if self.head is None else self.head
        assert given is not None
        return given if isinstance(given, list) else [given] * getattr(given, "count", 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.edges, self.hole, self.region].count(None) != 2:
            raise ValueError("give just one of edges, hole and region")
        if (self.head is None) == (self.flux is None):
            raise ValueError("give either head or flux; a river has a head and a conductance")
        if self.flux is not None and self.conductance is not None:
            raise ValueError("a conductance goes with a head, not with a flux")
        return self


class WellSection(Section):
    name: Name | None = None
    x: Amount
    y: Amount
    rate: Amount | Uncertain
    radius: Size | None = None


class SourcesSection(Section):
    recharge: Amount | Uncertain = Field(default=0.0, description="inflow per unit area")
    wells: Annotated[list[WellSection], Field(max_length=MOST_WELLS)] | File | None = Field(
        default=None,
        description="or a file; pumping is a negative rate",
        examples=[[{"x": 0.5, "y": 0.5, "rate": -0.1}]],
    )


REFERENCE_BOUNDARIES = [BoundarySection(edges=[0, 2], head=[0.0, 1.0])]
