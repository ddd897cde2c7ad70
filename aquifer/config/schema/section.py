"""What the tables of an experiment file share."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

MOST_DIMENSIONS = 1000


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError(f"the name {name!r} holds a character that cannot be printed")
    return name


Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Positive = Annotated[float, Field(ge=1e-9, le=1e6)]
Amount = Annotated[float, Field(ge=-1e15, le=1e15)]  # In the user's units, whatever they are.
Size = Annotated[float, Field(gt=0, le=1e15)]
Wall = Annotated[float, Field(allow_inf_nan=True)]
Point = Annotated[list[Amount], Field(min_length=2, max_length=2)]
File = Annotated[str, Field(min_length=1)]
Name = Annotated[str, Field(min_length=1, max_length=80), AfterValidator(_printable)]

FORMS = {
    ("mean", "sd"): "gaussian",
    ("bounds",): "uniform",
    ("mean", "sd", "bounds"): "truncated-gaussian",
    ("median", "factor"): "log-normal",
}


class Section(BaseModel):
    """A table of the file. Unknown keys are errors, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Uncertain(Section):
    """A prior in place of a number. Its keys tell its kind, which may also be spelt out."""

    kind: Literal["gaussian", "uniform", "truncated-gaussian", "log-normal"] | None = None
    mean: Amount | None = None
    sd: Size | None = None
    bounds: list[Wall] | None = Field(default=None, min_length=2, max_length=2)
    median: Size | None = None
    factor: float | None = Field(default=None, gt=1, le=1e6)

    @property
    def shape(self) -> tuple[float, float, float, float]:
        """The mean, sd and bounds of the number, or of its logarithm if it has a median."""
        lower, upper = self.bounds or (-math.inf, math.inf)
        if self.median and self.factor:
            return math.log(self.median), math.log(self.factor), lower, upper
        if self.mean is None or self.sd is None:
            return (lower + upper) / 2, math.inf, lower, upper
        return self.mean, self.sd, lower, upper

    @property
    def typical(self) -> float:
        """A value in the thick of the prior."""
        mean, sd, lower, upper = self.shape
        if lower < mean < upper:
            return self.median or mean
        margin = min(sd, upper - lower) / 2
        return lower + margin if mean <= lower else upper - margin

    @model_validator(mode="after")
    def _whole(self) -> Self:
        given = tuple(k for k, value in self if value is not None and k not in ("kind", "count"))
        if given not in FORMS or self.kind not in (None, FORMS[given]):
            forms = ", ".join(f"{{{', '.join(keys)}}} for {kind}" for keys, kind in FORMS.items())
            raise ValueError(f"a prior takes the keys {forms}")
        _, sd, lower, upper = self.shape
        if not (lower < upper and min(sd, upper - lower) < 1e16):
            raise ValueError("bounds must be [lower, upper], and finite unless there is an sd")
        return self


def typical(value: float | Uncertain) -> float:
    return value.typical if isinstance(value, Uncertain) else value


def _positive(value: Uncertain) -> Uncertain:
    if not value.median and value.shape[2] < 0:
        raise ValueError(
            "this must be positive, so its prior needs a median and a factor, or bounds from 0 up"
        )
    return value


UncertainSize = Annotated[Uncertain, AfterValidator(_positive)]
