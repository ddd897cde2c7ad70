"""Zones: polygons, each with its own log-permeability, blurred so that the nodes resolve them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy.special import ndtri, owens_t

from aquifer.base import Array, InputError
from aquifer.site.site import Site

FEWEST_SPACINGS = 2.5  # Between nodes, across the transition.


@dataclass(frozen=True)
class Zones:
    """Function i is zone i's share of a Gaussian window on the site.

    Across a straight edge it rises from 0.1 to 0.9 in the distance `transition`. It is infinitely
    smooth, corners included, and zones that tile the site sum to 1.
    """

    shapes: Sequence[shapely.Geometry]
    site: shapely.Polygon
    transition: float

    def __call__(self, points: Array) -> Array:
        sd = self.transition / (2 * ndtri(0.9))
        whole, *parts = (_mass(shape, points, sd) for shape in (self.site, *self.shapes))
        return np.column_stack(parts) / whole[:, None]


def lay_out(outlines: Sequence[Sequence[Sequence[float]]], site: Site, transition: float) -> Zones:
    """Cut the zones to the site. Where two overlap, the later one prevails."""
    shapes: list[shapely.Geometry] = []
    # Detail far finer than the blur would only cost time.
    whole = free = site.polygon.simplify(transition / 100)
    for number, outline in reversed(list(enumerate(outlines, start=1))):
        polygon = shapely.Polygon(outline)
        if not polygon.is_valid:
            raise InputError(
                f"field.zones: zone {number} is no simple polygon: "
                f"{shapely.is_valid_reason(polygon)}"
            )
        shapes.insert(0, polygon & free)
        if shapes[0].area <= 1e-9 * site.polygon.area:
            raise InputError(f"field.zones: zone {number} is outside the site or under later zones")
        free -= polygon
    return Zones(shapes, whole, transition)


def _mass(shape: shapely.Geometry, points: Array, sd: float) -> Array:
    """The mass in `shape` of a Gaussian about each point.

    It is a signed sum over the triangles that the point makes with the edges. A right triangle with
    legs h and a h, and the point at the end of the first, holds arctan(a) / 2 pi - T(h, a), where
    T is Owen's function.
    """
    total = np.zeros(len(points))
    for ring in shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape))):
        vertices = shapely.get_coordinates(shapely.remove_repeated_points(ring))
        for start, end in pairwise(vertices):
            along = (end - start) / np.linalg.norm(end - start)
            height = (start - points) @ [along[1], -along[0]] / sd
            height[height == 0] = 1e-100
            for sign, vertex in ((1, end), (-1, start)):
                slope = (vertex - points) @ along / sd / height
                total += sign * (np.arctan(slope) / (2 * np.pi) - owens_t(height, slope))
    return total
