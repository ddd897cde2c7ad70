"""This builds a first model from a table of wells alone, and states what it assumes.

Every length is a multiple of the wells' spacing, and every head a multiple of their scatter about
a plane, so the model is the same in any units. The multiples were chosen on imaginary surveys and
valleys (tests/oracles/, seeds 100 to 159), and on the Snake River Plain.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike

from aquifer.assessment.kriging import fit_kriging
from aquifer.base import Array

# These are in units of the wells' spacing. They are the domain's margin round the wells, and the
# step between unknown heads on its edge.
DOMAIN_MARGIN, EDGE_STEP = 1.25, 4.0
FEWEST_HEADS, MOST_HEADS = 8, 40
# The modes must be enough to pass near every well, and no more than the default chains can explore.
MODES_A_WELL, FEWEST_MODES, MOST_MODES = 1.2, 60, 150
# The field's correlation length is this many spacings, if there is one mode for each well. More
# modes can hold a shorter length.
FIELD_LENGTH = 1.4
# A larger variance of log kappa fits rough sites better, but makes the posterior harder to sample.
VARIANCE = 0.7
EDGE_SD = 3.5  # The sd of a head on the edge is this multiple of the scatter.
# With few wells the model can pass through them all, so they hardly tell how large the noise is,
# and a vague prior lets it shrink until the intervals are too short. So its median is this share of
# kriging's mean error at a left-out well, and one sd is this factor up or down.
NOISE_MEDIAN, NOISE_FACTOR = 0.9, 1.5
# The recharge's sd is this times scatter / area. That raises a mound of about four scatters, since
# in a disc with kappa = 1 the mound is recharge * area / (4 pi).
RECHARGE = 50.0


@dataclass(frozen=True)
class FirstModel:
    """This holds the numbers of a first model.

    The `plane` through the wells has its head at the `centre`, and then its slopes along x and y.
    """

    outline: Array
    spacing: float
    scatter: float
    centre: Array
    plane: Array
    edge_step: float
    edge_sd: float
    recharge_sd: float
    modes: int
    length: float
    noise: float

    @property
    def edge_knots(self) -> Array:
        """Return the distances along the outline of its unknown heads, if all of it is open."""
        perimeter = shapely.LinearRing(self.outline).length
        return np.linspace(0, perimeter, round(perimeter / self.edge_step), endpoint=False)

    def places_at(self, distances: ArrayLike) -> Array:
        """Return the points that lie at these distances along the outline."""
        ring = shapely.LinearRing(self.outline)
        return shapely.get_coordinates(ring.interpolate(np.mod(distances, ring.length)))

    def plane_at(self, distances: ArrayLike) -> Array:
        """Return the plane's heads at these distances along the outline."""
        return self.plane[0] + (self.places_at(distances) - self.centre) @ self.plane[1:]


def first_model(points: Array, heads: Array, others: Array, outline: Array | None) -> FirstModel:
    """Build the model from the wells, any `others` that the domain must hold too, and any
    outline.
    """
    count = len(np.unique(points, axis=0))
    hull = shapely.MultiPoint(points).convex_hull
    area = hull.area if outline is None else (hull & shapely.Polygon(outline)).area
    # Wells along a line enclose no area, but still have a spacing.
    spacing = max(np.sqrt(area / count), hull.length / 2 / count)
    if outline is None:
        outline = _box_round(np.vstack([points, others]), DOMAIN_MARGIN * spacing)
    polygon = shapely.Polygon(outline)

    # If the wells lie on a line, the slope across it is unknown, and least squares leaves it near
    # 0.
    centre = points.mean(axis=0)
    slope = np.linalg.lstsq(points - centre, heads - heads.mean(), rcond=0.02)[0]
    misfit = heads - heads.mean() - (points - centre) @ slope
    # The scatter needs a floor, in case the heads lie exactly on a plane.
    least = 0.01 * np.ptp(heads) or 1e-3 * abs(heads[0]) or 1e-3
    scatter = max(float(misfit.std()), least)

    left_out, _ = fit_kriging(points, heads).left_out(points, heads)

    steps = int(np.clip(polygon.length / (EDGE_STEP * spacing), FEWEST_HEADS, MOST_HEADS))
    modes = int(np.clip(MODES_A_WELL * count, FEWEST_MODES, MOST_MODES))
    return FirstModel(
        outline=outline,
        spacing=spacing,
        scatter=scatter,
        centre=centre,
        plane=np.r_[heads.mean(), slope],
        edge_step=polygon.length / steps,
        edge_sd=EDGE_SD * scatter,
        recharge_sd=RECHARGE * scatter / polygon.area,
        modes=modes,
        # On an outline far wider than the wells, the modes could not hold so short a length.
        length=max(
            FIELD_LENGTH * spacing * np.sqrt(count / modes), 0.6 * np.sqrt(polygon.area / modes)
        ),
        noise=max(NOISE_MEDIAN * float(np.abs(left_out).mean()), 0.05 * least),
    )


def _box_round(points: Array, margin: float) -> Array:
    """Return the smallest rectangle at any angle, widened by the margin, with rounded
    coordinates.
    """
    tightest = shapely.MultiPoint(points - points[0]).oriented_envelope
    wider = tightest.buffer(margin, cap_style="square", join_style="mitre")
    corners = shapely.get_coordinates(shapely.orient_polygons(wider.oriented_envelope))
    return np.round(corners[:-1] + points[0], 2 - int(np.floor(np.log10(margin))))
