"""These are the keys of [observations], [[state]] and [predictions]."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from aquifer.config.readers.surveys.dates import as_period
from aquifer.config.schema.prior import choice
from aquifer.config.schema.section import (
    Amount,
    File,
    Name,
    NamedPoint,
    Number,
    Points,
    Section,
    Size,
    Title,
    Uncertain,
    UncertainSize,
)
from aquifer.config.schema.transient import ForecastSection
from aquifer.forward.request import (
    FEWEST_SOLVES,
    MOST_FOLDS,
    MOST_FUNCTIONS,
    MOST_RARE_SOLVES,
    MOST_SOLVES,
    RARE_SOLVES,
)
from aquifer.inversion.likelihood.noise import is_noise_class
from aquifer.site.grid import LONGEST_GRID, SHORTEST_GRID
from aquifer.site.points import MOST_POINTS
from aquifer.site.states import MOST_STATES
from aquifer.site.wells import MOST_WELLS

LIKELIHOODS = ("gaussian", "student-t")


class ColumnsSection(Section):
    x: Title | None = None
    y: Title | None = None
    head: Title | None = None
    depth: Title | None = None
    datum: Title | None = None
    sd: Title | None = None
    name: Title | None = None
    date: Title | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.head and (self.depth or self.datum):
            raise ValueError("name either the head, or a depth and its datum")
        return self


class FluxSection(Section):
    boundary: str
    discharge: Amount | None = None
    sd: Size


class PermeabilitySection(NamedPoint):
    """This is one measured permeability. Its keys are the columns that a file may have."""

    kappa: Size | None = None
    log_kappa: Number | None = None
    sd: Size | None = None
    log_sd: Size | None = None
    factor: Size | None = None


Permeabilities = Annotated[list[PermeabilitySection], Field(min_length=1, max_length=MOST_POINTS)]


class DiscrepancySection(Section):
    sd: Size | UncertainSize
    length: Size | UncertainSize


class ObservationsSection(Section):
    file: File | Annotated[list[File], Field(min_length=1, max_length=MOST_POINTS)] | None = Field(
        default=None,
        description="columns x, y, head and optionally sd; without it, data are synthetic",
        examples=["heads.csv"],
    )
    columns: ColumnsSection | None = Field(
        default=None,
        description="the file's own titles, if unusual; or a depth and its datum",
        examples=[{"head": "WL 2008"}],
    )
    sheet: Title | None = Field(
        default=None, description="the sheet to read from a workbook", examples=["2008"]
    )
    encoding: File | None = Field(
        default=None, description="the code page of a file that is not Unicode", examples=["cp1251"]
    )
    crs: Title | None = Field(
        default=None,
        description="the file's coordinate system, if it is not the domain's",
        examples=["EPSG:4326"],
    )
    repeats: Literal["average", "keep"] | None = Field(
        default=None,
        description='what to do with several readings of one well; or "keep"',
        examples=["average"],
    )
    period: Title | None = Field(
        default=None, description="only the readings of this period", examples=["2019/2021-06"]
    )
    exclude: Annotated[list[Title], Field(max_length=MOST_POINTS)] | None = Field(
        default=None, description="the names of wells to leave out", examples=[["W7"]]
    )
    noise: Annotated[float, Field(gt=0)] | UncertainSize = Field(
        default=0.1, description="the sd of a head that has none of its own; or a prior"
    )
    likelihood: Any = Field(
        default="gaussian", description='or "student-t", for outliers; or "f.py:name"'
    )
    length: Size | UncertainSize | None = Field(
        default=None,
        description="the heads' noise is correlated over this length; or a prior",
        examples=[0.2],
    )
    discrepancy: DiscrepancySection | None = Field(
        default=None,
        description="the model's own error in the heads, a smooth field; numbers or priors",
        examples=[{"sd": 0.05, "length": 0.3}],
    )
    covariance: File | list[list[Amount]] | None = Field(
        default=None,
        description="a matrix for the heads' noise, in place of their sds; or its file",
        examples=["covariance.csv"],
    )
    degrees: Annotated[float, Field(ge=0.5, le=1e6)] | UncertainSize | None = Field(
        default=None, description="student-t: the degrees of freedom", examples=[4]
    )
    fluxes: list[FluxSection] | None = Field(
        default=None,
        max_length=MOST_POINTS,
        description="measured outflows",
        examples=[[{"boundary": "river", "discharge": 0.5, "sd": 0.05}]],
    )
    permeabilities: Permeabilities | File | None = Field(
        default=None,
        description="values from pumping tests; or a file with such columns",
        examples=[[{"x": 0.3, "y": 0.6, "kappa": 2.5, "factor": 1.5}]],
    )
    points: Points | File | None = Field(
        default=None, description="synthetic data: the wells, or a file", examples=[[[0.3, 0.6]]]
    )
    truth: Amount | list[Amount] | Literal["prior"] | None = Field(
        default=None,
        description='the true theta: one number, a list, or "prior" to draw it',
        examples=[1.0],
    )

    @field_validator("encoding")
    @classmethod
    def _check_known(cls, name: str | None) -> str | None:
        try:
            b"a\xe9".decode(name or "utf-8", errors="replace")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is no encoding; give one such as "cp1251"') from None
        return name

    @field_validator("likelihood")
    @classmethod
    def _check_likelihood(cls, value: Any) -> Any:
        if callable(value) and not is_noise_class(value):
            raise ValueError(
                "observations.likelihood must be a name, or a subclass of aquifer.Noise"
            )
        return choice("observations.likelihood", value, LIKELIHOODS)

    @field_validator("period")
    @classmethod
    def _check_period(cls, text: str | None) -> str | None:
        if text:
            as_period(text)
        return text

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file or []

    @property
    def titles(self) -> dict[str, str]:
        """Return the user's own title for each column that has one."""
        return self.columns.model_dump(exclude_none=True) if self.columns else {}

    @property
    def is_measured(self) -> bool:
        """Tell whether it has real data: a file of heads, or the value of a discharge."""
        return bool(self.file) or any(each.discharge is not None for each in self.fluxes or [])

    @property
    def freedom(self) -> float | Uncertain:
        """Return the degrees of freedom, which for Gaussian noise are infinite."""
        return (self.degrees or 4.0) if self.likelihood == "student-t" else float("inf")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file and (self.truth == "prior" or self.points):
            key = "points" if self.points else 'truth = "prior"'
            raise ValueError(f"observations.{key} makes data; remove observations.file")
        if self.degrees and self.likelihood != "student-t":
            raise ValueError('observations.degrees needs observations.likelihood = "student-t"')
        for key in ("length", "discrepancy", "covariance"):
            if getattr(self, key) and self.likelihood != "gaussian":
                raise ValueError(f'observations.{key} needs observations.likelihood = "gaussian"')
        for key in ("columns", "sheet", "period", "exclude"):
            if getattr(self, key) and not self.file:
                raise ValueError(f"observations.{key} needs observations.file")
        return self


