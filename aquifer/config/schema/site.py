"""These are the keys of [units], [domain], [flow], [[boundary]] and [sources]."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from aquifer._support.intake.units import as_units
from aquifer.config.schema.section import (
    Amount,
    File,
    Name,
    Point,
    Section,
    Size,
    Title,
    Uncertain,
    UncertainSize,
)
from aquifer.config.schema.varying import Varying
from aquifer.priors.base import MOST_DIMENSIONS
from aquifer.site.boundaries import PLACES
from aquifer.site.shapes.outline import MOST_HOLES, MOST_VERTICES
from aquifer.site.wells import MOST_WELLS

UNIT_SQUARE = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]

Vertices = Annotated[list[Point], Field(max_length=MOST_VERTICES)]
Edges = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1, max_length=MOST_VERTICES)]


def _listed(given: object) -> object:
    return [given] if isinstance(given, str) else given


def _each_value(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [given] * getattr(given, "count", 1)


class Repeated(Uncertain):
    """This is a prior for each of `count` values."""

    count: int = Field(default=1, ge=1, le=MOST_DIMENSIONS)


Values = Annotated[list[Amount | Uncertain], Field(min_length=1, max_length=MOST_VERTICES)]
ValuesByPart = Annotated[list[Values], Field(min_length=1, max_length=MOST_VERTICES)]


class Column(Section):
    """These are levels along a line, from a column of its table or a field of its layer."""

    column: Title


class UnitsSection(Section):
    length: str | None = Field(
        default=None,
        description="the unit of x and y, for labels and to convert columns",
        examples=["m"],
    )
    head: str | None = Field(
        default=None, description="the unit of heads, if it is not that of length", examples=["ft"]
    )
    time: str | None = Field(
        default=None, description="the unit of time: s, min, h, d or yr", examples=["d"]
    )

    @field_validator("length", "head", "time")
    @classmethod
    def _as_symbol(cls, word: str | None, info: ValidationInfo) -> str | None:
        quantity = str(info.field_name)
        return word and as_units({quantity: word})[quantity]


class DomainSection(Section):
    outline: Vertices | File = Field(
        default=UNIT_SQUARE,
        description="the vertices, or a table, GeoJSON, WKT, .shp or .gpkg file",
    )
    cells: File | None = Field(
        default=None,
        description="in place of outline: a table of the centres of a grid's active cells",
        examples=["cells.csv"],
    )
    holes: Annotated[list[Vertices | File], BeforeValidator(_listed)] | None = Field(
        default=None,
        max_length=MOST_HOLES,
        description="the holes, each given as the outline is",
        examples=[[[[0.4, 0.4], [0.6, 0.4], [0.5, 0.6]]]],
    )
    crs: Title | None = Field(
        default=None,
        description="the coordinate system, for files that state none",
        examples=["EPSG:32612"],
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cells and self.outline != UNIT_SQUARE:
            raise ValueError("give either domain.outline or domain.cells")
        return self


class AnisotropySection(Section):
    ratio: Size | UncertainSize
    direction: Amount | Uncertain = 0.0


class VariationSection(Section):
    """These are the keys of a Karhunen-Loeve field of the storativity's logarithm."""

    dimension: int = Field(ge=1, le=MOST_DIMENSIONS)
    lengths: Size
    variance: Size = 1.0


