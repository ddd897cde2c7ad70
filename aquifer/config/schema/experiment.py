"""The keys of an experiment file, with their defaults, limits and descriptions."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from aquifer.base import InputError
from aquifer.config.schema.data import ObservationsSection, PredictionsSection
from aquifer.config.schema.prior import FieldSection, PriorSection
from aquifer.config.schema.section import Section
from aquifer.config.schema.site import (
    MOST_BOUNDARIES,
    REFERENCE_BOUNDARIES,
    BoundarySection,
    DomainSection,
    SourcesSection,
)
from aquifer.flow.finite_volume.solver import CORRECTIONS
from aquifer.inversion import darcy as model
from aquifer.sampling.surrogate.training import MOST_DIMENSIONS

FORMAT_VERSION = 1  # Of experiment files and of stored results.

DEFAULT_NODES = {"collocation": model.RESOLVED_NODES, "probabilistic": 441}
MOST_NODES = {"collocation": model.MOST_NODES, "probabilistic": 1600}
MOST_STORED = 20_000_000  # chains x draws x dimension


def check_length(key: str, values: Any, dimension: int) -> None:
    """One number serves all the coefficients; a list must have a value for each."""
    if isinstance(values, list) and len(values) != dimension:
        raise InputError(f"{key} has {len(values)} values, but field.dimension is {dimension}")


class SolverSection(Section):
    kind: Literal["collocation", "probabilistic"] = Field(
        default="collocation", description='or "probabilistic", the paper\'s'
    )
    nodes: int | None = Field(
        default=None,
        ge=64,
        description="about how many; by default 1225, and 441 for the probabilistic solver",
        examples=[1225],
    )
    corrections: int = Field(
        default=CORRECTIONS, ge=0, le=4, description="on scattered nodes; 0 is fast, but rough"
    )

    @property
    def node_count(self) -> int:
        return self.nodes or DEFAULT_NODES[self.kind]

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        if self.node_count > MOST_NODES[self.kind]:
            raise ValueError(
                f"solver.nodes is {self.nodes}; the {self.kind} solver's limit is "
                f"{MOST_NODES[self.kind]}"
            )
        return self


class SamplerSection(Section):
    kind: Literal["mala", "plain-mala", "nuts", "pcn", "emcee"] = Field(
        default="mala", description="or plain-mala, nuts, pcn, emcee"
    )
    chains: int = Field(
        default=4,
        ge=1,
        le=256,
        description="for emcee, walkers: raised to 8, or to 2 d + 4 if more",
    )
    warmup: int = Field(default=300, ge=20, le=1_000_000, description="steps discarded, per chain")
    draws: int | None = Field(
        default=None,
        ge=20,
        le=1_000_000,
        description="steps kept, per chain; by default 1000, and up to 4000 as d grows",
        examples=[1000],
    )
    seed: int | None = Field(
        default=None, ge=0, lt=2**63, description="for other draws from the same data", examples=[2]
    )
    target_error: float | None = Field(
        default=None,
        gt=0,
        description="go on until every standard error is below this",
        examples=[0.01],
    )
    max_solves: int = Field(
        default=200_000, ge=100, le=10**9, description="the budget for target_error"
    )

    def draw_count(self, dimension: int) -> int:
        """One-solve steps go less far as d grows. A step of NUTS or emcee takes more solves."""
        if self.target_error and not self.draws:  # Only for a first look.
            return max((320 if dimension <= MOST_DIMENSIONS else 1600) // self.chains, 50)
        if self.draws or self.kind in ("nuts", "emcee") or dimension <= 4:
            return self.draws or 1000
        return min(400 * dimension, 4000, 1_000_000 // dimension)


class Settings(Section):
    """A whole experiment file."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1, description="of this file")
    seed: int = Field(
        default=1, ge=0, lt=2**63, description="for the synthetic data and the sampler"
    )
    domain: DomainSection = DomainSection()
    boundary: list[BoundarySection] = Field(
        default=REFERENCE_BOUNDARIES, max_length=MOST_BOUNDARIES
    )
    sources: SourcesSection = SourcesSection()
    field: FieldSection = FieldSection()
    prior: PriorSection = PriorSection()
    observations: ObservationsSection = ObservationsSection()
    predictions: PredictionsSection = PredictionsSection()
    solver: SolverSection = SolverSection()
    sampler: SamplerSection = SamplerSection()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.field.count:
            self.check_sizes(self.field.count)
            truth = self.observations.truth
            if isinstance(truth, list) and len(truth) < self.field.count:
                check_length("observations.truth", truth, self.field.count)
        return self

    def check_sizes(self, dimension: int) -> None:
        """Check for this many unknowns, which the user's own basis tells only once it has run."""
        stored = self.sampler.chains * self.sampler.draw_count(dimension) * dimension
        if stored > MOST_STORED:
            raise InputError(
                f"sampler.chains x sampler.draws x the number of unknowns is {stored:,}; "
                f"the limit is {MOST_STORED:,}"
            )
