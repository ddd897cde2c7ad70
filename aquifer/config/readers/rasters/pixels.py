"""This reads the pixels of a raster that lie over the site, a strip at a time.

The rest of the file is never read. If the site covers more pixels than we can hold, blocks of them
are merged as they arrive, so the memory is bounded whatever the size of the file or of the site.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely

from aquifer._support.intake.missing import marks_text, without_marks
from aquifer.base import Array, InputError
from aquifer.config.readers.rasters.files import RasterFile
from aquifer.config.readers.reading import Reading
from aquifer.site import crs
from aquifer.site.domain import Domain

STRIP_PIXELS = 2_000_000  # About this many pixels are read at once.
# The window reaches beyond the site by this many pixels, and by this share of its size, so that
# values near the outline can be interpolated.
MARGIN_PIXELS, MARGIN_SHARE = 3, 0.01


@dataclass(frozen=True)
class Window:
    """This is the part of a raster `file` that lies over the site.

    Attributes
    ----------
    system
        The file's coordinate system, or None if that is the site's.
    transform
        The (2, 3) matrix that takes the window's (column, row, 1) to the file's (x, y).
    site
        The site's polygon, in the window's columns and rows.
    first, shape
        The file's row and column at which the window starts, and its rows and columns. It may reach
        beyond the file.
    period
        The number of columns that go once round the Earth, or 0 if the file is not in degrees.
    """

    file: RasterFile
    system: str | None
    transform: Array
    site: shapely.Polygon
    first: tuple[int, int]
    shape: tuple[int, int]
    period: int = 0

    def within_file(self) -> "Window":
        """Return the window without its margin beyond the file, but with at least 2 by 2 pixels."""
        first = np.maximum(self.first, 0)
        shape = np.maximum(np.minimum(np.add(self.first, self.shape), self.file.shape) - first, 2)
        shift = (first - self.first)[::-1]
        return replace(
            self,
            transform=np.column_stack([self.transform[:, :2], self.transform @ [*shift, 1]]),
            site=shapely.transform(self.site, lambda points: points - shift),
            first=(int(first[0]), int(first[1])),
            shape=(int(shape[0]), int(shape[1])),
        )

    def strips(self, step: int, reading: Reading) -> Iterator[tuple[int, Array]]:
        """Yield the first row and the values of each strip, with NaN for no value.

        Each strip has a whole number of blocks of `step` by `step` pixels.
        """
        rows, columns = (-(-side // step) * step for side in self.shape)
        height = max(STRIP_PIXELS // (columns * step), 1) * step
        for top in range(0, rows, height):
            stored = self._read(top, min(height, rows - top), columns)
            values, marks = without_marks(stored, self.file.declared)
            if marks:
                name = self.file.path.name
                reading.note(f"In {name}, {marks_text(marks)} was taken for no value.")
            yield top, values * self.file.scale + self.file.offset

    def _read(self, top: int, rows: int, columns: int) -> Array:
        """Read some rows. A window that crosses the seam of a global file has two pieces."""
        values = np.full((rows, columns), np.nan)
        row, (height, width) = self.first[0] + top, self.file.shape
        down = slice(max(row, 0), min(row + rows, height))
        for shift in {0, self.period, -self.period}:
            column = self.first[1] + shift
            across = slice(max(column, 0), min(column + columns, width))
            if down.start < down.stop and across.start < across.stop:
                piece = np.ma.filled(self.file.read(down, across).astype(float), np.nan)
                values[down.start - row :, across.start - column :][
                    : piece.shape[0], : piece.shape[1]
                ] = piece
        return values


def window_over(file: RasterFile, site: Domain, reading: Reading) -> Window:
    """Find the rows and columns of a raster that the site needs. Refuse one that misses it."""
    name, (height, width) = file.path.name, file.shape
    corners = np.array([[0, 0, 1], [width, 0, 1], [width, height, 1], [0, height, 1]])
    corners = corners @ file.transform.T
    # The centres of the outer pixels are in the range of degrees, even where their corners are not.
    system = reading.system_of(
        corners + (corners.mean(axis=0) - corners) / max(file.shape), name, file.crs
    )
    outline = site.polygon
    if system:
        outline = shapely.transform(
            outline.segmentize(site.size / 50),
            lambda points: crs.transform(points, str(reading.working), system, name),
        )
    period = 0
    if system and crs.is_geographic(system):
        # We take the longitudes that are nearest to the middle of the file, which may run to 360.
        west = outline.exterior.coords[0][0]
        west += 360 * round((corners[:, 0].mean() - west) / 360)
        outline = shapely.transform(
            outline, lambda p: np.column_stack([west + (p[:, 0] - west + 180) % 360 - 180, p[:, 1]])
        )
        period = round(360 / abs(file.transform[0, 0])) if file.transform[0, 0] else 0
    if not abs(np.linalg.det(file.transform[:, :2])) > 0:
        raise InputError(f"{file.path}: its pixels have no size, so it has no place on a map")
    inverse = np.linalg.inv(file.transform[:, :2]).T
    in_pixels = shapely.transform(outline, lambda p: (p - file.transform[:, 2]) @ inverse)
    if not in_pixels.intersects(shapely.box(0, 0, width, height)):
        raise InputError(_misses(file, corners))

    lower, upper = np.reshape(in_pixels.bounds, (2, 2))
    margin = np.ceil(MARGIN_PIXELS + MARGIN_SHARE * (upper - lower))
    goes_round = np.array([period * (0 < period <= width), 0])
    lower = np.maximum(np.floor(lower), -goes_round) - margin
    upper = np.minimum(np.ceil(upper), np.add([width, height], goes_round)) + margin
    return Window(
        file=file,
        system=system,
        transform=np.column_stack([file.transform[:, :2], file.transform @ [*lower, 1]]),
        site=shapely.transform(in_pixels, lambda points: points - lower),
        first=(int(lower[1]), int(lower[0])),
        shape=(int(upper[1] - lower[1]), int(upper[0] - lower[0])),
        period=period,
    )


def _misses(file: RasterFile, corners: Array) -> str:
    if np.array_equal(file.transform, np.eye(2, 3)):
        return (
            f"{file.path}: it does not say where it lies. Keep its world file "
            f"({file.path.stem}.tfw) beside it, or export it again as a GeoTIFF"
        )
    (left, lower), (right, upper) = corners.min(axis=0), corners.max(axis=0)
    return (
        f"{file.path}: no pixel is on the site. It spans x = {left:.7g} to {right:.7g} and y = "
        f"{lower:.7g} to {upper:.7g}; check its coordinate system"
    )