class FlowSection(Section):
    kind: Literal["confined", "unconfined"] = Field(
        default="confined", description='or "unconfined": kappa is then a conductivity'
    )
    bottom: Varying | None = Field(
        default=None,
        description="unconfined: the aquifer's base, as a level, a prior, a file or zones",
        examples=[-1.0],
    )
    top: Varying | None = Field(
        default=None, description="unconfined: the aquifer's top, if it has one", examples=[2.0]
    )
    porosity: Size | UncertainSize | None = Field(
        default=None,
        description="the share of the ground that is pores, for travel times",
        examples=[0.25],
    )
    thickness: Size | UncertainSize | None = Field(
        default=None,
        description="confined: the aquifer's thickness, for travel times",
        examples=[1.0],
    )
    storativity: Varying | None = Field(
        default=None,
        description="for transient flow: a number, a prior, a file or zones",
        examples=[1e-4],
    )
    storativity_field: VariationSection | None = Field(
        default=None,
        description="a random field that is added to the storativity's logarithm",
        examples=[{"dimension": 4, "lengths": 0.5, "variance": 1.0}],
    )
    anisotropy: AnisotropySection | None = Field(
        default=None,
        description="the largest kappa over the smallest, and its direction; or priors",
        examples=[{"ratio": 4, "direction": 30}],
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.storativity_field and self.storativity is None:
            raise ValueError("flow.storativity_field needs flow.storativity")
        if self.kind == "unconfined" and self.bottom is None:
            raise ValueError('flow.kind = "unconfined" needs flow.bottom')
        if self.kind == "confined" and (self.bottom is not None or self.top is not None):
            raise ValueError('flow.bottom and flow.top need flow.kind = "unconfined"')
        return self


class BoundarySection(Section):
    name: Name | None = Field(default=None, description="a name, for reports", examples=["river"])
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
    between: Annotated[list[Point], Field(min_length=2, max_length=3)] | None = Field(
        default=None,
        description="in place of edges: the outline from one place to another",
        examples=[[[0.2, 0], [1, 0.5]]],
    )
    line: Vertices | File | None = Field(
        default=None,
        description="in place of edges: a line inside the domain, or its file",
        examples=[[[0, 0.3], [0.8, 0.4]]],
    )
    area: Vertices | File | None = Field(
        default=None,
        description='in place of edges: a box, a polygon or its file; or "all"',
        examples=[[[0.6, 0.6], [0.8, 0.8]]],
    )
    head: Amount | Values | ValuesByPart | Repeated | Column | None = Field(
        default=None, description="one value, or several from start to end; any may be a prior"
    )
    conductance: Size | UncertainSize | None = Field(
        default=None,
        description="the conductance of a river's bed; it needs a head too",
        examples=[1.0],
    )
    bed: Amount | Values | ValuesByPart | Repeated | Column | None = Field(
        default=None,
        description="the level of a river's bed, below which leakage stops growing",
        examples=[-0.5],
    )
    drain: bool | None = Field(
        default=None,
        description="true makes a river a drain, which only takes water",
        examples=[True],
    )
    flux: Amount | Values | ValuesByPart | Repeated | None = Field(
        default=None, description="in place of head: inflow per unit length", examples=[0.1]
    )
    closed: bool | None = Field(
        default=None,
        description="true joins the last value to the first, all round a ring",
        examples=[True],
    )

    @property
    def values(self) -> list[float | Uncertain]:
        return _each_value(self.flux if self.head is None else self.head)

    @property
    def beds(self) -> list[float | Uncertain]:
        return [] if self.bed is None else _each_value(self.bed)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(getattr(self, place) is not None for place in PLACES) != 1:
            raise ValueError(
                "give just one of edges, hole and region; or between, a line or an area"
            )
        if (self.bed is not None or self.drain) and self.conductance is None:
            raise ValueError("a bed, or a drain, needs a head and a conductance")
        if self.bed is not None and self.drain:
            raise ValueError("a drain has no bed; its level is its head")
        if Column in (type(self.head), type(self.bed)) and not isinstance(self.line, str):
            raise ValueError("a column is that of the line's table, so line must name a file")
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
    casing: Size | UncertainSize | None = None
    skin: Amount | Uncertain | None = None
    loss: Size | UncertainSize | None = None


class SourcesSection(Section):
    recharge: Varying = Field(
        default=0.0, description="the inflow per unit area; or a prior, a file or zones"
    )
    wells: Annotated[list[WellSection], Field(max_length=MOST_WELLS)] | File | None = Field(
        default=None,
        description="the pumped wells, or a file; pumping is a negative rate",
        examples=[[{"x": 0.5, "y": 0.5, "rate": -0.1}]],
    )
    radius: Size | None = Field(
        default=None,
        description="the radius of the wells that have none of their own",
        examples=[0.001],
    )


REFERENCE_BOUNDARIES = [BoundarySection.model_validate({"edges": [0, 2], "head": [0.0, 1.0]})]
