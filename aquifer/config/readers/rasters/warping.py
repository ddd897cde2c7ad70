"""This brings a raster to a grid along the site's own x and y, by the rule that suits its quantity.

- Recharge is constant in each pixel, and keeps its total.
- A level is bilinear between coarse pixels, and is the mean of fine ones.
- A permeability is treated likewise, but in its logarithm.
- A zone's code is never averaged.

A mean is of the pixels that have values. Beside it we carry the share of the ground that has one,
so that no gap is smeared over. If the raster is turned, or in another coordinate system, rasterio's
warping shares out each pixel among those that it overlaps.
"""

import io
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

import numpy as np

from aquifer._support.intake.kappa import logarithms
from aquifer.base import Array, InputError
from aquifer.config.readers.rasters.pixels import Window
from aquifer.config.readers.reading import Reading
from aquifer.site.crs import import_gis
from aquifer.site.domain import Domain
from aquifer.site.properties.raster import MOST_PIXELS, Raster
from stein_cf.io import read_bytes

Rule = Literal["total", "level", "logarithm", "code"]

# This many pixels over the site are two for each node of the finest solver.
MOST_PIXELS_KEPT = 100_000
MOST_PIXELS_WARPED = 1_500_000  # Warping this many takes about a second.
# A pixel outside the site counts for this much, so that it has a value, but moves none inside.
OUTSIDE_WEIGHT = 1e-6


@dataclass(frozen=True)
class Cut:
    """This is the part of a raster over the site, in the raster's own unit.

    Attributes
    ----------
    transform
        The (2, 3) matrix that takes (column, row, 1) to the site's x and y. For codes, it takes
        them to the raster's own, which are in its `system` unless that is empty.
    values, known
        Each pixel's mean or NaN, and the share of the pixel that has values.
    pixel
        The size of the file's own pixels, in the site's unit.
    """

    transform: Array
    values: Array
    known: Array
    pixel: float
    name: str
    title: str
    system: str = ""
    notes: tuple[str, ...] = ()

    @property
    def axes(self) -> tuple[Array, Array]:
        """Return the x and the y of the pixels' centres."""
        (width, _, left), (_, height, top) = self.transform
        rows, columns = self.values.shape
        return left + width * (np.arange(columns) + 0.5), top + height * (np.arange(rows) + 0.5)

    def as_bytes(self) -> bytes:
        """Return the contents of a small file that can stand for the large one."""
        contents = io.BytesIO()
        np.savez_compressed(contents, **vars(self))
        return contents.getvalue()


def read_cut(path: Path) -> Cut:
    contents = read_bytes(path)
    try:
        with np.load(io.BytesIO(contents), allow_pickle=False) as archive:
            parts = {each.name: archive[each.name] for each in fields(Cut)}
    except Exception:  # A damaged archive can raise almost anything.
        raise InputError(f"{path}: it is no raster; give a GeoTIFF or an Esri ASCII grid") from None
    return Cut(**{k: v if v.ndim == 2 else v.tolist() for k, v in parts.items()})


