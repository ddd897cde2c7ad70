"""This finds a prediction by its name, and reads it at any theta.

A prediction has a kind and a name, such as "discharge" and "river". A user may give both, as
"discharge river", or the name alone. The name of a point then means the head there.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from aquifer._support.solves.ledger import charge
from aquifer._support.workers import ParallelMap, in_turn
from aquifer.base import Array, InputError
from aquifer.forward.maps import Maps
from aquifer.forward.request import Predictions
from aquifer.forward.thresholds import OF_A_MAP
from aquifer.priors.unknowns import Block
from stein_cf.base import listed

THETA = "theta"  # This is the kind of theta's own entries, which need no solve.
# These kinds repeat the names of another, so they are only ever meant when they are spelt out.
SPELT_OUT = ("log_kappa", "drawdown", "depletion")
DRAWS_A_TASK = 125  # The whole solutions at this many draws are held at a time.


class Quantity(NamedTuple):
    """This is one prediction. With no `name`, it stands for all of its `kind`, such as a map."""

    kind: str
    name: str = ""

    def __str__(self) -> str:
        return f"{self.kind} {self.name}".strip()


def find_quantity(given: str, known: Mapping[str, Sequence[str]]) -> Quantity:
    """Return the prediction that a user means. `known` has the names of each kind."""
    every = [Quantity(kind, name) for kind, names in known.items() for name in names]
    every += [Quantity(kind) for kind in known if kind.endswith(OF_A_MAP)]
    found = [each for each in every if each.name == given and each.kind not in SPELT_OUT]
    found = [each for each in found if each.kind == "head"] or found
    found = found or [each for each in every if str(each) == given]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"{given!r} may mean {' or '.join(repr(str(q)) for q in found)}; say which"
        )
    names = [str(q) if q.kind in SPELT_OUT else q.name or q.kind for q in every]
    close = get_close_matches(given, names, 1)
    advice = f"Did you mean {close[0]!r}?" if close else f"There are {listed(names, 12)}."
    raise InputError(
        f"nothing that is predicted is named {given!r}. {advice} For the head at a new place, "
        "give that place a name among the points"
    )


@dataclass(frozen=True)
class Predictor:
    """This reads what is `wanted` of a model's `maps`. Theta has these `names` and `blocks`."""

    maps: Maps | None
    wanted: Predictions
    blocks: Sequence[Block]
    names: Sequence[str]

    def known(self, theta: Array) -> dict[str, list[str]]:
        """Solve once, and return the names of each kind of prediction."""
        known: dict[str, list[str]] = {}
        if self.maps:
            solved = self.maps.solve(theta[None], self.wanted, self.blocks, in_turn)
            for part in solved.quantities([]):
                known.setdefault(part.kind, []).extend(part.names)
        return known | {THETA: list(self.names)}

    def read(
        self, quantities: Sequence[Quantity], thetas: Array, map_tasks: ParallelMap = in_turn
    ) -> Array:
        """Return the quantities side by side, with a row for each of the (n, d) thetas.

        A row is NaN if the model cannot be solved there, or a function fails.
        """
        kinds = {each.kind for each in quantities}
        if kinds == {THETA}:
            return thetas[:, [self.names.index(each.name) for each in quantities]]
        wanted = copy(self.wanted)  # Whatever is costly is dropped, unless it is asked for.
        wanted.functions = wanted.functions if "function" in kinds else {}
        wanted.forecasts = wanted.forecasts if "forecast" in kinds else ()

        def read_some(some: Array) -> list[Array | None]:
            if (values := self._read(quantities, wanted, some)) is not None:
                return list(values)
            return [read_some(theta[None])[0] for theta in some] if len(some) > 1 else [None]

        distinct, copies = np.unique(thetas, axis=0, return_inverse=True)
        charge(len(distinct))
        parts = np.array_split(distinct, -(-len(distinct) // DRAWS_A_TASK))
        rows = [row for part in map_tasks(read_some, parts) for row in part]
        width = next((len(row) for row in rows if row is not None), len(quantities))
        failed = np.full(width, np.nan)
        return np.array([failed if row is None else row for row in rows])[copies.ravel()]

    def _read(
        self, quantities: Sequence[Quantity], wanted: Predictions, thetas: Array
    ) -> Array | None:
        """Return the values at all the thetas, or None if any of them fails."""
        assert self.maps
        with np.errstate(all="ignore"):
            solved = self.maps.solve(thetas, wanted, self.blocks, in_turn)
            if solved.failed:
                return None
            kinds = {each.kind for each in quantities}
            names, values = {THETA: list(self.names)}, {THETA: [thetas]}
            for part in solved.quantities([]):
                if part.kind in kinds:
                    names.setdefault(part.kind, []).extend(part.names)
                    values.setdefault(part.kind, []).append(part.read(solved))
        if not all(kind in names and name in ("", *names[kind]) for kind, name in quantities):
            return None
        joined = {kind: np.hstack(parts) for kind, parts in values.items()}
        return np.hstack(
            [
                joined[kind][:, [names[kind].index(name)]] if name else joined[kind]
                for kind, name in quantities
            ]
        )
