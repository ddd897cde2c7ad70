"""A raster holds values on a grid. It interpolates between them, and integrates over polygons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree, QhullError

from aquifer._support.adjoint import add_at
from aquifer.base import Array, Indices, InputError
from aquifer.site.shapes.zones import polygons_in

MOST_PIXELS = 4_000_000
# Scattered points go onto a grid of this many pixels, which is several to a node on any solver.
SCATTERED_PIXELS = 100_000
EMPTIEST = 20  # Points count as being on a grid if they fill one in this many of its places.


@dataclass(frozen=True, eq=False)
class Raster:
    """A raster has `values` (y, x) at the centres of pixels, whose `x` and `y` increase.

    NaN is for no value.
    """

    x: Array
    y: Array
    values: Array

    def at(self, points: Array, spacing: float = 0.0) -> Array:
        """Interpolate bilinearly between the centres.

        Detail finer than `spacing` is averaged out first.
        """
        from scipy.ndimage import uniform_filter  # It is slow to import, and few sites need it.

        widths = [int(spacing / np.diff(axis).mean()) // 2 * 2 + 1 for axis in (self.y, self.x)]
        values = uniform_filter(self.filled, widths, mode="nearest")
        (left, *_, right), (lower, *_, upper) = self.borders
        within = np.clip(points, [left, lower], [right, upper])
        (column, s), (row, t) = _between(self.x, within[:, 0]), _between(self.y, within[:, 1])
        below, above = (
            (1 - s) * values[r, column] + s * values[r, column + 1] for r in (row, row + 1)
        )
        # In the outer half pixels the slope goes on, but to no value beyond those that are given.
        return np.clip((1 - t) * below + t * above, values.min(), values.max())

    def integrals(self, shapes: np.ndarray) -> Array:
        """Integrate exactly over each polygon, taking each pixel to have its value throughout.

        By Green's theorem that is the integral of G dy round the edge, where G is the integral of
        the values along x. Within a pixel G is linear, so the midpoint rule is exact there.
        """
        polygons, owners = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
        rings, of_rings = shapely.get_rings(polygons, return_index=True)
        vertices, ring = shapely.get_coordinates(rings, return_index=True)
        edges = np.flatnonzero(ring[1:] == ring[:-1])
        start, step = vertices[edges], vertices[edges + 1] - vertices[edges]
        across, up = self.borders
        edge, first, last = _cut_at(start, step, (across, up))

        x, y = (start[edge] + (first + last)[:, None] / 2 * step[edge]).T
        column = np.searchsorted(across[1:-1], x)
        row = np.searchsorted(up[1:-1], y)
        to_the_right_side = np.cumsum(self.filled * np.diff(across), axis=1)
        g = to_the_right_side[row, column] - self.filled[row, column] * (across[column + 1] - x)
        pieces = g * (last - first) * step[edge, 1]
        return add_at(owners[of_rings[ring[edges[edge]]]], pieces, len(shapes))

    def gaps(self, points: Array) -> Array:
        """Return how far each point is from any value, beyond the pixel or two that an edge may
        lack.
        """
        known = np.stack(np.meshgrid(self.x, self.y), axis=-1)[np.isfinite(self.values)]
        pixel = max(np.diff(self.x).max(), np.diff(self.y).max())
        return np.maximum(KDTree(known, balanced_tree=False).query(points)[0] - 2 * pixel, 0)

    def share_covered(self, polygon: shapely.Polygon) -> float:
        """Return the share of a polygon's area in which the pixels have values."""
        known = Raster(self.x, self.y, np.where(np.isfinite(self.values), 1.0, np.nan))
        return float(known.with_rest(0).integrals(np.array([polygon]))[0] / polygon.area)

    def with_rest(self, value: float) -> "Raster":
        """Return a raster with this value wherever this one has none, and all round it."""
        x, y = (np.r_[2 * a[0] - a[1], a, 2 * a[-1] - a[-2]] for a in (self.x, self.y))
        values = np.where(np.isfinite(self.values), self.values, value)
        return Raster(x, y, np.pad(values, 1, constant_values=value))

    def over(self, polygon: shapely.Polygon, most: int) -> "Raster":
        """Average blocks of even pixels, to leave about `most`, with the same integral over the
        polygon. Every pixel must have a value.
        """
        step = int(np.ceil(np.sqrt(self.values.size / most)))
        if step == 1:
            return self
        counts = [-(-side // step) for side in self.values.shape]
        padding = [(0, -side % step) for side in self.values.shape]
        blocks = np.pad(self.values, padding, "edge").reshape(counts[0], step, counts[1], step)
        means = blocks.mean(axis=(1, 3))
        across, up = (
            borders[0] + step * (borders[1] - borders[0]) * np.arange(count + 1)
            for borders, count in zip(self.borders, counts[::-1], strict=True)
        )
        # A block that the outline cuts takes the mean of the part that is inside.
        boxes = shapely.box(across[:-1], up[:-1, None], across[1:], up[1:, None]).ravel()
        cut = shapely.STRtree(boxes).query(polygon.boundary, "intersects")
        inside = np.array([polygons_in(each) for each in shapely.intersection(boxes[cut], polygon)])
        kept = shapely.area(inside) > 1e-6 * boxes[0].area
        if kept.any():
            means.flat[cut[kept]] = self.integrals(inside[kept]) / shapely.area(inside[kept])
        x, y = ((each[1:] + each[:-1]) / 2 for each in (across, up))
        return Raster(x, y, means)

    @cached_property
    def filled(self) -> Array:
        return fill_gaps(self.values)

    @cached_property
    def borders(self) -> list[Array]:
        """Return the coordinates between the pixels and round them, along x and along y."""
        return [
            np.r_[1.5 * a[0] - a[1] / 2, (a[1:] + a[:-1]) / 2, 1.5 * a[-1] - a[-2] / 2]
            for a in (self.x, self.y)
        ]


def as_raster(name: str, x: Array, y: Array, values: Array, *, keep_gaps: bool = False) -> Raster:
    """Make a raster from two axes and their values (y, x), or from x, y and a value for
    each point.

    A scattered point with no value is left out, or with `keep_gaps`, leaves a gap round it.
    """
    if values.size > MOST_PIXELS:
        raise InputError(f"{name} has {values.size:,} values; the limit is {MOST_PIXELS:,}")
    if x.ndim == y.ndim == 1 and values.shape == (len(y), len(x)):
        x, y = np.meshgrid(x, y)
    if not x.shape == y.shape == values.shape:
        raise InputError(
            f"{name}: x, y and the values have the shapes {x.shape}, {y.shape} and "
            f"{values.shape}. Give a row of values for each y, or one value for each point"
        )
    if np.isinf(values).any() or not np.isfinite(values).any():
        raise InputError(f"{name}: a value is infinite, or all are missing")
    x, y, values = x.ravel(), y.ravel(), values.ravel()
    (across, column), (up, row) = _ticks(x), _ticks(y)
    if min(len(across), len(up)) < 2:
        raise InputError(f"{name}: the points lie in a line, and must cover an area")
    if len(across) * len(up) > min(EMPTIEST, np.sqrt(len(values))) * len(values) * 0.99:
        kept = np.isfinite(values) | keep_gaps
        return _from_scattered(name, np.column_stack([x, y])[kept], values[kept])
    grid = np.full((len(up), len(across)), np.nan)
    grid[row, column] = values
    if np.any(clash := np.isfinite(values) & (grid[row, column] != values)):
        at = np.argmax(clash)
        raise InputError(f"{name}: ({x[at]:.10g}, {y[at]:.10g}) has two different values")
    return Raster(across, up, grid)


def fill_gaps(values: Array) -> Array:
    """Give each pixel that has no value the value of the nearest one."""
    from scipy.ndimage import distance_transform_edt

    missing = ~np.isfinite(values)
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def _between(ticks: Array, places: Array) -> tuple[Indices, Array]:
    """Return the tick before each place, and the place's share of the way to the next."""
    before = np.searchsorted(ticks[1:-1], places)
    return before, (places - ticks[before]) / np.diff(ticks)[before]


def _ticks(coordinates: Array) -> tuple[Array, Indices]:
    """Return the distinct coordinates, ignoring rounding, and which of them each one is."""
    rounded = np.round((coordinates - coordinates.min()) / (1e-9 * np.ptp(coordinates) or 1))
    _, first, which = np.unique(rounded, return_index=True, return_inverse=True)
    return coordinates[first], which


def _from_scattered(name: str, points: Array, values: Array) -> Raster:
    """Interpolate linearly between points. For two spacings beyond them, take the nearest value."""
    from scipy.interpolate import griddata  # It is slow to load, and seldom needed.

    # Several values at one point are averaged.
    known = np.isfinite(values)
    sites, which = np.unique(points[known], axis=0, return_inverse=True)
    means = np.bincount(which.ravel(), values[known]) / np.bincount(which.ravel())
    reach = 2 * np.sqrt(np.prod(np.ptp(points, axis=0)) / len(points))
    lower, upper = points.min(axis=0) - reach, points.max(axis=0) + reach
    pixel = np.sqrt(np.prod(upper - lower) / max(SCATTERED_PIXELS, len(points)))
    x, y = (np.arange(start, end + pixel, pixel) for start, end in zip(lower, upper, strict=True))
    centres = np.stack(np.meshgrid(x, y), axis=-1)
    try:
        linear = griddata(sites - lower, means, centres - lower)
    except QhullError:
        raise InputError(f"{name}: the points lie in a line, and must cover an area") from None
    distance, nearest = KDTree(np.vstack([sites, points[~known]])).query(centres)
    closest = np.r_[means, values[~known]][nearest]
    beyond = np.where(distance <= reach, closest, np.nan)
    return Raster(x, y, np.where(np.isfinite(linear + closest), linear, beyond))


def _cut_at(start: Array, step: Array, lines: tuple[Array, Array]) -> tuple[Indices, Array, Array]:
    """Cut edges at the lines of a grid.

    Return each piece's edge, and where on it that starts and ends.
    """
    edges, shares = [np.arange(len(start))], [np.zeros(len(start))]
    for axis, ticks in enumerate(lines):
        ends = np.sort([start[:, axis], start[:, axis] + step[:, axis]], axis=0)
        first = np.searchsorted(ticks, ends[0], "right")
        counts = np.maximum(np.searchsorted(ticks, ends[1], "left") - first, 0)
        edge = np.repeat(edges[0], counts)
        crossed = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
        edges.append(edge)
        shares.append((ticks[crossed] - start[edge, axis]) / step[edge, axis])
    edge, share = np.concatenate(edges), np.concatenate(shares)
    order = np.lexsort((share, edge))
    edge, share = edge[order], share[order]
    return edge, share, np.where(np.diff(edge, append=-1) == 0, np.roll(share, -1), 1)
