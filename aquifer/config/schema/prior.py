"""These are the keys of [field] and [prior]. Which of them apply depends on the basis and
the kind.
"""

import re
from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from aquifer.config.schema.section import (
    Bound,
    File,
    Number,
    Point,
    Positive,
    Section,
    Size,
    Uncertain,
    UncertainSize,
)
from aquifer.config.schema.varying import ListedZones, Varying
from aquifer.priors.base import MOST_DIMENSIONS
from aquifer.priors.geostatistics.covariance import COVARIANCES, is_model
from aquifer.priors.geostatistics.facies import MOST_FACIES
from aquifer.priors.waves import as_mode

SPATIAL = ("covariance", "smoothness", "lengths", "angle")
BASIS_KEYS = {
    "fourier": ("modes", "decay"),
    "cosine": ("modes", "decay"),
    "karhunen-loeve": (*SPATIAL, "variance"),
    "pilot-points": (*SPATIAL, "points"),
    "facies": (*SPATIAL, "facies", "proportions", "transition"),
    "zones": ("zones", "transition"),
}
KIND_KEYS = {
    "uniform": ("bounds",),
    "gaussian": ("mean", "sd", "covariance"),
    "truncated-gaussian": ("mean", "sd", "bounds"),
    "student-t": ("mean", "sd", "degrees"),
}
OWN_KIND_KEYS = ("bounds", "start")
IN_FILE = re.compile(r".+\.py:\w+")
# In a stored experiment, this stands for a function or a posterior that was given as an object.
OBJECT = "<given in Python>"

Pilots = Annotated[list[Point], Field(min_length=1, max_length=MOST_DIMENSIONS)]
Length = Size | UncertainSize
Degrees = Annotated[float, Field(gt=2, le=1e6)]


def is_own(choice: Any) -> bool:
    """Tell whether a basis or a kind is the user's, rather than the name of one of ours."""
    return choice is not None and choice not in (*BASIS_KEYS, *KIND_KEYS)


def choice(key: str, value: Any, names: Collection[str]) -> Any:
    """Check that a value is one of the `names`, a function, or "file.py:name"."""
    if callable(value) or (isinstance(value, str) and (value in names or IN_FILE.fullmatch(value))):
        return value
    if value == OBJECT:
        raise ValueError(f'{key} was given in Python; pass it again, as overrides={{"{key}": ...}}')
    ours = f"one of {', '.join(names)}, or " if names else ""
    raise ValueError(f'{key} is {value!r}; use {ours}"file.py:name"')


