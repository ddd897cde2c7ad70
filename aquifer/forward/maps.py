"""A model with maps can predict more than the observations: a field, a discharge, a travel time.

The work is divided in this way. The model solves at some of the draws, and reads its quantities
from the solutions. The run turns those values into means, errors and intervals. The model then
lays out the summaries as maps, for the stored result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from aquifer._support.lazy import xr
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, Indices, Remarks
from aquifer.forward.request import Predictions
from aquifer.forward.thresholds import Threshold
from aquifer.priors.base import Distribution
from aquifer.priors.unknowns import Block

# Summaries such as "mean", "stderr", "lower" and "upper", each with an entry for each quantity.
Summaries = dict[str, Array]
WORST_IMBALANCE = 0.01  # A water balance that is out by more than this share means nothing.


@dataclass(frozen=True)
class Quantities:
    """This holds some quantities of one `kind`, such as "head".

    The points of a map have no `names`.

    ``read(solved)`` gives their values in any `Solved` of the same model, as (draws, quantities).
    """

    kind: str
    names: list[str]
    read: Callable[[Any], Array]


@dataclass(frozen=True)
class MappedChance:
    """This holds the probability of crossing a `threshold` at each point of a map."""

    threshold: Threshold
    value: Array
    stderr: Array


@dataclass(frozen=True)
class Predicted:
    """This holds all that a run has predicted. The first four attributes are by kind of quantity.

    Attributes
    ----------
    columns
        The summaries. Those of the model's values for the observed heads are under "head fit",
        and likewise for each kind of observation.
    names, values
        The names of those quantities that have them, and their values as (chains, draws, m).
    kept
        The numbers of the draws that were used.
    balance, imbalance
        The terms of a water balance, and its largest relative error at any draw.
    capture, paths
        The map of each well's capture zone; and some path lines, as (draws, starts, steps, 2).
    chances
        The probability of each threshold that is for a whole map.
    groups
        Further groups for the stored result, by name. Any "maps" join the model's own.
    """

    columns: dict[str, Summaries]
    names: dict[str, list[str]]
    values: dict[str, Array]
    kept: Indices
    warnings: list[str] = field(default_factory=list)
    balance: list[dict[str, Any]] = field(default_factory=list)
    imbalance: float | None = None
    capture: dict[str, Array] = field(default_factory=dict)
    paths: Array | None = None
    chances: list[MappedChance] = field(default_factory=list)
    groups: dict[str, xr.Dataset] = field(default_factory=dict)


class Solved(Protocol):
    """This holds a model's whole solutions at several draws."""

    @property
    def failed(self) -> bool:
        """Tell whether any draw has no solution."""
        ...

    def quantities(self, others: Sequence[Any]) -> Iterator[Quantities]:
        """Yield all that can be read both from these solutions and from the `others`."""
        ...

    def completed(
        self, predicted: Predicted, finer: Any, true: Any, map_tasks: ParallelMap
    ) -> Predicted:
        """Add what is not a smooth function of theta, and any warnings.

        `finer` has a finer model's solutions at a few draws, and `true` that for the true theta.
        Either may be None.
        """
        ...


class Maps(Protocol):
    """This is the capability of a model to predict beyond the observations."""

    def checked(
        self, wanted: Predictions, prior: Distribution, blocks: Sequence[Block]
    ) -> Predictions:
        """Return the request as the model will take it, or refuse it before any sampling."""
        ...

    def solve(
        self, draws: Array, wanted: Predictions, blocks: Sequence[Block], map_tasks: ParallelMap
    ) -> Solved:
        """Solve at each of the (n, d) draws. The `blocks` are theta's further unknowns."""
        ...

    def derived(self, thetas: Array) -> dict[str, Array]:
        """Return the values that a run is chiefly for, such as a pumping test's transmissivity.

        Each follows from the (n, d) thetas with no solve, and is among the quantities of the kind
        "unknown". A result lists them with its estimates. Most models have none.
        """
        ...

    def remarks(self, draws: Array, is_synthetic: bool) -> Remarks:
        """Say what the reader of the maps must know, given the posterior's (n, d) draws."""
        ...

    def variance_kept(self, draws: Array | None = None) -> float | None:
        """Return the share of a random field's variance that its truncated expansion holds."""
        ...

    def of_prior(self, draws: Array, grid: int | None) -> dict[str, xr.Dataset]:
        """Return the groups "maps" and "site" for a few draws from the prior, if there are such."""
        ...

    def of_posterior(
        self,
        draws: Array,
        prior_draws: Array,
        truth: Array | None,
        predicted: Predicted | None,
        grid: int | None,
    ) -> dict[str, xr.Dataset]:
        """Return the groups that the stored result gets from this model, by name."""
        ...
