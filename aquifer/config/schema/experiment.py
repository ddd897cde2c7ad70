"""These are the keys of [solver] and [sampler], and the experiment file as a whole."""

from dataclasses import fields
from operator import attrgetter
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from aquifer.base import InputError
from aquifer.config.schema.data import ObservationsSection, PredictionsSection, StateSection
from aquifer.config.schema.estimator import EstimatorSection
from aquifer.config.schema.prior import IN_FILE, OBJECT, FieldSection, PriorSection, choice
from aquifer.config.schema.section import Section, Size, Uncertain
from aquifer.config.schema.site import (
    REFERENCE_BOUNDARIES,
    BoundarySection,
    DomainSection,
    FlowSection,
    SourcesSection,
    UnitsSection,
)
from aquifer.config.schema.transient import TransientSection, UniformSection
from aquifer.estimation import plan
from aquifer.flow.choice import (
    CORRECTIONS,
    DEFAULT_NODES,
    FEWEST_NODES,
    MOST_CORRECTIONS,
    MOST_NODES,
)
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.kernels.nuts import DOUBLINGS
from aquifer.sampling.samplers.base import CHAINS, FEWEST_STEPS, MOST_STEPS, Sampler
from aquifer.sampling.samplers.choice import SAMPLERS, default_sampler, is_kernel
from aquifer.sampling.samplers.smc import FEWEST_PARTICLES, MOST_PARTICLES, PARTICLES
from aquifer.sampling.samplers.trajectories import MOST_DOUBLINGS
from aquifer.site.site import MOST_BOUNDARIES
from aquifer.site.states import MOST_STATES
from aquifer.storage.formats import FORMAT_VERSION

# These sections describe the posterior, and so cannot stand beside the key `posterior`.
POSTERIOR_SECTIONS = (
    *("units", "domain", "flow", "boundary", "sources"),
    *("field", "prior", "observations", "state", "transient", "uniform", "solver"),
)
# These describe a site, which a uniform aquifer does without.
SITE_SECTIONS = ("domain", "boundary", "field", "prior", "state", "solver")


def check_length(key: str, values: Any, dimension: int) -> None:
    """Refuse a list that lacks a value for each coefficient. One number serves them all."""
    if isinstance(values, list) and len(values) != dimension:
        raise InputError(f"{key} has {len(values)} values, but field.dimension is {dimension}")


