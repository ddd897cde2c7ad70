"""These are the keys of [[transient]] and [uniform], and those of a forecast."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from aquifer.config.schema.section import (
    Amount,
    File,
    Name,
    Points,
    Section,
    Size,
    Title,
    Uncertain,
    UncertainSize,
)
from aquifer.site.schedules import MOST_CHANGES, MOST_MAP_TIMES, MOST_TIMED_READINGS

Step = Annotated[list[Amount | Uncertain], Field(min_length=2, max_length=2)]
Steps = Annotated[list[Step], Field(min_length=1, max_length=MOST_CHANGES)]
Times = Annotated[list[Amount], Field(min_length=1, max_length=MOST_TIMED_READINGS)]


class ScheduledSection(Section):
    """A transient state and a forecast share these keys."""

    name: Name | None = Field(default=None, description="a name, for reports", examples=["test"])
    schedules: dict[str, Steps] = Field(
        default={},
        description='[time, value from then on], for wells, boundaries or "recharge"',
        examples=[{"well_1": [[0, -0.2], [1, 0]]}],
    )
    slugs: dict[str, Amount] | None = Field(
        default=None,
        description="the sudden rise in each well that has a slug, at the time 0",
        examples=[{"well_1": 0.5}],
    )
    points: Points | File | None = Field(
        default=None, description="synthetic data: the wells, or a file", examples=[[[0.3, 0.6]]]
    )
    times: Times | list[Times] | None = Field(
        default=None, description="synthetic data: the times of the readings", examples=[[0.1, 1]]
    )
    drawdown: bool | None = Field(
        default=None,
        description="true if the readings are falls from the steady head",
        examples=[True],
    )


class ForecastSection(ScheduledSection):
    discharges: list[str] | None = None
    maps: Annotated[list[Amount], Field(max_length=MOST_MAP_TIMES)] | None = None


class DriftSection(Section):
    sd: Size | UncertainSize
    memory: Size | UncertainSize


class TransientSection(ScheduledSection):
    file: File | None = Field(
        default=None,
        description="columns time or date, drawdown or head, and x and y or distance",
        examples=["drawdown.csv"],
    )
    start: Title | None = Field(
        default=None,
        description="if the file has dates: the time 0; by default its first",
        examples=["2021-03-15 09:00"],
    )
    reduce: bool | None = Field(
        default=None, description="false keeps every reading of a long record", examples=[False]
    )
    noise: Size | UncertainSize | None = Field(
        default=None,
        description="the readings' own scatter; by default a prior that suits the file",
        examples=[0.01],
    )
    correlated: bool | None = Field(
        default=None,
        description="false takes the errors as independent, with no drift or offset",
        examples=[False],
    )
    drift: DriftSection | None = Field(
        default=None,
        description="an error that wanders in log time; by default priors that suit the file",
        examples=[{"sd": 0.02, "memory": 1.0}],
    )
    offset: Size | UncertainSize | None = Field(
        default=None,
        description="the sd of an error that one well's readings share; likewise",
        examples=[0.02],
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.file) == bool(self.points) or bool(self.points) != bool(self.times):
            raise ValueError("give either a file, or points and times for synthetic data")
        if self.start and not self.file:
            raise ValueError("start is for the dates in a file")
        return self


class UniformSection(Section):
    transmissivity: Uncertain | None = Field(
        default=None,
        description="a log-normal prior; it makes the aquifer uniform, with no outline",
        examples=[{"median": 500, "factor": 10}],
    )
    resistance: Size | UncertainSize | None = Field(
        default=None,
        description="a leaky layer's thickness over its conductivity",
        examples=[{"median": 1000, "factor": 10}],
    )
    boundary: Literal["no-flow", "river"] | None = Field(
        default=None, description='a straight boundary: "no-flow" or "river"', examples=["river"]
    )
    distance: Size | UncertainSize | None = Field(
        default=None,
        description="the boundary's distance from the first well",
        examples=[{"median": 500, "factor": 3}],
    )
    direction: Amount | Uncertain | None = Field(
        default=None,
        description="the way to the boundary, in degrees anticlockwise from x",
        examples=[90],
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        prior = self.transmissivity
        if any(value is not None for _, value in self) and not (prior and (prior.median or 0) > 0):
            raise ValueError("uniform.transmissivity must be a prior with a median and a factor")
        has_place = self.distance is not None or self.direction is not None
        if (self.boundary and self.distance is None) or (has_place and not self.boundary):
            raise ValueError("uniform.boundary and uniform.distance go together")
        return self