class StateSection(Section):
    name: Name | None = Field(default=None, description="a name, for reports", examples=["test"])
    rates: dict[str, Amount | Uncertain] = Field(
        default={},
        description="the new rate of each well that changes, by its name",
        examples=[{"well_1": -0.2}],
    )
    file: File | None = Field(
        default=None,
        description="columns x, y, head or drawdown, and optionally sd",
        examples=["test.csv"],
    )
    points: Points | File | None = Field(
        default=None, description="synthetic data: the wells, or a file", examples=[[[0.3, 0.6]]]
    )
    repeats: Literal["average", "keep"] | None = Field(
        default=None,
        description="as observations.repeats, which is the default",
        examples=["average"],
    )
    drawdown: bool | None = Field(
        default=None,
        description="true if the readings are falls from the site's own head",
        examples=[True],
    )
    noise: Annotated[float, Field(gt=0)] | UncertainSize | None = Field(
        default=None,
        description="the readings' sd, if it is not observations.noise",
        examples=[0.01],
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file and self.points:
            raise ValueError("points make synthetic data, so give either those or a file")
        return self


class PredictionsSection(Section):
    points: Points | File | None = Field(
        default=None,
        description="where to predict the head and log kappa; or a file",
        examples=[[[0.5, 0.5]]],
    )
    functions: list[Any] | None = Field(
        default=None,
        max_length=MOST_FUNCTIONS,
        description="your own functions of the flow, to be predicted",
        examples=[["mine.py:drawdown"]],
    )
    below: dict[str, Amount] | None = Field(
        default=None,
        description="a level for each prediction's name, for the chance of being below it",
        examples=[{"point_1": 0.4}],
    )
    above: dict[str, Amount] | None = Field(
        default=None,
        description="the same, for the chance of being above it",
        examples=[{"point_1": 0.6}],
    )
    rare_solves: int | None = Field(
        default=None,
        ge=0,
        le=MOST_RARE_SOLVES,
        description="the most solves for events that hardly any draw reaches",
        examples=[RARE_SOLVES],
    )
    paths: Points | File | None = Field(
        default=None,
        description="where path lines start, for travel times",
        examples=[[[0.5, 0.5]]],
    )
    capture: list[str] | None = Field(
        default=None,
        max_length=MOST_WELLS,
        description="the pumped wells whose capture zones are mapped",
        examples=[["well_1"]],
    )
    forecasts: Annotated[list[ForecastSection], Field(max_length=MOST_STATES)] | None = Field(
        default=None,
        description="new schedules, with the points, discharges, times and maps to predict",
        examples=[[{"schedules": {"well_1": [[0, -0.2]]}, "points": [[0.3, 0.6]], "times": [1]}]],
    )
    level: float = Field(
        default=0.9, ge=0.01, le=0.999, description="the probability of the credible intervals"
    )
    grid: int | None = Field(
        default=None,
        ge=SHORTEST_GRID,
        le=LONGEST_GRID,
        description="the number of points on a map's longer side",
        examples=[49],
    )
    solves: int = Field(
        default=1000, ge=0, le=MOST_SOLVES, description="the most draws to predict from; 0 for none"
    )
    kriging: bool | None = Field(
        default=None,
        description="true sets the error at left-out wells beside kriging's",
        examples=[True],
    )
    folds: int | None = Field(
        default=None,
        ge=2,
        le=MOST_FOLDS,
        description="the folds of exact cross-validation; each is another run",
        examples=[5],
    )

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if 0 < self.solves < FEWEST_SOLVES:
            raise ValueError(
                f"predictions.solves must be 0 or at least {FEWEST_SOLVES}, not {self.solves}"
            )
        wanted = self.points, self.functions, self.paths, self.capture, self.forecasts
        if not self.solves and any((*wanted, self.below, self.above)):
            raise ValueError(
                "predictions.points, paths, capture, forecasts, thresholds and functions need "
                "predictions.solves above 0"
            )
        return self

    @field_validator("functions")
    @classmethod
    def _check_known(cls, values: list[Any] | None) -> list[Any] | None:
        return values and [choice("predictions.functions", value, ()) for value in values]
