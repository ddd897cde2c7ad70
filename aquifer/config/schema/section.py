"""The tables of an experiment file share these types."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from aquifer.site.points import MOST_POINTS


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError(f"the name {name!r} holds a character that cannot be printed")
    return name


def _as_text(given: object) -> object:
    """Turn a whole number into text, since a sheet or a column may be named by a year."""
    return str(given) if type(given) is int else given


Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Positive = Annotated[float, Field(ge=1e-9, le=1e6)]
# An amount is in the user's units, whatever they are.
Amount = Annotated[float, Field(ge=-1e15, le=1e15)]
Size = Annotated[float, Field(gt=0, le=1e15)]
Bound = Annotated[float, Field(allow_inf_nan=True)]
Point = Annotated[list[Amount], Field(min_length=2, max_length=2)]
File = Annotated[str, Field(min_length=1)]
Title = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]
Name = Annotated[str, Field(min_length=1, max_length=80), AfterValidator(_printable)]

FORMS = {
    ("mean", "sd"): "gaussian",
    ("bounds",): "uniform",
    ("mean", "sd", "bounds"): "truncated-gaussian",
    ("median", "factor"): "log-normal",
}


class Section(BaseModel):
    """This is a table of the file.

    Unknown keys are errors, and text is never taken for a number.
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


class NamedPoint(Section):
    name: str = ""
    x: Amount
    y: Amount


Points = Annotated[list[Point | NamedPoint], Field(min_length=1, max_length=MOST_POINTS)]


class Uncertain(Section):
    """This is a prior in place of a number. Its keys tell its kind, which may also be spelt out."""

    kind: Literal["gaussian", "uniform", "truncated-gaussian", "log-normal"] | None = None
    mean: Amount | None = None
    sd: Size | None = None
    bounds: list[Bound] | None = Field(default=None, min_length=2, max_length=2)
    median: Amount | None = None
    factor: float | None = Field(default=None, gt=1, le=1e6)

    @property
    def form(self) -> str | None:
        """Return the kind of prior that the given keys describe."""
        given = tuple(k for k, value in self if value is not None and k not in ("kind", "count"))
        return FORMS.get(given)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.form is None or self.kind not in (None, self.form):
            forms = ", ".join(f"{{{', '.join(keys)}}} for {kind}" for keys, kind in FORMS.items())
            raise ValueError(f"a prior takes the keys {forms}")
        if self.median == 0:
            raise ValueError("a log-normal's median cannot be 0; give a mean and an sd instead")
        if self.bounds:
            lower, upper = self.bounds
            if lower == upper:
                raise ValueError(f"both bounds are {lower:g}; for a known value, give the number")
            if not (lower < upper and (self.sd or upper - lower < 1e16)):
                raise ValueError("bounds must be [lower, upper], and finite unless there is an sd")
        return self


def _positive(value: Uncertain) -> Uncertain:
    if not ((value.median or 0) > 0 or (value.bounds and value.bounds[0] >= 0)):
        raise ValueError(
            "this must be positive, so its prior needs a median above 0 and a factor, or bounds "
            "from 0 up"
        )
    return value


UncertainSize = Annotated[Uncertain, AfterValidator(_positive)]
