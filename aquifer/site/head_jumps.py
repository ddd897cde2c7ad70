"""Where two fixed heads meet, they must agree.

If the head jumps at a point, the flow past it falls off as 1 / distance, and its total is infinite.
The solver then gives a discharge that grows without limit as the nodes are refined.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from aquifer.base import Array, Indices
from aquifer.site.boundaries import Boundary
from aquifer.site.domain import Domain
from aquifer.site.edges import Ring
from aquifer.site.shapes.lines import segments_along
from aquifer.site.values import typical

MEETING = 5e-5  # The solver joins lines that pass within this share of the site's size.


def head_jumps(
    domain: Domain,
    rings: Sequence[Ring],
    boundaries: Sequence[Boundary],
    all_knots: list[Indices],
    head_range: float,
) -> list[str]:
    """Warn of the first place where two given heads meet and disagree."""
    parts = list(_fixed_pieces(rings, boundaries))
    if not parts:
        return []
    shapes, owners, along = map(np.concatenate, zip(*parts, strict=True))
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", MEETING * domain.size)
    pairs = pairs[:, pairs[0] < pairs[1]]
    places = shapely.get_point(shapely.shortest_line(*shapes[pairs]), 0)

    # We find each piece's head at the place where it meets the other. An area has only one.
    shares = np.zeros(pairs.shape)
    for side, pieces in enumerate(shapes[pairs]):
        is_line = (shapely.get_dimensions(pieces) == 1) & (shapely.length(pieces) > 0)
        shares[side, is_line] = shapely.line_locate_point(
            pieces[is_line], places[is_line], normalized=True
        )
    at = along[pairs, 0] + shares * (along[pairs, 1] - along[pairs, 0])
    values = np.array([typical(value) for each in boundaries for value in each.values])
    heads = np.zeros(pairs.shape)
    for owner in np.unique(owners):
        knots, mine = all_knots[owner], owners[pairs] == owner
        heads[mine] = np.interp(at[mine], np.linspace(0, 1, len(knots)), values[knots])

    slack = 1e-3 * head_range + 1e-12 * np.abs(heads[0])
    points = shapely.get_coordinates(places)
    jumps = np.flatnonzero((np.abs(heads[0] - heads[1]) > slack) & domain.contains(points))
    if not len(jumps):
        return []
    (x, y), (one, other) = points[jumps[0]], heads[:, jumps[0]]
    first, second = (boundaries[owner] for owner in owners[pairs[:, jumps[0]]])
    return [
        f"The given head jumps from {one:g} to {other:g} at ({x:.10g}, {y:.10g}), where {first} "
        f"meets {'itself' if first is second else second}. The true flow past that point is "
        "infinite, so the discharges there depend on solver.nodes. Make the heads meet, or give "
        "one side a conductance."
    ]


def _fixed_pieces(
    rings: Sequence[Ring], boundaries: Sequence[Boundary]
) -> Iterator[tuple[np.ndarray, Indices, Array]]:
    """Yield straight pieces and areas of fixed head, with their boundaries' numbers, and how far
    along its boundary each starts and ends.
    """
    is_fixed = np.array([each.kind == "head" for each in boundaries] + [False])
    for ring in rings:
        ends = np.stack([ring.vertices, np.roll(ring.vertices, -1, axis=0)], axis=1)
        if (mine := is_fixed[ring.owners]).any():
            yield shapely.linestrings(ends[mine]), ring.owners[mine], ring.along[mine]
    for owner in np.flatnonzero(is_fixed).tolist():
        each = boundaries[owner]
        if each.line is not None:
            ends, along = segments_along(each.line, each.values_a_part)
            yield shapely.linestrings(ends), np.full(len(ends), owner), along
        elif isinstance(each.area, shapely.Geometry):
            yield np.array([each.area]), np.array([owner]), np.zeros((1, 2))
