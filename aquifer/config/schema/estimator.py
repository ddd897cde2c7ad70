"""The keys of [estimator] are arguments of `stein_cf.estimate`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from aquifer.config.schema.prior import choice
from aquifer.config.schema.section import Section, Size
from stein_cf.boundary import BOUNDARIES
from stein_cf.fits.methods import METHODS
from stein_cf.kernels import KERNELS

BUILT_IN = {"method": [*METHODS], "kernel": [*KERNELS], "boundary": [*BOUNDARIES]}


class EstimatorSection(Section):
    method: Any = Field(
        default="auto",
        description='for the unknowns\' means; or split, loo, cf, secf, zv, mc, "f.py:name"',
    )
    kernel: Any = Field(
        default=None, description='or another Stein kernel, or "f.py:name"', examples=["matern72"]
    )
    boundary: Any = Field(
        default=None,
        description='the boundary function; or gentle, product, "f.py:name"',
        examples=["plateau"],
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
        return {
            key: value
            for key in EstimatorSection.model_fields
            if (value := getattr(self, key)) is not None
        }

    @property
    def own_keys(self) -> list[str]:
        """Return the keys that hold a function of the user's, or the name of one in a file."""
        given = {key: getattr(self, key) for key in BUILT_IN}
        return [k for k, v in given.items() if callable(v) or v not in (None, *BUILT_IN[k])]

    @model_validator(mode="after")
    def _check_known(self) -> Self:
        for key in self.own_keys:
            choice(f"estimator.{key}", getattr(self, key), BUILT_IN[key])
        return self
