"""The keys of an experiment file, with their defaults, limits and descriptions."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

FORMAT_VERSION = 1  # Of experiment files and of stored results.

DEFAULT_NODES = {"collocation": 1225, "probabilistic": 441}
MOST_NODES = {"collocation": 10_000, "probabilistic": 1600}
MOST_STORED = 20_000_000  # chains x draws x dimension

Number = Annotated[float, Field(ge=-1e6, le=1e6)]


class Section(BaseModel):
    """A table of the file. Unknown keys are errors, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class FieldSection(Section):
    basis: Literal["fourier"] = Field(
        default="fourier", description="the functions that theta multiplies"
    )
    dimension: int = Field(default=2, ge=1, le=1000, description="the number of coefficients, d")
    mean: Number = Field(default=0.0, description="of log kappa")


class PriorSection(Section):
    kind: Literal["uniform"] = Field(default="uniform", description="the distribution of theta")
    bounds: list[Number] = Field(
        default=[-10.0, 10.0], min_length=2, max_length=2, description="of every coefficient"
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.bounds[0] < self.bounds[1]:
            raise ValueError(f"prior.bounds must be [lower, upper], not {self.bounds}")
        return self


class ObservationsSection(Section):
    file: str | None = Field(
        default=None,
        min_length=1,
        description="columns x, y, head and optionally sd; without it, data are synthetic",
        examples=["heads.csv"],
    )
    noise: float = Field(default=0.1, gt=0, description="the sd of a head that has none of its own")
    truth: Number | list[Number] | None = Field(
        default=None,
        description="the true theta, one number or d; synthetic data use 1 without it",
        examples=[1.0],
    )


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
    kind: Literal["mala", "emcee"] = Field(default="mala", description='or "emcee"')
    chains: int = Field(
        default=4,
        ge=1,
        le=256,
        description="for emcee, walkers: raised to 8, or to 2 d + 4 if more",
    )
    warmup: int = Field(default=500, ge=20, le=1_000_000, description="steps discarded, per chain")
    draws: int = Field(default=2000, ge=20, le=1_000_000, description="steps kept, per chain")


class Settings(Section):
    """A whole experiment file."""

    format_version: int = Field(default=FORMAT_VERSION, ge=1, description="of this file")
    seed: int = Field(
        default=1, ge=0, lt=2**63, description="for the synthetic data and the sampler"
    )
    field: FieldSection = FieldSection()
    prior: PriorSection = PriorSection()
    observations: ObservationsSection = ObservationsSection()
    solver: SolverSection = SolverSection()
    sampler: SamplerSection = SamplerSection()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        truth, dimension = self.observations.truth, self.field.dimension
        if isinstance(truth, list) and len(truth) != dimension:
            raise ValueError(
                f"observations.truth has {len(truth)} values, but field.dimension is {dimension}"
            )
        stored = self.sampler.chains * self.sampler.draws * dimension
        if stored > MOST_STORED:
            raise ValueError(
                f"sampler.chains x sampler.draws x field.dimension is {stored:,}; "
                f"the limit is {MOST_STORED:,}"
            )
        return self
