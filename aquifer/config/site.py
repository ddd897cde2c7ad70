"""This builds a site from [domain], [flow], [[boundary]] and [sources], and points on it
from keys.
"""

from dataclasses import replace
from operator import attrgetter
from typing import Any, cast

import numpy as np
import shapely

from aquifer._support.intake.titles import length_unit
from aquifer.base import Array, InputError
from aquifer.config.readers.grids import read_cells
from aquifer.config.readers.lines import read_line
from aquifer.config.readers.observations import MeasuredHeads, Survey, take_head_unit
from aquifer.config.readers.outlines import (
    Drawn,
    one_polygon,
    polygons,
    read_drawn,
    read_region,
    read_zones,
    written_out,
)
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.tables import read_points, read_wells
from aquifer.config.schema.experiment import Settings
from aquifer.config.schema.section import NamedPoint
from aquifer.config.schema.site import (
    REFERENCE_BOUNDARIES,
    BoundarySection,
    Column,
    DomainSection,
    WellSection,
)
from aquifer.config.settings import with_key
from aquifer.config.varying import build_value, build_varying
from aquifer.site.boundaries import PLACES, Boundary, Drain, FixedFlux, FixedHead, River
from aquifer.site.crs import LONGITUDE_LATITUDE, could_be_degrees, crs_name, is_geographic
from aquifer.site.domain import Domain
from aquifer.site.points import Points, filled_names, name_points
from aquifer.site.shapes.outline import checked_domain
from aquifer.site.shapes.zones import as_zone
from aquifer.site.site import Site
from aquifer.site.wells import BORE_VALUES, Well, check_wells


def new_reading(settings: Settings) -> Reading:
    titles = settings.observations.titles
    return Reading(
        settings.units.model_dump(exclude_none=True),
        place_titles={key: titles[key] for key in ("x", "y", "name") if key in titles},
    )


def read_domain(section: DomainSection, reading: Reading, survey: Survey | None) -> list[Array]:
    """Return the outline and the holes. This also settles the site's coordinate system and unit."""
    outline = (
        read_cells(section.cells, reading)
        if section.cells
        else read_drawn(section.outline, "domain.outline")
    )
    stated = crs_name(section.crs, "domain.crs") if section.crs else None
    own = _outline_system(outline, stated, survey.crs if survey else None)
    reading.choose_system(stated, outline.vertices, own, outline.place)
    # The unit of length is the first that any title states.
    for table in (outline.table, survey and survey.table):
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
    """Return the site, and the settings with every name and all that was read from files
    filled in.
    """
    reading = reading or new_reading(settings)
    outline, *holes = read_domain(settings.domain, reading, survey)
    if survey:
        take_head_unit(survey, reading)
    sections = [
        _resolve_boundary(each, number, reading)
        for number, each in enumerate(settings.boundary, start=1)
    ]
    wells, places, settings = build_wells(settings, reading)
    domain = Domain([outline, *holes])
    # The site checks them too, but could not say where each is in the file.
    check_wells(domain, wells, places)

    varying = {}
    for key in ("sources.recharge", "flow.bottom", "flow.top", "flow.storativity"):
        varying[key.partition(".")[2]], stored = build_varying(
            attrgetter(key)(settings), key, domain, reading
        )
        settings = with_key(settings, key, stored)

    site = Site(
        outline,
        list(map(_boundary, sections)),
        holes=holes,
        wells=wells,
        **varying,
        porosity=build_value(settings.flow.porosity),
        thickness=build_value(settings.flow.thickness),
        anisotropy=build_anisotropy(settings),
        crs=reading.working,
        units=reading.known_units,
    )
    return site, with_key(with_named_wells(settings, site), "boundary", sections)


