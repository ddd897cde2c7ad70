"""This builds further steady states, and their readings, from [[state]]."""

from dataclasses import dataclass

import numpy as np

from aquifer._support.columns import has_columns
from aquifer.base import InputError
from aquifer.config.readers.observations import MeasuredHeads, observations_of, read_survey
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.tables import other_titles
from aquifer.config.schema.data import NamedPoint, ObservationsSection, StateSection
from aquifer.config.site import build_points
from aquifer.config.varying import build_value
from aquifer.site.points import MOST_POINTS, Points
from aquifer.site.site import Site
from aquifer.site.states import SteadyState
from stein_cf.base import listed
from stein_cf.io import table_text


@dataclass(frozen=True)
class BuiltState:
    """This holds a `state`, anything `measured` in it, and its section for the result."""

    state: SteadyState
    measured: MeasuredHeads | None
    stored: StateSection


def build_state(section: StateSection, number: int, site: Site, reading: Reading) -> BuiltState:
    """Build one state. A file's readings are drawdowns if it has such a column and none
    of heads.
    """
    stored = section.model_copy(update={"name": section.name or f"state_{number}"})
    drawdown = bool(section.drawdown)
    measured = points = None
    if section.file:
        titles = dict.fromkeys(other_titles(section.file, MOST_POINTS))
        if section.drawdown is None:
            drawdown = has_columns(titles, "drawdown") and not has_columns(titles, "head")
        level = "drawdown" if drawdown else "head"
        if not has_columns(titles, level):
            wanted = "head or drawdown" if section.drawdown is None else level
            raise InputError(
                f"{section.file}: no column is {wanted}; beside x and y it has "
                f"{listed(list(titles), 12) or 'none'}. Rename the one with the readings"
            )
        survey = read_survey(ObservationsSection(file=section.file), level)
        measured = observations_of(survey, reading, site)
        points = measured.wells
        if drawdown and np.all(measured.heads < 0) and _only_pumps(section):
            reading.warnings.append(
                f"Every drawdown in {survey.table.path.name} is negative, which is a rise. Under "
                "pumping a drawdown is positive; change their signs."
            )
        copy = f"state_{number}.csv"
        rows = zip(*points.coordinates.T, measured.heads, measured.sd, points.names, strict=True)
        reading.copies[copy] = table_text(("x", "y", level, "sd", "name"), rows)
        stored = stored.model_copy(update={"file": copy})
    elif section.points:
        points = build_points(section.points, site, f"state.{number}.points", "well", reading)
        stored = stored.model_copy(update={"points": named_points(points)})
    rates = {well: build_value(rate) for well, rate in section.rates.items()}
    state = SteadyState(str(stored.name), rates, points, drawdown=drawdown)
    return BuiltState(state, measured, stored.model_copy(update={"drawdown": drawdown}))


def named_points(points: Points) -> list[NamedPoint]:
    return [NamedPoint(**record) for record in points.records()]


def _only_pumps(section: StateSection) -> bool:
    return all(isinstance(rate, float) and rate < 0 for rate in section.rates.values())
