"""These checks give reasons to doubt that a site is the one that was meant."""

from collections.abc import Sequence

import numpy as np
import shapely

from aquifer.base import Array
from aquifer.site.boundaries import Boundary
from aquifer.site.domain import Domain
from aquifer.site.layer import Layer
from aquifer.site.shapes.lines import segments_along

# Few aquifers span more degrees than this, and few models in metres are narrower.
WIDEST_IN_DEGREES = 5


def degrees_warnings(extent: Array) -> list[str]:
    """Warn of an outline that has no stated units, and looks like longitude and latitude."""
    if not looks_like_degrees(extent):
        return []
    return [
        "The outline looks like longitude and latitude, but x and y are taken as lengths in one "
        'unit. If they are degrees, set domain.crs = "EPSG:4326", and they are projected. If not, '
        "state units.length."
    ]


def looks_like_degrees(points: Array) -> bool:
    """Tell whether points span little, are in the range of degrees, and are far from the origin."""
    longitude, latitude = np.abs(points.min(axis=0) + points.max(axis=0)) / 2
    span = np.ptp(points, axis=0).max()
    remote = latitude > 15 or max(longitude, latitude) > 10 * span
    return bool(span < WIDEST_IN_DEGREES and longitude <= 180 and latitude < 80 and remote)


def tangled_lines(boundaries: Sequence[Boundary]) -> list[str]:
    """Warn of a line that runs over itself, as one does whose reaches were listed out of order."""
    warnings = []
    for each in boundaries:
        if isinstance(each.line, shapely.LineString) and not each.line.is_simple:
            ends = segments_along(shapely.remove_repeated_points(each.line))[0]
            segments = shapely.linestrings(ends)
            first, second = shapely.STRtree(segments).query(segments, "intersects")
            shared = shapely.intersection(segments[first], segments[second])
            # Neighbours share a vertex, but no more than that unless the line doubles back.
            is_fault = (second > first + 1) | ((second > first) & (shapely.length(shared) > 0))
            x, y = shapely.get_coordinates(shared[is_fault])[0]
            warnings.append(
                f"The line of {each} crosses itself or doubles back at ({x:.10g}, {y:.10g}). List "
                "its vertices in order; or if its table holds several reaches, name each in a "
                'column "reach".'
            )
    return warnings


def drawn_across(domain: Domain, boundaries: Sequence[Boundary]) -> list[str]:
    """Warn of a region that is a band through the domain, and so holds only stubs of its edge."""
    warnings = []
    for each in boundaries:
        if each.region is None or each.kind == "flux":
            continue
        stubs = shapely.get_parts(shapely.line_merge(domain.polygon.boundary & each.region))
        inside = (each.region.exterior & domain.polygon).length
        # Its two banks are inside the domain. A region along one edge has only one side there.
        is_band = inside > 3 * shapely.length(stubs).sum() + 0.2 * domain.size
        if (
            is_band
            and (len(stubs) > 1 or each.kind == "river")
            and not shapely.is_closed(stubs).any()
        ):
            warnings.append(
                f"The region of {each} runs across the inside of the domain, but a boundary holds "
                f"only on the edges: here on {len(stubs)} short stub(s), and nowhere inside. "
                "For a river inside, give its course as the boundary's line, in place of region."
            )
    return warnings


def below_the_bottom(domain: Domain, layer: Layer, given_heads: Array) -> list[str]:
    """Warn of a bottom that was probably given as a depth or a thickness."""
    if layer.bottom is None or given_heads.max() >= layer.typical_bottom(domain).min():
        return []
    return [
        "Every given head is below the aquifer's bottom, so the aquifer is dry at its boundaries. "
        "The bottom is an elevation, on the datum of the heads; check that it is not a depth."
    ]
