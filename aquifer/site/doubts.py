"""These checks give reasons to doubt that a site is the one that was meant."""

from collections.abc import Sequence

import numpy as np
import shapely

from aquifer.base import Array, Indices
from aquifer.site.boundaries import Boundary
from aquifer.site.domain import Domain
from aquifer.site.edges import Ring
from aquifer.site.layer import Layer
from aquifer.site.values import typical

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


def head_jumps(
    rings: Sequence[Ring],
    boundaries: Sequence[Boundary],
    all_knots: list[Indices],
    head_range: float,
) -> list[str]:
    """Warn of the first vertex where two given heads disagree."""
    values = np.array([typical(value) for each in boundaries for value in each.values])
    for ring in rings:
        # These are at the start and the end of each edge.
        heads = np.full(ring.along.shape, np.nan)
        for number, (each, knots) in enumerate(zip(boundaries, all_knots, strict=True)):
            if each.kind == "head":
                mine = ring.owners == number
                ticks = np.linspace(0, 1, len(knots))
                heads[mine] = np.interp(ring.along[mine], ticks, values[knots])
        before = np.roll(heads[:, 1], 1)
        after = heads[:, 0]
        slack = 1e-3 * head_range + 1e-12 * np.abs(after)
        jumps = np.flatnonzero(np.abs(after - before) > slack)
        if len(jumps):
            at = jumps[0]
            x, y = ring.vertices[at]
            return [
                f"The given head jumps from {before[at]:g} to {after[at]:g} at ({x:.10g}, "
                f"{y:.10g}). The true flow past that point is infinite, so the discharges "
                "there depend on solver.nodes. Make the heads meet, or give one side a "
                "conductance."
            ]
    return []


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
