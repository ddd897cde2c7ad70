"""These functions store the table of observations in a result, and read it back.

Each kind of observation has its own variables, so that ArviZ and other programs see named arrays.
A kind called k needs no code here. Its values are ``observed_data/k``, along the axis ``k_number``.
The columns of its rows are ``constant_data/k_name``, ``k_x`` and so on. The model's values for it
are the group ``k_fit``. Four kinds have shorter names than that, which `SPELLINGS` lists.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aquifer._support.lazy import xr
from aquifer.base import Array
from aquifer.forward.maps import Predicted
from aquifer.forward.observations import Observations
from aquifer.site.dataset import text_array
from aquifer.storage.groups import AnyGroups, Variables, arrays_in

TEXT_COLUMNS, NUMBER_COLUMNS = ("state", "quantity", "name"), ("x", "y", "time", "sd")
FITTED = ("mean", "stderr", "sd", "lower", "upper")


@dataclass(frozen=True)
class Spelling:
    """This holds the stored names of one kind's `axis`, its group of fits, and its columns."""

    axis: str
    fit: str
    columns: dict[str, str]


SPELLINGS = {
    "head": Spelling("well", "fit", {column: column for column in ("x", "y", "sd", "name")}),
    "discharge": Spelling("gauge", "discharge_fit", {"name": "boundary", "sd": "discharge_sd"}),
    "log_kappa": Spelling(
        "test", "log_kappa_fit", {column: f"test_{column}" for column in ("x", "y", "sd", "name")}
    ),
    "value": Spelling("observation", "fit", {"sd": "sd"}),
}


def spelling_of(kind: str) -> Spelling:
    columns = {column: f"{kind}_{column}" for column in (*TEXT_COLUMNS, *NUMBER_COLUMNS)}
    return SPELLINGS.get(kind) or Spelling(f"{kind}_number", f"{kind}_fit", columns)


def observation_groups(table: Observations, observed: Array, sd: Array) -> dict[str, Variables]:
    """Return ArviZ's two groups for the data. A column of numbers that has none is left out."""
    values: Variables = {}
    constants: Variables = {}
    for kind in table.kinds:
        rows, spelling = table.rows(kind), spelling_of(kind)
        values[kind] = spelling.axis, observed[rows]
        for column, name in spelling.columns.items():
            entries = (sd if column == "sd" else getattr(table, column))[rows]
            if column in TEXT_COLUMNS:
                constants[name] = spelling.axis, text_array(entries.tolist())
            elif not np.isnan(entries).all():
                constants[name] = spelling.axis, entries
    return {"observed_data": values, "constant_data": constants}


def fit_groups(table: Observations, predicted: Predicted, noise: Array) -> dict[str, xr.Dataset]:
    """Return a group for each kind, with the model's values for the data and their `noise`."""
    groups = {}
    for kind, own_noise in table.by_kind(noise).items():
        spelling, found = spelling_of(kind), predicted.columns[f"{kind} fit"]
        columns = {key: found[key] for key in FITTED} | {"noise": own_noise}
        groups[spelling.fit] = xr.Dataset({k: (spelling.axis, v) for k, v in columns.items()})
    return groups


def stored_observations(data: AnyGroups) -> dict[str, np.ndarray]:
    """Return the stored table, as columns whose rows are in the order of the likelihood.

    Beside the columns of `Observations`, it has "observed", its known "sd", and a "label", which is
    the name with any state and time. A row that has no name is given its index.
    """
    given = arrays_in(data["constant_data"])
    parts = []
    for kind, observed in arrays_in(data["observed_data"]).items():
        count, stored = len(observed), spelling_of(kind).columns
        part = {column: np.full(count, np.nan) for column in NUMBER_COLUMNS}
        part |= {"kind": np.full(count, kind), "quantity": np.full(count, kind)}
        part |= {"name": np.arange(count), "state": np.full(count, ""), "observed": observed}
        part |= {column: given[name] for column, name in stored.items() if name in given}
        part |= {column: part[column].astype(str) for column in TEXT_COLUMNS}
        labels = [
            name + f" in {state}" * bool(state) + f" at {time:.6g}" * bool(np.isfinite(time))
            for name, state, time in zip(
                *(part[k].tolist() for k in ("name", "state", "time")), strict=True
            )
        ]
        part["label"] = np.array(labels)
        parts.append(part)
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def stored_fits(data: AnyGroups) -> dict[str, dict[str, np.ndarray]]:
    """Return the rows of each kind that has fitted values, with those values as further columns.

    The column "sd" is then the posterior's, and "noise" has the noise's.
    """
    table, fits = stored_observations(data), {}
    for kind in dict.fromkeys(table["kind"].tolist()):
        if (group := spelling_of(kind).fit) in data:
            fitted = arrays_in(data[group])
            fits[kind] = {key: each[table["kind"] == kind] for key, each in table.items()} | fitted
    return fits
