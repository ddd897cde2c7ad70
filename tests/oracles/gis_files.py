"""These write rasters and layers as map programs do, for tests to read."""

import json
import warnings
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely


def write_raster(name, values, corner=None, pixel=1.0, *, unit=None, title=None, **options):
    """Write a GeoTIFF whose first row is the northern one, from its north-west `corner`."""
    values = np.asarray(values, options.pop("dtype", "float32"))
    if corner is not None:
        width, height = np.broadcast_to(pixel, 2)
        options["transform"] = rasterio.Affine(width, 0, corner[0], 0, -height, corner[1])
    shape = {"height": len(values), "width": values.shape[1], "count": 1, "dtype": values.dtype}
    with (
        warnings.catch_warnings(action="ignore"),
        rasterio.open(name, "w", driver="GTiff", **shape, **options) as file,
    ):
        file.write(values, 1)
        if unit:
            file.units = [unit]
        if title:
            file.descriptions = [title]
    return str(name)


def write_ascii_grid(name, rows, pixel, mark):
    """Write an Esri ASCII grid from (0, 0). Its cells may be given as text."""
    header = (
        f"ncols {len(rows[0])}\nnrows {len(rows)}\nxllcorner 0\nyllcorner 0\ncellsize {pixel}\n"
    )
    body = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    Path(name).write_text(f"{header}NODATA_value {mark}\n{body}")
    return str(name)


def write_layer(name, shapes, **fields):
    """Write shapes with these fields, as GeoJSON or through GDAL."""
    if str(name).endswith("json"):
        features = [
            {
                "type": "Feature",
                "geometry": shape.__geo_interface__,
                "properties": {title: values[row] for title, values in fields.items()},
            }
            for row, shape in enumerate(shapes)
        ]
        Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return str(name)
    columns = [np.array(values) for values in fields.values()]
    with warnings.catch_warnings(action="ignore"):
        kind = shapes[0].geom_type
        pyogrio.raw.write(name, shapely.to_wkb(shapes), columns, list(fields), geometry_type=kind)
    return str(name)
