"""Zones are polygons, each with its own log-permeability. Their edges are sharp, or blurred."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.special import ndtri, owens_t

from aquifer._support.arguments import as_number
from aquifer.base import Array, InputError
from aquifer.priors.fields import Basis, Field, check_site
from aquifer.site.shapes.zones import as_zones, share_out, zone_numbers
from aquifer.site.site import Site
from aquifer.site.values import Value

FEWEST_SPACINGS = 2.5  # The transition must be at least this many node spacings wide.
# The default is this share of the site's size, which is five spacings of the default nodes.
ZONE_TRANSITION = 0.15
LOWEST_PEAK = 0.8  # Once it is blurred, a zone must still reach this share of its value somewhere.


class Zones(Field):
    """This field is made of polygons, and theta_i is its departure from the mean in polygon i.

    Parameters
    ----------
    site
        The site.
    zones
        Each is a list of vertices, or a shapely polygon. Where two overlap, the later prevails.
    transition
        The distance in which an edge rises from 10% to 90%. By default, 0.15 sqrt(area). It must
        be at least 2.5 node spacings; or 0, for sharp edges, which the nodes then follow.
    mean
        The mean of log kappa; or a prior on it, or a `Property`.

    Examples
    --------
    >>> east = [(500, 0), (1000, 0), (1000, 600), (500, 600)]
    >>> field = aq.Zones(site, [east], transition=100)
    >>> field.log_kappa([(450, 300), (550, 300)], theta=[1]).round(3)
    array([0.1, 0.9])
    """

    def __init__(
        self,
        site: Site,
        zones: Sequence[Any],
        *,
        transition: float | None = None,
        mean: Value = 0.0,
    ) -> None:
        check_site(site)
        width = ZONE_TRANSITION * site.size if transition is None else transition
        self.transition = as_number("transition", width, 0)
        self._polygons = as_zones(zones)
        # Detail far finer than the blur would only cost time.
        whole = site.polygon.simplify(self.transition / 100)
        shapes = share_out(self._polygons, whole)[:-1]
        if self.transition:
            basis = BlurredZones(shapes, whole, self.transition)
            self._peaks = basis.peaks()
            super().__init__(site, basis, mean=mean)
        else:
            self._peaks = np.ones(len(shapes))
            super().__init__(site, SharpZones(self._polygons), mean=mean)

    @property
    def sharp_zones(self) -> list[shapely.Geometry]:
        return [*super().sharp_zones, *([] if self.transition else self._polygons)]

    @property
    def polygons(self) -> list[shapely.Geometry]:
        """Return the zones' polygons, as they were given."""
        return list(self._polygons)

    @property
    def warnings(self) -> list[str]:
        thin = np.flatnonzero(self._peaks < LOWEST_PEAK)
        if not len(thin):
            return super().warnings
        worst = int(np.argmin(self._peaks))
        others = f" So are {len(thin) - 1} more." if len(thin) > 1 else ""
        return [
            *super().warnings,
            f"Zone {worst + 1} is too thin for field.transition = {self.transition:.3g}: blurred "
            f"so, it reaches only {self._peaks[worst]:.0%} of its value, and theta_{worst + 1} "
            f"overstates its contrast.{others} Lower field.transition to about "
            f"{self.transition * self._peaks[worst] * 0.75:.2g}, with more solver.nodes; "
            "or to 0, for sharp edges.",
        ]

    def check_resolved(self, site: Site, nodes: int) -> None:
        narrowest = FEWEST_SPACINGS * site.size / (np.sqrt(nodes) - 1)
        if narrowest > self.transition > 0:
            needed = (np.sqrt(nodes) * narrowest / self.transition + 1) ** 2
            raise InputError(
                f"field.transition is {self.transition:g}, which the nodes do not resolve; "
                f"widen it to {1.01 * narrowest:.3g}, or raise solver.nodes to {needed:.0f}. For "
                "sharp edges, make it 0"
            )


@dataclass(frozen=True)
class SharpZones(Basis):
    """Function i is 1 in zone i, and 0 elsewhere."""

    polygons: Sequence[shapely.Geometry]

    @property
    def dimension(self) -> int:
        return len(self.polygons)

    def __call__(self, points: Array) -> Array:
        return np.eye(self.dimension + 1)[zone_numbers(self.polygons, points), :-1]


@dataclass(frozen=True)
class BlurredZones(Basis):
    """Function i is zone i's share of a Gaussian window on the site.

    Across a straight edge it rises from 0.1 to 0.9 in the distance `transition`. It is infinitely
    smooth, corners included, and zones that tile the site sum to 1.
    """

    shapes: Sequence[shapely.Geometry]
    site: shapely.Polygon
    transition: float

    @property
    def dimension(self) -> int:
        return len(self.shapes)

    @property
    def _sd(self) -> float:
        return self.transition / (2 * ndtri(0.9))

    def __call__(self, points: Array) -> Array:
        whole, *parts = (_mass(shape, points, self._sd) for shape in (self.site, *self.shapes))
        return np.column_stack(parts) / whole[:, None]

    def peaks(self) -> Array:
        """Estimate each function's greatest value, by looking in the middle of its zone and at its
        edge.
        """
        sd = self._sd
        peaks = []
        for shape in self.shapes:
            areas = [part for part in shapely.get_parts(shape) if part.area > 0]
            middles = shapely.get_point(shapely.maximum_inscribed_circle(areas), 0)
            edge = shapely.get_coordinates(shapely.segmentize(areas, sd))
            points = np.vstack([shapely.get_coordinates(middles), edge[:: len(edge) // 50 + 1]])
            peaks.append(np.max(_mass(shape, points, sd) / _mass(self.site, points, sd)))
        return np.array(peaks)


def _mass(shape: shapely.Geometry, points: Array, sd: float) -> Array:
    """Return the mass in `shape` of a Gaussian about each point.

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
