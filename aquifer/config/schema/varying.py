"""These are the keys of a value that varies over the site, from a file or by zones."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from aquifer.config.schema.section import Amount, File, Point, Section, Title, Uncertain
from aquifer.site.shapes.outline import MOST_VERTICES
from aquifer.site.shapes.zones import MOST_ZONES

Zone = Annotated[list[Point], Field(min_length=2, max_length=MOST_VERTICES)]
ListedZones = Annotated[list[Zone | File], Field(min_length=1, max_length=MOST_ZONES)]
Numbers = Annotated[list[Amount | Uncertain], Field(min_length=1, max_length=MOST_ZONES)]


def _no_number(name: str) -> str:
    try:
        float(Path(name).name)
    except ValueError:
        return name
    raise ValueError(f"write the number {Path(name).name} without quotes")


GridFile = Annotated[File, AfterValidator(_no_number)]


class PropertySection(Section):
    """These are the keys of a `Property`.

    A `file` is a raster, a table of points, or polygons with a `column`.
    """

    file: GridFile | None = None
    column: Title | None = None
    log: bool | None = None
    values: Amount | Numbers | Uncertain | None = None
    zones: ListedZones | File | None = None
    multipliers: Amount | Numbers | Uncertain | None = None
    elsewhere: Amount | Uncertain | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.file is None) == (self.values is None):
            raise ValueError("give either a file, or values for zones")
        if self.file is None and (self.column or self.log):
            raise ValueError("column and log are for a file")
        return self


def form_of(given: object) -> str:
    """Tell which form of `Varying` was meant, so that only the faults of that form are reported."""
    if isinstance(given, dict):
        return "property" if given.keys() & PropertySection.model_fields.keys() else "prior"
    kinds = {"property": PropertySection, "prior": Uncertain, "name": str}
    return next((form for form, kind in kinds.items() if isinstance(given, kind)), "number")


Varying = Annotated[
    Annotated[Amount, Tag("number")]
    | Annotated[Uncertain, Tag("prior")]
    | Annotated[GridFile, Tag("name")]
    | Annotated[PropertySection, Tag("property")],
    Discriminator(form_of),
]
