"""A result's observations, of whatever kinds, in the order of the likelihood."""

import numpy as np
import xarray as xr

from aquifer.base import Array
from aquifer.inversion.model import Model

AXES = {"head": "well", "discharge": "gauge", "log_kappa": "test", "value": "observation"}
# The variables of ``constant_data`` that have each kind's names and places.
LABELS = {
    "head": ("name", "x", "y"),
    "discharge": ("boundary", "", ""),
    "log_kappa": ("test_name", "test_x", "test_y"),
}


def by_kind(model: Model, values: Array) -> dict[str, Array]:
    """From values whose last axis has an entry for each observation."""
    ends = np.cumsum(list(model.kinds.values()))[:-1]
    return dict(zip(model.kinds, np.split(values, ends, axis=-1), strict=True))


def observations_in(data: xr.DataTree) -> dict[str, np.ndarray]:
    """The columns "kind", "name", "x", "y" and "observed". What has no name has its index."""
    given = data["constant_data"].to_dataset()
    parts = []
    for kind in (kind for kind in AXES if kind in data["observed_data"]):
        observed = np.asarray(data[f"observed_data/{kind}"])
        count = len(observed)
        name, x, y = LABELS.get(kind, ("", "", ""))
        parts.append(
            {
                "kind": np.full(count, kind),
                "name": np.asarray(given.get(name, np.arange(count))).astype(str),
                "x": np.asarray(given.get(x, np.full(count, np.nan))),
                "y": np.asarray(given.get(y, np.full(count, np.nan))),
                "observed": observed,
            }
        )
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
