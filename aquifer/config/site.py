"""From [domain], [[boundary]] and [sources] to a site; and from keys to points on it."""

from dataclasses import replace
from typing import Any

import numpy as np

from aquifer._support.units import length_unit
from aquifer.base import Array
from aquifer.config.prior import build_value
from aquifer.config.readers.observations import Observations, Survey
from aquifer.config.readers.outlines import Drawn, one_polygon, polygons, read_drawn, read_region
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.tables import read_points, read_wells
from aquifer.config.schema.data import NamedPoint
from aquifer.config.schema.experiment import Settings
from aquifer.config.schema.site import (
    REFERENCE_BOUNDARIES,
    BoundarySection,
    DomainSection,
    WellSection,
)
from aquifer.config.settings import with_key
from aquifer.site.boundaries import Boundary, FixedFlux, FixedHead, River
from aquifer.site.crs import DEGREES, could_be_degrees, crs_name, is_geographic
from aquifer.site.domain import Domain
from aquifer.site.points import Points, name_points
from aquifer.site.shapes.outline import checked_domain
from aquifer.site.site import Site
from aquifer.site.wells import Well, check_wells


def new_reading(settings: Settings) -> Reading:
    return Reading(settings.units.model_dump(exclude_none=True))


def read_domain(section: DomainSection, reading: Reading, survey: Survey | None) -> list[Array]:
    """The outline and the holes. This also settles the site's coordinate system and unit."""
    outline = read_drawn(section.outline, "domain.outline")
    stated = crs_name(section.crs, "domain.crs") if section.crs else None
    own = _outline_system(outline, stated, survey.crs if survey else None)
    reading.choose_system(stated, outline.vertices, own, outline.place)
    for table in (outline.table, survey and survey.table):  # The first unit that a title states.
        if table and (unit := length_unit(table.titles["x"])):
            reading.units.setdefault("length", unit)
    rings = one_polygon(replace(outline, crs=own), "domain.outline", reading)
    for number, hole in enumerate(section.holes or []):
        found = polygons(read_drawn(hole, f"domain.holes, hole {number}"), reading)
        rings += [polygon[0] for feature in found for polygon in feature]
    rings, notes = checked_domain(rings)
    reading.note(*notes)
    return rings


def build_site(
    settings: Settings, reading: Reading | None = None, survey: Survey | None = None
) -> tuple[Site, Settings]:
    """Also the settings with every name filled in, and with regions and wells as they were read."""
    reading = reading or new_reading(settings)
    outline, *holes = read_domain(settings.domain, reading, survey)
    sections = [
        _resolve_boundary(each, number, reading)
        for number, each in enumerate(settings.boundary, start=1)
    ]
    given = settings.sources.wells or []
    if isinstance(given, str):
        wells, places = read_wells(given, reading)
        rates: list[Any] = [well.rate for well in wells]
    else:
        points = reading.located([(each.x, each.y) for each in given], "sources.wells")
        wells = [
            Well(x, y, build_value(each.rate), radius=each.radius, name=each.name)
            for each, (x, y) in zip(given, points, strict=True)
        ]
        places = [f"sources.wells.{number}" for number in range(1, len(wells) + 1)]
        rates = [each.rate for each in given]
    check_wells(Domain([outline, *holes]), wells, places)  # The site would not know their places.

    site = Site(
        outline,
        list(map(_boundary, sections)),
        holes=holes,
        wells=wells,
        recharge=build_value(settings.sources.recharge),
        crs=reading.working,
        units=(survey.units if survey else {}) | reading.known_units,
    )
    listed = [
        WellSection(name=well.name, x=well.x, y=well.y, rate=rate, radius=well.radius)
        for well, rate in zip(site.wells, rates, strict=True)
    ]
    return site, with_key(with_key(settings, "sources.wells", listed or None), "boundary", sections)


def boundary_warnings(settings: Settings, site: Site, measured: Observations | None) -> list[str]:
    """Of the reference problem's heads, where they were hardly meant."""
    if "boundary" not in settings.model_fields_set and not site.is_unit_square:
        cause = "There is no [[boundary]], so edges"
    elif settings.boundary == REFERENCE_BOUNDARIES and measured and _beyond(measured.heads, site):
        cause = f"The heads measured are about {np.median(measured.heads):.4g}, but edges"
    else:
        return []
    return [
        f"{cause} 0 and 2 have the reference problem's heads, from 0 to 1. Give your own "
        "boundaries, or let `aquifer init --wells` write some."
    ]


def build_points(
    given: list | str, site: Site | None, key: str, noun: str, reading: Reading
) -> Points:
    """From a file or a list, each with a name or a number. They must be on any `site`."""
    if isinstance(given, str):
        points, places = read_points(given, noun, reading)
    else:
        pairs = [(each.x, each.y) if isinstance(each, NamedPoint) else each for each in given]
        names = [getattr(each, "name", "") for each in given]
        points = name_points(reading.located(pairs, key), names, noun)
        places = [f"{key}.{number}" for number in range(1, len(given) + 1)]
    if not site:
        return points
    coordinates, notes = site.take_in(points.coordinates, places, noun)
    reading.note(*notes)
    return Points(coordinates, points.names)


def _outline_system(outline: Drawn, stated: str | None, of_wells: str | None) -> str | None:
    """If it states none, that of the domain or of the wells, as far as its numbers allow."""
    other = stated or of_wells
    if outline.crs or not other:
        return outline.crs
    if not could_be_degrees(outline.vertices):
        return None if is_geographic(other) and not stated else other
    if is_geographic(other):
        return other
    return DEGREES if outline.place.lower().endswith("json") else other  # As its standard has it.


def _beyond(heads: Array, site: Site) -> bool:
    """Whether no flow between heads of 0 and 1 could give these."""
    return abs(float(np.median(heads)) - 0.5) > 2 and not (site.recharge or site.wells)


def _resolve_boundary(section: BoundarySection, number: int, reading: Reading) -> BoundarySection:
    region = None if section.region is None else read_region(section.region, reading)
    return section.model_copy(
        update={"name": section.name or f"boundary_{number}", "region": region}
    )


def _boundary(section: BoundarySection) -> Boundary:
    where = section.model_dump(include={"edges", "hole", "region", "name", "closed"})
    values = list(map(build_value, section.values))
    if section.head is None:
        return FixedFlux(flux=values, **where)
    if section.conductance is None:
        return FixedHead(head=values, **where)
    return River(head=values, conductance=build_value(section.conductance), **where)
