"""The table of observations says what each datum is, and where and when it was measured.

A model's predictions, the observed values and their noise are vectors with one entry for each row
of this table. Code that needs one sort of data selects its rows, and never counts positions:

    heads = predictions[observations.rows("head")]
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from aquifer.base import Array, Indices

COLUMNS = ("kind", "quantity", "name", "x", "y", "state", "time", "clock")
MOST_DESCRIBED = 3  # A message names this many observations, and counts the rest.


@dataclass(frozen=True)
class Kind:
    """This is a kind of observation, such as a head, with the words that messages use for it.

    Attributes
    ----------
    name
        The entry in the table's column `kind`, and the variable's name in a stored result.
    wording
        How a message refers to one observation. Columns stand in braces, as in "the {name}".
    remedy
        What the user can change if the model does not fit such data. It follows "or raise".
    """

    name: str
    wording: str
    remedy: str = "the noise of these data"


@dataclass(frozen=True, eq=False)
class Observations:
    """This is a table with one row for each datum. Each attribute but the last two is a column.

    Attributes
    ----------
    kind, quantity
        The name of the datum's `Kind`, and what was measured. The two differ where one kind holds
        several quantities: a reading in a pumping test is a head or a drawdown.
    name
        The name of the well, the gauge or the test.
    x, y, time
        The place and the time. They are NaN for a datum that has none.
    clock
        The time on a scale along which the errors of a series of readings drift at an even pace.
    state
        The name of the state in which it was measured. The site's own state has no name.
    kinds
        Each `Kind` that the table holds, by name and in the order of the rows.
    head_unit
        The unit of the water levels, if the model states one.
    """

    kind: np.ndarray
    quantity: np.ndarray
    name: np.ndarray
    x: Array
    y: Array
    state: np.ndarray
    time: Array
    clock: Array
    kinds: Mapping[str, Kind]
    head_unit: str | None = None

    def __len__(self) -> int:
        return len(self.kind)

    def rows(self, *kinds: str) -> Indices:
        """Return the numbers of the rows that are of any of these kinds."""
        return np.flatnonzero(np.isin(self.kind, kinds))

    @property
    def places(self) -> Array:
        """Return the (x, y) of every row, as an array of shape (n, 2)."""
        return np.column_stack([self.x, self.y])

    @property
    def water_levels(self) -> Indices:
        """Return the rows of the heads, or of the tests' readings if no head was observed."""
        return self.rows("head" if "head" in self.kinds else "reading")

    @property
    def group_sizes(self) -> list[int]:
        """Return the lengths of the runs of rows that share a kind, a state and so a noise."""
        return [len(list(run)) for _, run in groupby(zip(self.kind, self.state, strict=True))]

    def by_kind(self, values: Array) -> dict[str, Array]:
        """Split an array whose last axis has an entry for each row."""
        return {kind: values.take(self.rows(kind), axis=-1) for kind in self.kinds}

    def describe(self, *rows: int) -> str:
        """Name these observations in words, for a message."""
        texts = [
            self.kinds[self.kind[row]].wording.format(
                **{column: getattr(self, column).item(row) for column in COLUMNS}
            )
            + (f" at the time {self.time[row]:.6g}" if np.isfinite(self.time[row]) else "")
            for row in rows[:MOST_DESCRIBED]
        ]
        if len(rows) > MOST_DESCRIBED:
            texts.append(f"and {len(rows) - MOST_DESCRIBED} more")
        return "; ".join(texts)


def observations_of_kind(
    kind: Kind,
    names: Sequence[str],
    places: Array | None = None,
    *,
    quantity: str = "",
    state: str = "",
    times: ArrayLike = np.nan,
    clock: ArrayLike = np.nan,
) -> Observations:
    """Return a table with one row for each of the `names`, at the (n, 2) `places` if given."""
    count = len(names)
    x, y = np.full((2, count), np.nan) if places is None else places.T
    return Observations(
        kind=np.full(count, kind.name),
        quantity=np.full(count, quantity or kind.name),
        name=np.array(names, str),
        x=x,
        y=y,
        state=np.full(count, state),
        time=np.full(count, times, float),
        clock=np.full(count, clock, float),
        kinds={kind.name: kind} if count else {},
    )


def join_tables(tables: Sequence[Observations]) -> Observations:
    """Return one table with the rows of all these, in order."""
    columns = {name: np.concatenate([getattr(each, name) for each in tables]) for name in COLUMNS}
    kinds = {name: kind for each in tables for name, kind in each.kinds.items()}
    return Observations(**columns, kinds=kinds, head_unit=None)
