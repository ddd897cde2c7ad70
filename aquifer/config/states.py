"""This builds further steady states, and their readings, from [[state]]."""

from dataclasses import dataclass

from aquifer._support.intake.columns import has_columns, titled
from aquifer.base import InputError
from aquifer.config.readers.observations import MeasuredHeads, observations_of, read_survey
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.surveys.downloads import MOST_READINGS
from aquifer.config.readers.tables import other_titles
from aquifer.config.schema.data import ObservationsSection, StateSection
from aquifer.config.schema.section import NamedPoint
from aquifer.config.site import build_points
from aquifer.config.varying import build_value
from aquifer.site.points import Points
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


def build_state(
    section: StateSection, number: int, site: Site, data: ObservationsSection, reading: Reading
) -> BuiltState:
    """Build one state. A file's readings are drawdowns if it has such a column and none
    of heads.

    The keys of [observations], `data`, say what to do with repeats, and give the user's own titles.
    """
    stored = section.model_copy(update={"name": section.name or f"state_{number}"})
    drawdown = bool(section.drawdown)
    measured = points = None
    if section.file:
        titles = dict.fromkeys(other_titles(section.file, MOST_READINGS, reading))
        has_heads = has_columns(titles, "head") or bool(
            titled(data.titles.get("head", "head"), list(titles))
        )
        if section.drawdown is None:
            drawdown = has_columns(titles, "drawdown") and not has_heads
        level = "drawdown" if drawdown else "head"
        if not (has_columns(titles, "drawdown") if drawdown else has_heads):
            wanted = "head or drawdown" if section.drawdown is None else level
            raise InputError(
                f"{section.file}: no column is {wanted}; beside x and y it has "
                f"{listed(list(titles), 12) or 'none'}. Rename the one with the readings"
            )
        own = ObservationsSection(file=section.file, repeats=section.repeats or data.repeats)
        survey = read_survey(own, level, data.titles)
        measured = observations_of(survey, reading, site)
        points = measured.wells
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
