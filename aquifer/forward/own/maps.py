"""The user's own model may offer ``maps(theta)``: named curves or grids of values.

A run summarises each over the posterior. The stored result holds the map "temperature" as the group
``model_maps/temperature``, with the variables "mean", "stderr", "sd", "lower" and "upper".

The functions in `Predictions` are functions of theta for such a model, and are applied here too.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.lazy import xr
from aquifer._support.own import Own
from aquifer._support.workers import ParallelMap, in_batches, in_turn
from aquifer.base import Array, InputError, Remarks
from aquifer.forward.functions import (
    FunctionValues,
    apply_functions,
    failure_warnings,
    gather_outcomes,
    refuse_failures,
)
from aquifer.forward.maps import Predicted, Quantities
from aquifer.forward.request import Predictions
from aquifer.priors.base import Distribution
from aquifer.priors.unknowns import Block

GROUP = "model_maps"
MOST_MAP_VALUES = 20_000  # At the usual 1000 draws, maps of this size take 160 MB.
STORED = ("mean", "stderr", "sd", "lower", "upper", "truth")


class OwnMaps:
    """These are the `Maps` of the user's `function`, whose shapes are found at `theta`.

    With no function there is no map, and only the functions in `Predictions` are predicted.
    """

    def __init__(self, function: Own | None, theta: Array) -> None:
        self._function = function
        self._dimension = len(theta)
        self._examples: dict[str, xr.DataArray] = {}
        if function is None:
            return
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
        if wanted.functions:
            refuse_failures(self.solve(prior.typical[None], wanted, blocks, in_turn))
        return wanted

    def solve(
        self, draws: Array, wanted: Predictions, blocks: Sequence[Block], map_tasks: ParallelMap
    ) -> SolvedMaps:
        distinct, copies = np.unique(draws, axis=0, return_inverse=True)
        size, maps = len(distinct) // 16 + 1, {}
        if self._examples:
            values = in_batches(map_tasks, self._flattened, distinct, size)
            ends = np.cumsum([each.size for each in self._examples.values()])[:-1]
            maps = dict(zip(self._examples, np.split(values[copies.ravel()], ends, 1), strict=True))
        apply = partial(apply_functions, wanted.functions)
        outcomes = in_batches(map_tasks, apply, distinct[:, : self._dimension], size)
        return SolvedMaps(maps, gather_outcomes(list(outcomes[copies.ravel()])))

    def _flattened(self, theta: Array) -> Array:
        """Return all the maps end to end. A failure gives NaN, so that the draws are not lost."""
        assert self._function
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
                for chance in predicted.chances:
                    if chance.threshold.name == f"{name} map":
                        key = f"probability_{chance.threshold.side}"
                        maps[key] = example.copy(data=chance.value.reshape(example.shape))
                        maps[f"{key}_stderr"] = example.copy(
                            data=chance.stderr.reshape(example.shape)
                        )
                groups[f"{GROUP}/{name}"] = xr.Dataset(maps)
        return groups


@dataclass(frozen=True)
class SolvedMaps:
    """This holds the `values` of each map at several draws, as (draws, points)."""

    values: dict[str, Array]
    functions: FunctionValues

    @property
    def failed(self) -> bool:
        return not all(np.isfinite(each).all() for each in self.values.values())

    def quantities(self, others: Sequence[SolvedMaps]) -> Iterator[Quantities]:
        yield from self.functions.quantities(others)
        for name in self.values:
            yield Quantities(f"{name} map", [], partial(SolvedMaps._read, name=name))

    def completed(
        self, predicted: Predicted, finer: Any, true: Any, map_tasks: ParallelMap
    ) -> Predicted:
        return replace(predicted, warnings=failure_warnings(self, finer, true))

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
