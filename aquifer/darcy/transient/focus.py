"""This says where transient flow needs closer nodes.

A change spreads from its source as sqrt(D t), where D = T / S is the diffusivity. So the nodes at
the source must resolve that distance for the earliest reading. But they need be no closer than a
share of the way to the nearest reading or boundary, since nothing happens there until it arrives.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from aquifer.base import Array
from aquifer.darcy.transient.series import stimulus_of
from aquifer.flow.nodes.placement import FOCUS_NODES, Focus, widest_spacing
from aquifer.priors.fields import Field
from aquifer.site.properties.property import as_property
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site

SPACING_AT_WELLS, SPACING_AT_EDGES = 0.15, 0.1  # These are shares of such a distance.
# We resolve only this share of sqrt(D t), since the true D may be far below the prior's.
SHARE_OF_SPREAD = 0.2
# Under an unknown anisotropy a well's logarithm is not known, so its nodes are this much closer.
AT_SKEWED_WELL = 0.03


def focus_of(site: Site, field: Field, states: Sequence[TransientState]) -> Focus:
    widest = widest_spacing(FOCUS_NODES) * site.size
    focus: list[tuple[float, ...]] = []
    if site.learns_anisotropy:
        focus += [(well.x, well.y, AT_SKEWED_WELL * widest) for well in site.wells]
    inner = [each.line or each.area for each in site.boundaries if each.is_inner]
    shores = [each.boundary if each.area else each for each in inner if not isinstance(each, str)]
    edges = shapely.union_all([site.polygon.boundary, *shores])

    def to_the_edge(place: Array, spread: float) -> tuple[float, ...]:
        way = shapely.shortest_line(edges, shapely.Point(place))
        return *way.coords[0], SPACING_AT_EDGES * max(way.length, spread, 0.01 * widest)

    for state in states:
        points = state.points.coordinates
        diffusivity = _typical_diffusivity(site, field, np.r_[points, site.well_points])
        spread = SHARE_OF_SPREAD * np.sqrt(diffusivity * state.lags[0])
        stimuli = [stimulus_of(site, name) for name in (*state.schedules, *state.slugs)]
        for number, (well, place) in enumerate(zip(site.wells, site.well_points, strict=True)):
            if ("well", number) in stimuli or well.casing != 0:
                nearest = np.hypot(*(points - place).T).min(
                    initial=edges.distance(shapely.Point(place))
                )
                focus.append((*place, SPACING_AT_WELLS * max(nearest, spread, well.radius or 0)))
                focus.append(to_the_edge(place, spread))
        if any(each.kind != "well" for each in stimuli):  # These spread from the boundaries.
            for place in points:
                focus += [near := to_the_edge(place, spread), (*place, near[2])]
        # A focus also marks the flow as transient, so we never leave it empty.
        focus.append((*site.rings[0].vertices[0], widest))
    return tuple(dict.fromkeys((float(x), float(y), float(h)) for x, y, h in focus))


def _typical_diffusivity(site: Site, field: Field, places: Array) -> float:
    """Return T / S for the prior's mean field, or 0 if that says nothing of the size of T."""
    if site.storativity is None or not len(places) or field.mean == 0 or site.is_unconfined:
        return 0.0
    log_kappa = as_property(field.mean).typical_at(places)
    return float(np.min(np.exp(log_kappa) / site.storativity.typical_at(places)))
