"""What the tables of an experiment file share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

MOST_DIMENSIONS = 1000

Number = Annotated[float, Field(ge=-1e6, le=1e6)]
Positive = Annotated[float, Field(ge=1e-9, le=1e6)]


class Section(BaseModel):
    """A table of the file. Unknown keys are errors, and text is never taken for a number."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
