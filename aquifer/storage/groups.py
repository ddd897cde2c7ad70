"""The groups that hold the draws are plain arrays at first, so that saving them needs no xarray.

Importing it, with pandas, takes about a third of a second.
"""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from aquifer._support.lazy import xr

# Each variable has its axes and its values. One that has the name of its axis labels that axis.
Variables = dict[str, tuple[str | tuple[str, ...], Any]]
AnyGroups = Any  # This is a result's tree, or a dictionary of `Variables`.


def as_datasets(groups: Mapping[str, Variables]) -> dict[str, xr.Dataset]:
    return {name: xr.Dataset(variables) for name, variables in groups.items()}


def arrays_in(group: xr.DataTree | Variables) -> dict[str, np.ndarray]:
    """Return the values of a group's variables, by their names."""
    if isinstance(group, dict):
        return {name: np.asarray(values) for name, (_, values) in group.items()}
    return {str(name): each.values for name, each in group.to_dataset().items()}


def plain_netcdf_bytes(groups: Mapping[str, Variables], attributes: Mapping[str, Any]) -> bytes:
    """Return the contents of a NetCDF file, from which xarray reads these groups back."""
    import h5netcdf
    import h5py

    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        file.attrs.update(attributes)
        for title, variables in groups.items():
            group = file.create_group(title)
            laid_out = {
                name: ((axes,) if isinstance(axes, str) else axes, np.asarray(values))
                for name, (axes, values) in variables.items()
            }
            for axes, values in laid_out.values():
                for axis, size in zip(axes, values.shape, strict=True):
                    if axis not in group.dimensions:
                        group.dimensions[axis] = size
            for name, (axes, values) in laid_out.items():
                if values.dtype.kind == "U":
                    group.create_variable(name, axes, h5py.string_dtype(), values.astype(object))
                elif values.dtype == bool:  # NetCDF has no such type, and this is xarray's mark.
                    group.create_variable(name, axes, data=values.astype("i1")).attrs["dtype"] = (
                        "bool"
                    )
                else:
                    group.create_variable(name, axes, data=values)
    return buffer.getvalue()