class FieldSection(Section):
    basis: Any = Field(
        default="fourier",
        description='or cosine, karhunen-loeve, pilot-points, facies, zones, "f.py:name"',
    )
    dimension: int | None = Field(
        default=None,
        ge=1,
        le=MOST_DIMENSIONS,
        description="the number of coefficients, d",
        examples=[2],
    )
    mean: Varying = Field(
        default=0.0, description="the mean of log kappa; or a prior, a file or zones"
    )
    modes: list[list[Any]] | None = Field(
        default=None,
        min_length=1,
        max_length=MOST_DIMENSIONS,
        description="fourier, cosine: your own choice of waves",
        examples=[[[1, 0], [1, 0, "sin"]]],
    )
    decay: float = Field(
        default=0.0, ge=0, le=10, description="fourier, cosine: wave k is scaled by |k|^-decay"
    )
    covariance: Any = Field(
        default="matern", description='or "gaussian", or a GSTools model as "f.py:name"'
    )
    smoothness: float = Field(
        default=1.5, ge=0.5, le=10, description="the smoothness of the Matern covariance"
    )
    variance: Positive | UncertainSize | None = Field(
        default=None,
        description="karhunen-loeve: the variance of log kappa; or a prior",
        examples=[1.0],
    )
    lengths: Length | Annotated[list[Length], Field(min_length=2, max_length=2)] | None = Field(
        default=None,
        description="one correlation length, or two for along and across; or priors",
        examples=[0.3],
    )
    angle: Number = Field(
        default=0.0, description="the direction of the first length, in degrees from x to y"
    )
    points: Pilots | File | None = Field(
        default=None,
        description="pilot-points: the points, or a file; by default, even rows",
        examples=[[[0.25, 0.5], [0.75, 0.5]]],
    )
    zones: ListedZones | File | None = Field(
        default=None,
        description="zones: a polygon for each, or a file",
        examples=[[[[0, 0], [1, 0], [0, 1]]]],
    )
    facies: list[Number | Uncertain] | None = Field(
        default=None,
        min_length=2,
        max_length=MOST_FACIES,
        description="facies: the log kappa of each, less the mean; or priors",
        examples=[[{"mean": -1, "sd": 0.5}, {"mean": 1, "sd": 0.5}]],
    )
    proportions: list[Positive] | None = Field(
        default=None,
        min_length=2,
        max_length=MOST_FACIES,
        description="facies: their expected shares of the site",
        examples=[[0.5, 0.5]],
    )
    transition: Annotated[float, Field(ge=0, le=1e15)] | None = Field(
        default=None,
        description="zones, facies: the width of their edges; 0 for sharp zones",
        examples=[0.15],
    )

    @property
    def applicable(self) -> tuple[str, ...]:
        """Return the keys that this basis reads."""
        specific = () if is_own(self.basis) else BASIS_KEYS[self.basis]
        implied: tuple[str, ...] = ()
        if self.has_covariance_model:
            implied = ("smoothness", "angle")
        elif self.covariance == "gaussian":
            implied = ("smoothness",)
        return ("basis", "dimension", "mean", *(key for key in specific if key not in implied))

    @property
    def has_covariance_model(self) -> bool:
        """Tell whether the covariance is the user's, rather than the name of one of ours."""
        return not (isinstance(self.covariance, str) and self.covariance in COVARIANCES)

    @property
    def count(self) -> int | None:
        """Return the number of coefficients, or None if only a basis or a file can tell it."""
        key, count = self._listed_key
        if key == "modes" and count and self.dimension:
            return min(count, self.dimension)
        return count or self.dimension or (None if is_own(self.basis) or count is None else 2)

    @property
    def _listed_key(self) -> tuple[str, int | None]:
        """Return the key that may list the coefficients, and how many it lists.

        For a file that is None.
        """
        key = next((key for key in ("modes", "points", "zones") if key in self.applicable), "")
        listed = getattr(self, key, None) or []
        in_file = isinstance(listed, str) or any(isinstance(each, str) for each in listed)
        return key, None if in_file else len(listed)

    @field_validator("basis")
    @classmethod
    def _check_known(cls, value: Any) -> Any:
        return choice("field.basis", value, BASIS_KEYS)

    @field_validator("covariance")
    @classmethod
    def _check_covariance(cls, value: Any) -> Any:
        return value if is_model(value) else choice("field.covariance", value, COVARIANCES)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        key, count = self._listed_key
        if isinstance(self.mean, Uncertain) and self.mean.median:
            raise ValueError("field.mean is a logarithm already; give it a mean and an sd")
        if self.transition == 0 and self.basis == "facies":
            raise ValueError("field.transition must be above 0 for facies, whose edges move")
        if key == "zones" and count == 0:
            raise ValueError('field.basis = "zones" needs field.zones, a list of polygons')
        if count and self.dimension not in (None, self.count):
            raise ValueError(
                f"field.{key} has {count} entries, but field.dimension is {self.dimension}; "
                "leave the dimension out"
            )
        for mode in self.modes or []:
            as_mode("field.modes", mode, sines=self.basis != "cosine")
        return self


class PriorSection(Section):
    kind: Any = Field(
        default=None,
        description='or gaussian, truncated-gaussian, student-t, "f.py:name"',
        examples=["uniform"],
    )
    bounds: list[Bound | list[Bound]] | None = Field(
        default=None,
        min_length=2,
        max_length=2,
        description="[lower, upper]; each is one number, or one for each coefficient",
        examples=[[-10, 10]],
    )
    mean: Number | list[Number] = Field(
        default=0.0, description="one number, or one for each coefficient"
    )
    sd: Positive | list[Positive] = Field(
        default=1.0, description="one number, or one for each coefficient"
    )
    covariance: list[list[float]] | None = Field(
        default=None,
        description="gaussian: a matrix, in place of sd",
        examples=[[[1, 0.5], [0.5, 1]]],
    )
    degrees: Degrees | list[Degrees] = Field(
        default=5.0, description="student-t: the degrees of freedom"
    )
    start: Number | list[Number] | None = Field(
        default=None, description="your own density: a point of its support", examples=[0.0]
    )

    @property
    def applicable(self) -> tuple[str, ...]:
        """Return the keys that this kind reads, once it is resolved."""
        specific = OWN_KIND_KEYS if is_own(self.kind) else KIND_KEYS[self.kind]
        replaced = ("sd",) if self.covariance and "covariance" in specific else ()
        return ("kind", *(key for key in specific if key not in replaced))

    @field_validator("kind")
    @classmethod
    def _check_known(cls, value: Any) -> Any:
        return choice("prior.kind", value, KIND_KEYS)
