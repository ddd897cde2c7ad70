"""The numbers that were given a prior in place of a value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aquifer.base import Array
from aquifer.config.schema.section import Uncertain
from aquifer.config.site import Survey
from aquifer.inversion.likelihood import DEGREES, NOISE
from aquifer.priors.unknowns import PartlyKnown

Use = Literal["field", "forcing", "likelihood"]


@dataclass(frozen=True)
class Unknown:
    """A number that fills a `slot` of the site's forcing, say. Theta may hold its logarithm."""

    name: str
    prior: Uncertain
    use: Use
    slot: int

    @property
    def logarithmic(self) -> bool:
        return self.prior.median is not None

    @property
    def label(self) -> str:
        """The name of its entry in theta."""
        return f"log_{self.name}" if self.logarithmic else self.name

    @property
    def typical(self) -> float:
        """A likely value of that entry."""
        return self.prior.shape[0] if self.logarithmic else self.prior.typical


def list_unknowns(survey: Survey) -> list[Unknown]:
    """In the order in which they follow the field's coefficients in theta."""
    return [
        Unknown(name, given, use, int(slot))
        for name, given, use, slot in _candidates(survey)
        if isinstance(given, Uncertain)
    ]


def partly_known(values: Array, unknowns: list[Unknown], use: Use, first: int) -> PartlyKnown:
    """The values for one use, where the unknowns start at entry `first` of theta."""
    rows = [(u.slot, n, u.logarithmic) for n, u in enumerate(unknowns, first) if u.use == use]
    slots, sources, logarithmic = np.array(rows, dtype=np.intp).reshape(-1, 3).T
    return PartlyKnown(values, slots, sources, logarithmic == 1)


def _candidates(survey: Survey) -> Iterator[tuple[str, object, Use, int]]:
    settings, slots = survey.settings, survey.site.slots
    yield "mean_log_kappa", settings.field.mean, "field", 0
    yield "recharge", settings.sources.recharge, "forcing", slots["recharge", 0][0]
    for number, each in enumerate(settings.boundary):
        stem, values = f"{each.name}_{'flux' if each.kind == 'flux' else 'head'}", each.values
        for at, (value, slot) in enumerate(zip(values, slots["values", number], strict=True), 1):
            yield stem + f"_{at}" * (len(values) > 1), value, "forcing", slot
        slot = slots["conductances", 0][number]
        yield f"{each.name}_conductance", each.conductance, "forcing", slot
    for well, slot in zip(survey.wells, slots["rates", 0], strict=True):
        yield f"{well.name}_rate", well.rate, "forcing", slot
    yield "noise", settings.observations.noise, "likelihood", NOISE
    yield "degrees", settings.observations.degrees, "likelihood", DEGREES