class SolverSection(Section):
    kind: Literal["collocation", "finite-volume", "probabilistic"] = Field(
        default="collocation", description='or "finite-volume" on every site, or "probabilistic"'
    )
    nodes: int | None = Field(
        default=None,
        ge=FEWEST_NODES,
        description="about how many even nodes; by default the run chooses",
        examples=[1225],
    )
    corrections: int = Field(
        default=CORRECTIONS,
        ge=0,
        le=MOST_CORRECTIONS,
        description="the finite volumes' defect corrections; 0 is fast, but rough",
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
    kind: Any = Field(
        default=None,
        description='or another of docs/samplers.md, or "f.py:name"; by default hmc for d > 8',
        examples=["mala"],
    )
    chains: int | None = Field(
        default=None,
        ge=1,
        le=plan.MOST_CHAINS,
        description="the chains, or emcee's walkers; by default 4, or 16 for hmc",
        examples=[CHAINS],
    )
    warmup: int = Field(
        default=Sampler.warmup,
        ge=FEWEST_STEPS,
        le=MOST_STEPS,
        description="the steps that each chain discards",
    )
    draws: int | None = Field(
        default=None,
        ge=FEWEST_STEPS,
        le=MOST_STEPS,
        description="the steps that each chain keeps; by default about 4000 in all",
        examples=[1000],
    )
    doublings: int | None = Field(
        default=None,
        ge=1,
        le=MOST_DOUBLINGS,
        description="nuts: a step takes fewer than 2^doublings solves",
        examples=[DOUBLINGS],
    )
    step: Size | None = Field(
        default=None, description="plain-mala: the step size; by default tuned", examples=[1.0]
    )
    covariance: Size | list[list[float]] | None = Field(
        default=None,
        description="plain-mala: a variance or a matrix; by default learnt",
        examples=[0.25],
    )
    start: Literal["laplace", "ensemble-smoother"] | None = Field(
        default=None, description="pcn: where its Gaussian comes from", examples=["laplace"]
    )
    particles: int | None = Field(
        default=None,
        ge=FEWEST_PARTICLES,
        le=MOST_PARTICLES,
        description="smc: the solves at each temperature",
        examples=[PARTICLES],
    )
    seed: int | None = Field(
        default=None,
        ge=0,
        lt=2**63,
        description="another seed, for other draws from the same data",
        examples=[2],
    )
    target_error: float | None = Field(
        default=None,
        gt=0,
        description="go on until every standard error is below this",
        examples=[0.01],
    )
    target_for: str | None = Field(
        default=None,
        min_length=1,
        description='the target is for "all" unknowns, the "typical" one, or a name',
        examples=["all"],
    )
    target_unit: Literal["own", "sd"] | None = Field(
        default=None,
        description='with "sd", the target is a share of the posterior sd',
        examples=["own"],
    )
    max_solves: int | None = Field(
        default=None,
        ge=plan.FEWEST_MAX_SOLVES,
        le=plan.MOST_MAX_SOLVES,
        description="a hard limit on the calls of the model, in all stages together",
        examples=[50_000],
    )

    @field_validator("kind")
    @classmethod
    def _check_known(cls, value: Any) -> Any:
        if callable(value) and not is_kernel(value):
            raise ValueError("sampler.kind must be a name, or a subclass of aquifer.Kernel")
        return (
            value if value is None or is_kernel(value) else choice("sampler.kind", value, SAMPLERS)
        )

    @model_validator(mode="after")
    def _only_for_plain_mala(self) -> Self:
        if self.kind != "plain-mala" and (self.step or self.covariance is not None):
            raise ValueError('sampler.step and sampler.covariance need the kind "plain-mala"')
        return self

    @property
    def chain_count(self) -> int:
        return self.chains or CHAINS

    @property
    def is_own(self) -> bool:
        return not (self.kind is None or (isinstance(self.kind, str) and self.kind in SAMPLERS))

    def algorithm(self, dimension: int, has_gradient: bool = True) -> Sampler:
        """Return one of our samplers, with those of the keys that it takes."""
        kind = SAMPLERS[self.kind or default_sampler(dimension, has_gradient)]
        given = {each.name: getattr(self, each.name) for each in fields(kind)}
        return kind(**{key: value for key, value in given.items() if value is not None})

    def draw_count(self, dimension: int) -> int:
        """Return the number of draws for each chain."""
        sampler = Sampler() if self.is_own else self.algorithm(dimension)
        draws = self.draws or sampler.default_draws(
            dimension, self.chain_count, to_a_target=bool(self.target_error)
        )
        return min(draws, (self.max_solves or plan.MOST_MAX_SOLVES) // self.chain_count)


class Settings(Section):
    """This is a whole experiment file."""

    format_version: int = Field(
        default=FORMAT_VERSION, ge=1, description="the version of this file's format"
    )
    seed: int = Field(
        default=1, ge=0, lt=2**63, description="the seed for the synthetic data and the sampler"
    )
    posterior: Any = Field(
        default=None,
        description="your own posterior, in place of the tables that describe one",
        examples=["mine.py:posterior"],
    )
    units: UnitsSection = UnitsSection()
    domain: DomainSection = DomainSection()
    flow: FlowSection = FlowSection()
    boundary: list[BoundarySection] = Field(
        default=REFERENCE_BOUNDARIES, max_length=MOST_BOUNDARIES
    )
    sources: SourcesSection = SourcesSection()
    field: FieldSection = FieldSection()
    prior: PriorSection = PriorSection()
    observations: ObservationsSection = ObservationsSection()
    state: list[StateSection] = Field(default=[], max_length=MOST_STATES)
    transient: list[TransientSection] = Field(default=[], max_length=MOST_STATES)
    uniform: UniformSection = UniformSection()
    predictions: PredictionsSection = PredictionsSection()
    solver: SolverSection = SolverSection()
    sampler: SamplerSection = SamplerSection()
    estimator: EstimatorSection = EstimatorSection()

    @property
    def has_data(self) -> bool:
        """Tell whether the data were measured, and are not synthetic."""
        files = [each.file for each in self.state] + [each.file for each in self.transient]
        return bool(self.observations.is_measured or any(files))

    @property
    def is_uniform(self) -> bool:
        return self.uniform.transmissivity is not None

    @field_validator("posterior")
    @classmethod
    def _check_known(cls, value: Any) -> Any:
        if isinstance(value, str) and value == OBJECT:
            raise ValueError(
                'posterior was given in Python; pass it again, as overrides={"posterior": ...}'
            )
        in_file = isinstance(value, str) and IN_FILE.fullmatch(value)
        if not (value is None or in_file or isinstance(value, Posterior)):
            raise ValueError('posterior must be "file.py:name", or in Python a Posterior')
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.posterior is not None:
            for name in POSTERIOR_SECTIONS:
                if getattr(self, name) != Settings.model_fields[name].default:
                    raise ValueError(
                        f"the posterior is your own, so {name} would be ignored; remove it"
                    )
            return self
        data = self.observations
        making = ["observations"] if data.points or data.truth == "prior" else []
        making += [f"state.{n}" for n, each in enumerate(self.state, start=1) if each.points]
        making += [f"transient.{n}" for n, each in enumerate(self.transient, 1) if each.points]
        if self.is_uniform:
            self._check_uniform()
        if making and self.has_data:
            raise ValueError(
                f"{making[0]} makes synthetic data, but other data were measured; give all a file"
            )
        for flux in data.fluxes or []:
            if flux.discharge is None and self.has_data:
                raise ValueError(
                    f"observations.fluxes: give {flux.boundary!r} a discharge, since the other "
                    "data were measured"
                )
        if count := self.field.count:
            plan.check_room(self.sampler.chain_count, self.sampler.draw_count(count), count)
            truth = self.observations.truth
            if isinstance(truth, list) and len(truth) < count:
                check_length("observations.truth", truth, count)
        return self

    def _check_uniform(self) -> None:
        """Refuse every key that a uniform aquifer would ignore."""
        defaults = Settings.model_construct()
        keys = [*SITE_SECTIONS, "flow.kind", "flow.storativity_field", "sources.recharge"]
        keys += [f"observations.{key}" for key in ("file", "fluxes", "permeabilities", "points")]
        for key in keys:
            if attrgetter(key)(self) != attrgetter(key)(defaults):
                raise ValueError(f"the aquifer is uniform, so {key} would be ignored; remove it")
        if not (self.transient and self.sources.wells):
            raise ValueError("a uniform aquifer needs sources.wells, and a [[transient]] table")
        if not isinstance(self.flow.storativity, float | int | Uncertain):
            raise ValueError("a uniform aquifer needs flow.storativity, as a number or a prior")
