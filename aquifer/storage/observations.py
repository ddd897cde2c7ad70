"""A result's observations, of whatever kinds, in the order of the likelihood."""

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.inversion.model import Model

# For each kind: its axis, and the variable of ``constant_data`` that has its names.
AXES = {"head": "well", "discharge": "gauge", "log_kappa": "test", "value": "observation"}
NAMES = {"head": "name", "discharge": "boundary", "log_kappa": "test_name"}


def by_kind(model: Model, values: Array) -> dict[str, Array]:
    """From values whose last axis has an entry for each observation."""
    ends = np.cumsum(list(model.kinds.values()))[:-1]
    return dict(zip(model.kinds, np.split(values, ends, axis=-1), strict=True))


def observations_in(data: xr.DataTree) -> dict[str, np.ndarray]:
    """The columns "kind", "name" and "observed"."""
    given = data["constant_data"]
    kinds: list[str] = []
    names: list[str] = []
    values = []
    for kind in (kind for kind in AXES if kind in data["observed_data"]):
        values.append(np.asarray(data[f"observed_data/{kind}"]))
        named = NAMES.get(kind, "") in given.data_vars
        own = np.asarray(given[NAMES[kind]]) if named else np.arange(len(values[-1]))
        names += map(str, own)
        kinds += [kind] * len(own)
    return {"kind": np.array(kinds), "name": np.array(names), "observed": np.concatenate(values)}
