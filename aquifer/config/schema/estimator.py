"""The keys of [estimator] are arguments of `stein_cf.estimate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from aquifer.config.schema.section import Section, Size
from stein_cf.boundary import BOUNDARIES
from stein_cf.fits.methods import METHODS
from stein_cf.kernels import KERNELS


class EstimatorSection(Section):
    method: str = Field(
        default="auto",
        description="the estimator of the unknowns' means; or split, loo, cf, secf, zv, mc",
    )
    kernel: str | None = Field(
        default=None, description="or another of stein_cf's", examples=["matern72"]
    )
    boundary: str | None = Field(
        default=None, description="the boundary function; or gentle, product", examples=["plateau"]
    )
    bandwidth: Size | None = Field(
        default=None, description="the kernel's bandwidth; by default it is fitted", examples=[1.0]
    )
    split: Annotated[float, Field(gt=0, lt=1)] | Literal["optimal"] | None = Field(
        default=None, description="the share of each chain that split fits to", examples=[0.5]
    )
    order: int | None = Field(
        default=None, ge=1, description="the order of the polynomial in zv and secf", examples=[2]
    )
    constant: Size | None = Field(
        default=None, description="the paper's c; by default it is infinite", examples=[1.0]
    )

    @property
    def options(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    @model_validator(mode="after")
    def _check_known(self) -> Self:
        known = {"method": [*METHODS], "kernel": [*KERNELS], "boundary": [*BOUNDARIES]}
        for key, choices in known.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise ValueError(f"the {key} {value!r} is not one of {', '.join(choices)}")
        return self
