"""From [domain], [[boundary]] and [sources] to a site; and from keys to points on it."""

from pathlib import Path
from typing import Any

import numpy as np

from aquifer.config.prior import build_value
from aquifer.config.readers.outlines import read_domain, read_region
from aquifer.config.readers.tables import read_points, read_wells
from aquifer.config.schema.data import NamedPoint
from aquifer.config.schema.experiment import Settings
from aquifer.config.schema.site import BoundarySection, WellSection
from aquifer.config.settings import with_key
from aquifer.site.boundaries import Boundary, FixedFlux, FixedHead, River
from aquifer.site.domain import Domain
from aquifer.site.outline import check_domain
from aquifer.site.points import Points, name_points
from aquifer.site.site import Site
from aquifer.site.wells import Well, check_wells


def build_site(settings: Settings) -> tuple[Site, Settings]:
    """Also the settings with every name filled in, and with regions and wells read from files."""
    outline, *holes = read_domain(settings.domain.outline, settings.domain.holes or [])
    check_domain([outline, *holes])
    sections = [
        _resolve_boundary(each, number) for number, each in enumerate(settings.boundary, start=1)
    ]
    given = settings.sources.wells or []
    if isinstance(given, str):
        wells, places = read_wells(Path(given))
        rates: list[Any] = [well.rate for well in wells]
    else:
        wells = [Well(w.x, w.y, build_value(w.rate), radius=w.radius, name=w.name) for w in given]
        places = [f"sources.wells.{number}" for number in range(1, len(wells) + 1)]
        rates = [each.rate for each in given]
    check_wells(Domain([outline, *holes]), wells, places)  # The site would not know their places.

    recharge = build_value(settings.sources.recharge)
    site = Site(
        outline, list(map(_boundary, sections)), holes=holes, wells=wells, recharge=recharge
    )
    listed = [
        WellSection(name=well.name, x=well.x, y=well.y, rate=rate, radius=well.radius)
        for well, rate in zip(site.wells, rates, strict=True)
    ]
    return site, with_key(with_key(settings, "sources.wells", listed or None), "boundary", sections)


def boundary_warnings(settings: Settings, site: Site) -> list[str]:
    """For the settings as they were given."""
    if "boundary" in settings.model_fields_set or len(site.outlines[0]) == 4:
        return []
    return [
        "There is no [[boundary]], so edges 0 and 2 have the reference problem's heads, from 0 "
        "to 1. Give your own boundaries."
    ]


def build_points(given: list | str, site: Site | None, key: str, noun: str) -> Points:
    """From a file or a list, each with a name or a number. They must be on any `site`."""
    if isinstance(given, str):
        points, places = read_points(Path(given), noun)
    else:
        pairs = [(each.x, each.y) if isinstance(each, NamedPoint) else each for each in given]
        names = [getattr(each, "name", "") for each in given]
        points = name_points(np.reshape(pairs, (-1, 2)), names, noun)
        places = [f"{key}.{number}" for number in range(1, len(given) + 1)]
    if site:
        site.check_inside(points.coordinates, places, noun)
    return points


def _resolve_boundary(section: BoundarySection, number: int) -> BoundarySection:
    region = read_region(section.region) if isinstance(section.region, str) else section.region
    return section.model_copy(
        update={"name": section.name or f"boundary_{number}", "region": region}
    )


def _boundary(section: BoundarySection) -> Boundary:
    where = section.model_dump(include={"edges", "hole", "region", "name"})
    values = list(map(build_value, section.values))
    if section.head is None:
        return FixedFlux(flux=values, **where)
    if section.conductance is None:
        return FixedHead(head=values, **where)
    return River(head=values, conductance=build_value(section.conductance), **where)
