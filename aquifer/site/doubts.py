"""Reasons to doubt that a site is the one that was meant."""

from typing import TYPE_CHECKING

import numpy as np
import shapely

from aquifer.base import Array
from aquifer.site.values import typical

if TYPE_CHECKING:
    from aquifer.site.site import Site

WIDEST_IN_DEGREES = 5  # Few aquifers are wider, and few models in metres are narrower.


def site_warnings(site: "Site") -> list[str]:
    warnings = [*_head_jumps(site), *_drawn_across(site), *_below_the_bottom(site)]
    if site.crs is None and not site.units.get("length") and looks_like_degrees(site.extent):
        warnings.append(
            "The outline looks like longitude and latitude, but x and y are taken as lengths in "
            'one unit. If they are degrees, set domain.crs = "EPSG:4326", and they are projected. '
            "If not, state units.length."
        )
    return warnings


def looks_like_degrees(points: Array) -> bool:
    """Small, within the range of degrees, and far from the origin for its size."""
    longitude, latitude = np.abs(points.min(axis=0) + points.max(axis=0)) / 2
    span = np.ptp(points, axis=0).max()
    remote = latitude > 15 or max(longitude, latitude) > 10 * span
    return bool(span < WIDEST_IN_DEGREES and longitude <= 180 and latitude < 80 and remote)


def _head_jumps(site: "Site") -> list[str]:
    """Warn of the first vertex where two given heads disagree."""
    values = np.array([typical(value) for each in site.boundaries for value in each.values])
    for ring in site.rings:
        heads = np.full(ring.along.shape, np.nan)  # At the start and the end of each edge.
        for number, (each, knots) in enumerate(zip(site.boundaries, site.knots, strict=True)):
            if each.kind == "head":
                mine = ring.owners == number
                ticks = np.linspace(0, 1, len(knots))
                heads[mine] = np.interp(ring.along[mine], ticks, values[knots])
        before = np.roll(heads[:, 1], 1)
        after = heads[:, 0]
        slack = 1e-3 * site.head_range + 1e-12 * np.abs(after)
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


def _drawn_across(site: "Site") -> list[str]:
    """Warn of a region that is a band through the domain, and so holds only stubs of its edge."""
    warnings = []
    for each in site.boundaries:
        if each.region is None or each.kind == "flux":
            continue
        stubs = shapely.get_parts(shapely.line_merge(site.polygon.boundary & each.region))
        inside = (each.region.exterior & site.polygon).length
        # Its two banks are inside the domain. A region along one edge has only one side there.
        is_band = inside > 3 * shapely.length(stubs).sum() + 0.2 * site.size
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


def _below_the_bottom(site: "Site") -> list[str]:
    """Warn of a bottom that was probably given as a depth or a thickness."""
    if not site.is_unconfined or site.given_heads.max() >= site.layer.typical_bottom(site).min():
        return []
    return [
        "Every given head is below the aquifer's bottom, so the aquifer is dry at its boundaries. "
        "The bottom is an elevation, on the datum of the heads; check that it is not a depth."
    ]