def build_wells(settings: Settings, reading: Reading) -> tuple[list[Well], list[str], Settings]:
    """Return the pumped wells, each one's place in the input, and the settings with them listed."""
    given = settings.sources.wells or []
    if isinstance(given, str):
        wells, places = read_wells(given, reading)
        given = [WellSection(x=well.x, y=well.y, rate=well.rate) for well in wells]
    else:
        points = reading.located([(each.x, each.y) for each in given], "sources.wells")
        wells = [
            Well(
                x,
                y,
                build_value(each.rate),
                radius=each.radius,
                name=each.name,
                **{key: build_value(getattr(each, key) or 0.0) for key in BORE_VALUES},
            )
            for each, (x, y) in zip(given, points, strict=True)
        ]
        places = [f"sources.wells.{number}" for number in range(1, len(wells) + 1)]
    names = filled_names([well.name for well in wells], "well")
    wells = [
        replace(well, name=name, radius=well.radius or settings.sources.radius)
        for well, name in zip(wells, names, strict=True)
    ]
    return wells, places, with_key(settings, "sources.wells", given)


def with_named_wells(settings: Settings, site: Site) -> Settings:
    """Give the listed wells the names, places and radii that they have on the site."""
    listed = [
        section.model_copy(update={key: getattr(well, key) for key in ("name", "x", "y", "radius")})
        for section, well in zip(cast(list, settings.sources.wells), site.wells, strict=True)
    ]
    return with_key(settings, "sources.wells", listed or None)


def build_anisotropy(settings: Settings) -> tuple[Any, Any] | None:
    section = settings.flow.anisotropy
    return (build_value(section.ratio), build_value(section.direction)) if section else None


def boundary_warnings(settings: Settings, site: Site, measured: MeasuredHeads | None) -> list[str]:
    """Warn if the reference problem's boundary heads are in force where they were hardly meant."""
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
    """Build points from a file or a list, each with a name or a number.

    They must lie on any `site`.
    """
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
    """Return the outline's coordinate system.

    If it states none, it takes that of the domain or of the wells, as far as its numbers allow.
    """
    other = stated or of_wells
    if outline.crs or not other:
        return outline.crs
    if not could_be_degrees(outline.vertices):
        return None if is_geographic(other) and not stated else other
    if is_geographic(other):
        return other
    # The GeoJSON standard says that coordinates are degrees.
    return LONGITUDE_LATITUDE if outline.place.lower().endswith("json") else other


def _beyond(heads: Array, site: Site) -> bool:
    """Tell whether no flow between heads of 0 and 1 could give these."""
    return abs(float(np.median(heads)) - 0.5) > 2 and not (site.recharge or site.wells)


def _resolve_boundary(section: BoundarySection, number: int, reading: Reading) -> BoundarySection:
    name = section.name or f"boundary_{number}"
    changes: dict[str, Any] = {"name": name}
    if section.region is not None:
        changes["region"] = read_region(section.region, reading)
    if section.between is not None:
        changes["between"] = reading.located(section.between, f"The ends of {name}").tolist()
    if section.line is not None:
        columns = {key: each.column for key, each in section if isinstance(each, Column)}
        join = not any(isinstance(each, list) for each in (*section.values, *section.beds))
        line, levels = read_line(section.line, f"the line of {name}", columns, reading, join=join)
        changes |= {"line": written_out(line), **levels}
    if section.area is not None and section.area != "all":
        if isinstance(section.area, list) and len(section.area) < 2:
            raise InputError(f"the area of {name} must be a polygon, or two corners of a box")
        parts = read_zones([section.area], reading, f"the area of {name}")
        whole = shapely.union_all([as_zone(f"the area of {name}", part) for part in parts])
        changes["area"] = written_out(whole)
    return section.model_copy(update=changes)


def _boundary(section: BoundarySection) -> Boundary:
    """Build a boundary from a resolved section, in which any text is WKT."""
    where = section.model_dump(include={*PLACES, "name", "closed"})
    for key in ("line", "area"):
        if isinstance(where[key], str) and where[key] != "all":
            where[key] = shapely.from_wkt(where[key])
    values = build_value(section.values)
    if section.head is None:
        return FixedFlux(flux=values, **where)
    if section.conductance is None:
        return FixedHead(head=values, **where)
    conductance = build_value(section.conductance)
    if section.drain:
        return Drain(head=values, conductance=conductance, **where)
    return River(
        head=values, conductance=conductance, bed=build_value(section.beds) or None, **where
    )
