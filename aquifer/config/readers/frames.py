"""DataFrames, DataArrays and shapely's geometries may be given in place of files.

Each becomes the contents of a file, so that it is read, hashed and stored as any other is.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from aquifer._support.files import sha256
from aquifer.site.properties.arrays import array_title, array_values
from stein_cf.io import table_text


def as_files(overrides: Mapping[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the overrides with a file's name in place of each object, and those files'
    contents.
    """
    files: dict[str, bytes] = {}

    def named(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: named(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [named(each) for each in value]
        if hasattr(value, "__geo_interface__"):
            text, suffix = _geojson(value), "geojson"
        elif hasattr(value, "dims") and hasattr(value, "to_dataframe"):
            text, suffix = _grid_text(value), "csv"
        elif hasattr(value, "columns") and not callable(value):
            text, suffix = _csv(value), "csv"
        else:
            return value
        name = str(folder / f"{type(value).__name__}-{sha256(text.encode())[:8]}.{suffix}")
        files[name] = text.encode()
        return name

    return named(overrides), files


def _grid_text(array: Any) -> str:
    """Return an xarray DataArray as a table of points, with the units that its attributes state."""
    title = array_title(array)
    values = array.copy(data=array_values(array)[0]).to_dataframe(title).reset_index()
    axes = {axis: array_title(array[axis]) for axis in array.dims if array.sizes[axis] > 1}
    return _csv(values[[*axes, title]].rename(columns=axes))


def _geojson(value: Any) -> str:
    content = dict(value.__geo_interface__)
    if crs := getattr(value, "crs", None):
        content["crs"] = {"type": "name", "properties": {"name": str(crs)}}
    return json.dumps(content, default=str)


def _csv(frame: Any) -> str:
    """Return a DataFrame as CSV text. An index that has a name becomes a column too."""
    if hasattr(frame, "reset_index"):
        if frame.index.name is not None and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    else:
        rows = zip(*(frame[title] for title in frame.columns), strict=True)
    return table_text([str(title) for title in frame.columns], rows)
