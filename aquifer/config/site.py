"""From the [domain], [[boundary]] and [sources] settings to a site."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from aquifer._support.columns import check_inside, filled_names, read_columns, whole_columns
from aquifer.base import Array, InputError
from aquifer.config.readers.outlines import Rings, read_domain, read_region
from aquifer.config.schema.experiment import Settings
from aquifer.config.schema.section import typical
from aquifer.config.schema.site import MOST_WELLS, BoundarySection, WellSection
from aquifer.config.settings import changed
from aquifer.site.selection import Selection, assign
from aquifer.site.site import Boundary, Site, Well

RADIUS = 1e-4  # Of a well, by default; as a share of the site's size.
CLOSEST = 1e-5  # That a well may be to an edge or to another well, in the same measure.


@dataclass(frozen=True)
class Survey:
    """A site, and what it was made from.

    Attributes
    ----------
    settings
        With names filled in, and with regions and wells read from their files.
    rings
        The outline and the holes as they were given.
    """

    site: Site
    settings: Settings
    rings: Rings
    warnings: list[str]

    @property
    def wells(self) -> list[WellSection]:
        assert not isinstance(self.settings.sources.wells, str)
        return self.settings.sources.wells or []


def build_site(settings: Settings) -> Survey:
    """Read and check everything. An unknown number stands in the site at its typical value."""
    rings = read_domain(settings.domain.outline, settings.domain.holes or [])
    sections = [_resolved(each, number) for number, each in enumerate(settings.boundary, start=1)]
    check_distinct([str(each.name) for each in sections], "boundaries")
    if all(each.kind == "flux" for each in sections):
        raise InputError(
            "the flow has no unique solution: no boundary has a head, so any constant could be "
            "added to the heads, and unless inflow and outflow match there is no steady state at "
            "all. Give some [[boundary]] a head, with or without a conductance"
        )
    boundaries = tuple(
        Boundary(str(s.name), s.kind, tuple(map(typical, s.values)), typical(s.conductance or 0.0))
        for s in sections
    )
    owned = assign(rings, boundaries, [_selection(each, rings) for each in sections])
    wells = _wells(settings.sources.wells or [], Site(owned, boundaries))
    placed = tuple(Well(str(w.name), w.x, w.y, typical(w.rate), w.radius or 0) for w in wells)
    site = Site(owned, boundaries, placed, typical(settings.sources.recharge))

    warnings = _jumps(site) + _degrees(site.extent)
    if "boundary" not in settings.model_fields_set and len(rings[0]) != 4:
        warnings.append(
            "There is no [[boundary]], so edges 0 and 2 have the reference problem's heads, from 0 "
            "to 1. Give your own boundaries."
        )
    resolved = changed(settings, "sources.wells", wells or None)
    return Survey(site, resolved.model_copy(update={"boundary": sections}), rings, warnings)


def check_distinct(names: Sequence[str], plural: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"two {plural} are named {name!r}; rename one")
        seen.add(name)


def _resolved(section: BoundarySection, number: int) -> BoundarySection:
    name, region = section.name or f"boundary_{number}", section.region
    if isinstance(region, str):
        region = shapely.get_coordinates(read_region(region, "a region")).tolist()
    return section.model_copy(update={"name": name, "region": region})


def _selection(section: BoundarySection, rings: Rings) -> Selection:
    place, count = f"boundary {section.name!r}", sum(map(len, rings))
    if section.region is not None:
        return read_region(section.region, f"the region of {place}")
    if isinstance(section.edges, list):
        if max(section.edges) >= count:
            raise InputError(
                f"{place} names edge {max(section.edges)}, but the edges are 0 to {count - 1}"
            )
        return section.edges
    if section.hole is not None and section.hole >= len(rings) - 1:
        raise InputError(
            f"{place} names hole {section.hole}, but there are {len(rings) - 1}, counted from 0"
        )
    return 0 if section.hole is None else section.hole + 1


def _wells(given: list[WellSection] | str, site: Site) -> list[WellSection]:
    if isinstance(given, str):
        wells, places = _read_wells(Path(given))
    else:
        wells, places = given, [f"sources.wells.{n}" for n in range(1, len(given) + 1)]
    points = np.reshape([(well.x, well.y) for well in wells], (-1, 2))
    check_inside(site, points, places, "well")
    to_edge = shapely.distance(site.polygon.boundary, shapely.points(points))
    for number, (place, point) in enumerate(zip(places, points, strict=True)):
        if to_edge[number] < CLOSEST * site.size:
            raise InputError(f"{place}: the well is on the edge of the domain; move it inside")
        if np.any(np.linalg.norm(points[:number] - point, axis=1) < CLOSEST * site.size):
            raise InputError(f"{place}: there is already a well here; give one, with both rates")
    names = filled_names((well.name or "" for well in wells), "well")
    check_distinct(["recharge", *names], "sources")
    return [
        well.model_copy(update={"name": name, "radius": well.radius or RADIUS * site.size})
        for name, well in zip(names, wells, strict=True)
    ]


def _read_wells(path: Path) -> tuple[list[WellSection], list[str]]:
    table = read_columns(path, ("x", "y", "rate"), ("radius", "name"), MOST_WELLS)
    rows, count = whole_columns(path, table, ("x", "y", "rate")).tolist(), len(table.lines)
    places = [f"{path}, line {line}" for line in table.lines]
    radii = table.columns.get("radius", np.full(count, np.nan)).tolist()
    names, wells = table.texts.get("name", [""] * count), []
    for place, (x, y, rate), radius, name in zip(places, rows, radii, names, strict=True):
        if radius <= 0 or max(abs(x), abs(y), abs(rate), radius) > 1e15:
            raise InputError(f"{place}: the radius is not positive, or a number is absurdly large")
        label = "".join(filter(str.isprintable, " ".join(name.split())))[:80] or None
        wells.append(
            WellSection(name=label, x=x, y=y, rate=rate, radius=radius if radius > 0 else None)
        )
    return wells, places


def _jumps(site: Site) -> list[str]:
    """Warn of the first vertex where two given heads disagree."""
    spread = np.ptp(
        [value for each in site.boundaries if each.kind != "flux" for value in each.values]
    )
    for ring in site.rings:
        heads = np.full(ring.along.shape, np.nan)
        for number, each in enumerate(site.boundaries):
            if each.kind == "head":
                mine, ticks = ring.owners == number, np.linspace(0, 1, len(each.values))
                heads[mine] = np.interp(ring.along[mine], ticks, each.values)
        before, after = np.roll(heads[:, 1], 1), heads[:, 0]
        for at in np.flatnonzero(np.abs(after - before) > 1e-3 * spread + 1e-12 * np.abs(after)):
            x, y = ring.vertices[at]
            return [
                f"The given head jumps from {before[at]:g} to {after[at]:g} at ({x:.10g}, {y:.10g})"
                ". The true flow past that point is infinite, so the discharges there depend on "
                "solver.nodes. Make the heads meet, or give one side a conductance."
            ]
    return []


def _degrees(extent: Array) -> list[str]:
    sides, centre = extent[1] - extent[0], np.abs(extent.mean(axis=0))
    if sides.max() < 5 and centre[0] <= 180 and 15 < centre[1] < 80:
        return [
            "The outline looks like longitude and latitude, but x and y are taken as lengths in "
            "one unit. If so, project the outline and the wells first, say to UTM."
        ]
    return []