def cut_out(window: Window, rule: Rule, site: Domain, reading: Reading) -> Cut:
    """Read a window, and bring it to the site's grid."""
    file, earlier = window.file, len(reading.notes)
    reading.note(f"{file.path.name} is a raster of {file.shape[1]} by {file.shape[0]} pixels.")
    is_aligned = not (window.system or window.transform[0, 1] or window.transform[1, 0])
    if is_aligned and np.prod(window.shape) <= MOST_PIXELS_KEPT:
        window = window.within_file()  # The grid is then the file's own, pixel for pixel.
    most = MOST_PIXELS if is_aligned else MOST_PIXELS_WARPED
    step = int(
        np.ceil(
            np.sqrt(
                np.prod(window.shape, dtype=float) / (MOST_PIXELS_KEPT if rule == "code" else most)
            )
        )
    )
    transform = window.transform * [step, step, 1]
    if rule == "code":
        strips = window.strips(step, reading)
        values = np.vstack(
            [each[step // 2 :: step, step // 2 :: step].copy() for _, each in strips]
        )
        known = np.isfinite(values).astype(float)
    else:
        if is_aligned:
            transform, sums = _over_site(transform, _sums(window, step, rule, reading), site)
        else:
            transform, sums = _warped(window, step, rule, site, reading)
        weight, with_value, total = sums
        known = np.clip(with_value / np.maximum(weight, 1e-300), 0, 1).round(9)
        values = np.where(known > 1e-5, total / np.maximum(with_value, 1e-300), np.nan)
        values = np.exp(values) if rule == "logarithm" else values
    if not np.isfinite(values).any():
        raise InputError(f"{file.path}: none of its pixels on the site has a value")
    return Cut(
        transform=transform,
        values=values,
        known=known,
        pixel=site.size / np.sqrt(window.site.area),
        name=file.path.name,
        title=file.title,
        system=window.system or "",
        notes=tuple(reading.notes[earlier:]),
    )


def _sums(window: Window, step: int, rule: Rule, reading: Reading) -> Array:
    """Return three sums over each block of pixels: of their weights, of the weights of those that
    have values, and of weight times value.
    """
    sums = []
    for top, values in window.strips(step, reading):
        if rule == "logarithm":
            values = logarithms(values, window.file.path.name)
        weights = 1.0 if step == 1 else _weights(window, values.shape, (0, top), 1)
        known = np.where(np.isnan(values), 0, weights)
        layers = (np.broadcast_to(weights, values.shape), known, known * np.nan_to_num(values))
        blocks = (each.reshape(len(each) // step, step, -1, step) for each in layers)
        sums.append([each.sum(axis=1).sum(axis=2) for each in blocks])
    return np.concatenate(sums, axis=1)


def _weights(
    window: Window, shape: tuple[int, ...], corner: tuple[float, float], size: float
) -> Array:
    """Return the weights of pixels of this `size` in the window, from this `corner` on."""
    features = import_gis("rasterio.features", f"{window.file.path}: averaging or warping it")
    place = features.Affine(size, 0, corner[0], 0, size, corner[1])
    return np.where(features.geometry_mask([window.site], shape, place), OUTSIDE_WEIGHT, 1.0)


def _over_site(transform: Array, sums: Array, site: Domain) -> tuple[Array, Array]:
    """Return a grid whose x and y increase, averaged to the pixels that we keep."""
    (width, _, left), (_, height, top) = transform
    x = left + width * (np.arange(sums.shape[2]) + 0.5)
    y = top + height * (np.arange(sums.shape[1]) + 0.5)
    across, up = int(np.sign(width)), int(np.sign(height))
    known, total = (
        Raster(x[::across], y[::up], (each / sums[0])[::up, ::across]).over(
            site.polygon, MOST_PIXELS_KEPT
        )
        for each in sums[1:]
    )
    (left, second, *_), (lower, above, *_) = known.borders
    transform = np.array([[second - left, 0, left], [0, above - lower, lower]])
    return transform, np.array([np.ones_like(known.values), known.values, total.values])


def _warped(
    window: Window, step: int, rule: Rule, site: Domain, reading: Reading
) -> tuple[Array, Array]:
    """Share out the three sums among the pixels of a grid over the site."""
    warp = import_gis("rasterio.warp", f"{window.file.path}: warping it")
    sums, corner, size = _sums(window, step, rule, reading), np.zeros(2), float(step)
    if step == 1:
        sums, corner, size = _subdivided(window, sums, rule)
    source = np.column_stack([size * window.transform[:, :2], window.transform @ [*corner, 1]])

    lower, upper = site.extent
    side = np.sqrt(np.prod(upper - lower) / MOST_PIXELS_KEPT)
    counts = np.maximum((upper - lower) // side, 2).astype(int)
    transform = np.column_stack([np.diag((upper - lower) / counts), lower])
    warped = np.zeros((3, *counts[::-1]))
    # A raster that is only turned has the site's own system, and any name will do for that.
    systems = (window.system, reading.working) if window.system else ("EPSG:3857",) * 2
    try:
        warp.reproject(
            np.ascontiguousarray(sums),
            warped,
            src_transform=warp.Affine(*source.ravel()),
            src_crs=systems[0],
            dst_transform=warp.Affine(*transform.ravel()),
            dst_crs=systems[1],
            resampling=warp.Resampling.sum,
        )
    except Exception as error:  # GDAL's errors have no common class.
        raise InputError(f"{window.file.path}: it cannot be warped to the site: {error}") from None
    return transform, warped


def _subdivided(window: Window, sums: Array, rule: Rule) -> tuple[Array, Array, float]:
    """Cut coarse pixels into smaller ones, so that their edges can bend, and the outline cut them.

    Return the sums of the small pixels round the site, the window's column and row at their corner,
    and their size.
    """
    lower, upper = np.reshape(window.site.bounds, (2, 2))
    margin = 0.02 * (upper - lower).max()
    lower, upper = np.maximum(lower - margin, 0), np.minimum(upper + margin, window.shape[::-1])
    parts = max(int(np.sqrt(MOST_PIXELS_WARPED / 3 / np.prod(upper - lower))), 1)
    x, y = (
        (np.arange(np.floor(parts * start), np.ceil(parts * end)) + 0.5) / parts
        for start, end in zip(lower, upper, strict=True)
    )
    _, known, values = sums[:, y.astype(int)[:, None], x.astype(int)]
    if rule != "total" and parts > 1 and known.any():
        across, down = (np.linspace(0.5, side - 0.5, side) for side in window.shape[::-1])
        coarse = Raster(across, down, np.where(sums[1] > 0, sums[2], np.nan))
        points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        values = known * coarse.at(points).reshape(known.shape)
    corner = np.array([x[0], y[0]]) - 0.5 / parts
    weights = _weights(window, known.shape, (corner[0], corner[1]), 1 / parts)
    return weights * np.array([np.ones_like(known), known, values]), corner, 1 / parts
