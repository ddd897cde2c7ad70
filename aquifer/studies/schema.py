"""These are the keys of a study file's [study] table."""

import json
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from aquifer._support.arguments import check_distinct
from aquifer._support.hashing import object_hash
from aquifer._support.own import name_of
from aquifer.config.schema.estimator import EstimatorSection
from aquifer.config.schema.section import File, Name, Section, Size


class Estimator(EstimatorSection):
    """This is one of a study's estimators, with a name for its rows in the table."""

    name: Name | None = None

    @cached_property
    def key(self) -> str:
        """Return what its estimates are stored under, whatever it is named.

        The user's own function is known by its code. That is hashed once, before it is sent
        anywhere.
        """
        return json.dumps(self.options, sort_keys=True, default=object_hash)

    @property
    def label(self) -> str:
        named = {key: name_of(value) for key, value in self.options.items()}
        further = ", ".join(f"{key} = {value}" for key, value in named.items() if key != "method")
        return self.name or (f"{named['method']} ({further})" if further else named["method"])


class StudySection(Section):
    experiment: File | None = None
    replicates: int = Field(default=1, ge=1)
    estimators: list[Estimator] = Field(
        default=[Estimator(), Estimator(method="mc")], min_length=1, max_length=50
    )
    reference: Literal["auto", "quadrature", "long-run", "none"] = "auto"
    reference_draws: int | None = Field(default=None, ge=20, le=1_000_000)
    tolerance: Size = 1e-4
    grid: dict[str, Any] = Field(default={})
    cases: dict[Name, dict[str, Any]] = Field(default={})

    @field_validator("estimators", mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        """Turn a method alone into a table."""
        if not isinstance(given, list):
            return given
        return [
            {"method": each} if isinstance(each, str) or callable(each) else each for each in given
        ]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_distinct([each.label for each in self.estimators], "of study.estimators")
        return self


class StudyFile(Section):
    """This is what is left of a study file once the experiment's own keys are taken out."""

    study: StudySection = StudySection()
