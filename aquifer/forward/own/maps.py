"""The user's own model may offer ``maps(theta)``: named curves or grids of values.

A run summarises each over the posterior. The stored result holds the map "temperature" as the group
``model_maps/temperature``, with the variables "mean", "stderr", "sd", "lower" and "upper".
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from aquifer._support.own import Own
from aquifer._support.workers import ParallelMap, in_batches
from aquifer.base import Array, InputError, Remarks
from aquifer.forward.maps import Predicted, Quantities
from aquifer.forward.request import Predictions
from aquifer.priors.base import Distribution
from aquifer.priors.unknowns import Block

GROUP = "model_maps"
MOST_MAP_VALUES = 20_000  # At the usual 1000 draws, maps of this size take 160 MB.
STORED = ("mean", "stderr", "sd", "lower", "upper", "truth")


class OwnMaps:
    """These are the `Maps` of the user's `function`, whose shapes are found at `theta`."""

    def __init__(self, function: Own, theta: Array) -> None:
        self._function = function
        self._dimension = len(theta)
        given = function(theta)
        if not (isinstance(given, Mapping) and given):
            raise InputError("maps(theta) must return a dictionary of arrays, by name")
        self._examples = {name: _as_map(name, values) for name, values in given.items()}
        if (size := sum(each.size for each in self._examples.values())) > MOST_MAP_VALUES:
            raise InputError(f"maps(theta) gives {size:,} values; the limit is {MOST_MAP_VALUES:,}")

    def checked(
        self, wanted: Predictions, prior: Distribution, blocks: Sequence[Block]
    ) -> Predictions:
        wanted.refuse_places()
        return wanted

    def solve(
        self, draws: Array, wanted: Predictions, blocks: Sequence[Block], map_tasks: ParallelMap
    ) -> "SolvedMaps":
        distinct, copies = np.unique(draws, axis=0, return_inverse=True)
        values = in_batches(map_tasks, self._flattened, distinct, len(distinct) // 16 + 1)
        ends = np.cumsum([each.size for each in self._examples.values()])[:-1]
        parts = np.split(values[copies.ravel()], ends, axis=1)
        return SolvedMaps(dict(zip(self._examples, parts, strict=True)))

    def _flattened(self, theta: Array) -> Array:
        """Return all the maps end to end. A failure gives NaN, so that the draws are not lost."""
        try:
            found = self._function(theta[: self._dimension])
            return np.concatenate(
                [np.asarray(found[n], float).reshape(e.size) for n, e in self._examples.items()]
            )
        except (ArithmeticError, KeyError, TypeError, ValueError):
            return np.full(sum(each.size for each in self._examples.values()), np.nan)

    def derived(self, thetas: Array) -> dict[str, Array]:
        return {}

    def remarks(self, draws: Array, is_synthetic: bool) -> Remarks:
        return Remarks()

    def variance_kept(self, draws: Array | None = None) -> float | None:
        return None

    def of_prior(self, draws: Array, grid: int | None) -> dict[str, xr.Dataset]:
        return {}

    def of_posterior(
        self,
        draws: Array,
        prior_draws: Array,
        truth: Array | None,
        predicted: Predicted | None,
        grid: int | None,
    ) -> dict[str, xr.Dataset]:
        groups = {}
        for name, example in self._examples.items():
            if predicted and (found := predicted.columns.get(f"{name} map")):
                maps = {
                    k: example.copy(data=found[k].reshape(example.shape))
                    for k in STORED
                    if k in found
                }
                groups[f"{GROUP}/{name}"] = xr.Dataset(maps)
        return groups


@dataclass(frozen=True)
class SolvedMaps:
    """This holds the `values` of each map at several draws, as (draws, points)."""

    values: dict[str, Array]

    @property
    def failed(self) -> bool:
        return not all(np.isfinite(each).all() for each in self.values.values())

    def quantities(self, others: Sequence["SolvedMaps"]) -> Iterator[Quantities]:
        for name in self.values:
            yield Quantities(f"{name} map", [], partial(SolvedMaps._read, name=name))

    def completed(
        self, predicted: Predicted, finer: Any, true: Any, map_tasks: ParallelMap
    ) -> Predicted:
        return predicted

    def _read(self, name: str) -> Array:
        return self.values[name]


def _as_map(name: Any, values: Any) -> xr.DataArray:
    """Return one map with named axes. A plain array's axes are y and x, or x alone."""
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"a map's name must be one word, such as 'temperature', not {name!r}")
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not np.isfinite(array).all():
        raise InputError(f"the map {name!r} must be finite numbers, along one axis or two")
    if isinstance(values, xr.DataArray):
        return values.astype(float)
    return xr.DataArray(array.astype(float), dims=("y", "x")[-array.ndim :])
