"""Zones are polygons that share out a site. Where two overlap, the later prevails."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from aquifer._support.arguments import as_list
from aquifer.base import Array, Indices, InputError
from aquifer.site.shapes.outline import as_vertices, box_corners

MOST_ZONES = 100
ON_EDGE = 1e-9  # A point within this share of a zone's perimeter is on its edge.


def as_zone(name: str, given: Any) -> shapely.Geometry:
    """Make a zone from a shapely polygon, its vertices, or two corners of a box."""
    if not isinstance(given, shapely.Polygon | shapely.MultiPolygon):
        vertices = as_vertices(name, given)
        if len(vertices) < 2:
            raise InputError(f"{name} must be a polygon, or at least three rows of (x, y)")
        given = shapely.Polygon(box_corners(vertices) if len(vertices) == 2 else vertices)
    if not given.is_valid:
        raise InputError(f"{name} is no simple polygon: {shapely.is_valid_reason(given)}")
    return given


def as_zones(given: Any) -> list[shapely.Geometry]:
    listed = enumerate(as_list("zones", given, MOST_ZONES), start=1)
    return [as_zone(f"zone {number}", each) for number, each in listed]


def share_out(zones: Sequence[shapely.Geometry], whole: shapely.Polygon) -> list[shapely.Geometry]:
    """Return the part of the whole that each zone holds, and last the part that none holds."""
    shapes: list[shapely.Geometry] = []
    free = whole
    for number, zone in reversed(list(enumerate(zones, start=1))):
        shapes.insert(0, polygons_in(zone & free))
        if shapes[0].area <= 1e-9 * whole.area:
            raise InputError(f"zone {number} is outside the site or under later zones")
        free -= zone
    return [*shapes, free]


def zone_numbers(zones: Sequence[shapely.Geometry], points: Array) -> Indices:
    """Return the zone that holds each point, from 0, or the number of zones if none does."""
    numbers = np.full(len(points), len(zones))
    for number, zone in enumerate(zones):
        numbers[shapely.contains_xy(zone, *points.T)] = number
    # Only now do we place the points that are on edges.
    for number, zone in reversed(list(enumerate(zones))):
        left = np.flatnonzero(numbers == len(zones))
        rim = zone.buffer(ON_EDGE * zone.length, quad_segs=1)
        numbers[left[shapely.contains_xy(rim, *points[left].T)]] = number
    return numbers


def polygons_in(shape: shapely.Geometry) -> shapely.Geometry:
    """Return a shape without the lines and points that an intersection may leave."""
    if isinstance(shape, shapely.Polygon | shapely.MultiPolygon):
        return shape
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon([part for part in parts if part.area > 0])
