"""An `Entry` holds what a comparison needs of one run, as plain data that a study can store."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from aquifer.base import Array, Indices
from aquifer.forward.theta import is_coefficient
from aquifer.storage.observations import stored_observations
from aquifer.storage.result import Result, theta_rows

# A distribution is stored as its quantiles at these values of a standard normal.
NORMAL_SCORES = np.linspace(-3.3, 3.3, 34)
# Data are the same if they agree to this share of the largest. A spreadsheet keeps more digits.
SAME_VALUE = 1e-7
# A well may move by this share of the wells' extent, since an outline can pull it onto its edge.
SAME_PLACE = 0.02
KEPT_COLUMNS = ("mean", "stderr", "sd", "x", "y", "is_probability", "below", "above")


@dataclass(frozen=True)
class Entry:
    """An entry is one of the runs that are compared.

    Each list is in order of the observed values, so files may list the wells in any order.

    Attributes
    ----------
    places
        The x and y of each observation, or None if it has no place.
    validations
        "loo" and "kfold" each hold the summary's totals, and each observation's elpd as "terms".
    predictions
        Each prediction has its "mean", "stderr", "sd", "quantiles", and any "x" and "y".
    doubted
        Whether the run gave warnings.
    is_unconfined
        Whether its kappa is a conductivity, and not a transmissivity. It is None if that is
        unknown.
    """

    observed: list[float]
    names: list[str]
    places: list[list[float] | None]
    evidence: dict[str, Any]
    validations: dict[str, dict[str, Any]]
    predictions: dict[str, dict[str, Any]]
    level: float
    doubted: bool
    is_unconfined: bool | None = None

    def difference_from(self, other: "Entry") -> str:
        """Say how the data of two runs differ. Return "" if they are the same."""
        if len(self.observed) != len(other.observed):
            return f"one has {len(self.observed)} observations, and the other {len(other.observed)}"
        gaps = np.abs(np.subtract(self.observed, other.observed))
        if gaps.max() > SAME_VALUE * np.abs(self.observed).max():
            at = int(np.argmax(gaps))
            theirs = dict(zip(other.names, other.observed, strict=True))
            value = theirs.get(self.names[at], other.observed[at])
            # It is another value that has changed, and moved this one in the order.
            if value == self.observed[at]:
                pairs = zip(self.names, self.observed, strict=True)
                at = int(np.argmax([abs(theirs.get(name, np.inf) - own) for name, own in pairs]))
                value = theirs.get(self.names[at], other.observed[at])
            return (
                f"{self.names[at]} is {self.observed[at]:.8g} in one, and {value:.8g} in the other"
            )
        own, others = (np.array([p or [np.nan] * 2 for p in e.places]) for e in (self, other))
        moved = np.nan_to_num(np.linalg.norm(own - others, axis=1))
        if moved.any() and moved.max() > SAME_PLACE * np.max(np.nanmax(own, 0) - np.nanmin(own, 0)):
            return f"{self.names[np.argmax(moved)]} is in another place, or coordinate system"
        return ""


def entry_of(result: Result) -> Entry:
    """Return the entry for a result that has an evidence."""
    data = stored_observations(result.data)
    places = np.column_stack([data["x"], data["y"]])
    order: Indices = np.lexsort([*np.nan_to_num(places).T, data["observed"]])
    return Entry(
        observed=data["observed"][order].tolist(),
        names=[
            f"observation {name}" if kind == "value" else name
            for kind, name in zip(data["kind"][order], data["label"][order].tolist(), strict=True)
        ],
        places=[None if np.isnan(place).any() else place.tolist() for place in places[order]],
        evidence=result.summary["evidence"],
        validations={
            key: result.summary[key]
            | {"terms": np.asarray(result.data[f"{key}/elpd"])[order].tolist()}
            for key in ("loo", "kfold")
            if key in result.data and result.summary[key]["elpd"] is not None
        },
        predictions={
            name: {key: row[key] for key in KEPT_COLUMNS if row.get(key) is not None}
            | {"quantiles": np.quantile(values, ndtr(NORMAL_SCORES)).tolist()}
            for name, row, values in _quantities(result)
            if None not in (row["mean"], row["stderr"], row["sd"])
        },
        level=result.summary["level"],
        doubted=bool(result.warnings),
        is_unconfined="flow" in result.data["site"].attrs if "site" in result.data else None,
    )


def _quantities(result: Result) -> Iterator[tuple[str, dict[str, Any], Array]]:
    """Yield each quantity's name, summary and draws.

    A field's coefficients are left out, since they mean something else in another basis.
    """
    for kind, rows in result.predictions.items():
        values = np.asarray(result.data[f"predictions/{kind}"])
        for at, (name, row) in enumerate(rows.items()):
            yield f"{kind} {name}", row, values[..., at]
    logs = {f"log_{name}" for name in result.predictions.get("unknown", ())}
    for at, (name, row) in enumerate(theta_rows(result).items()):
        if not ("maps" in result.data and is_coefficient(name)) and name not in logs:
            yield name, row, result.draws[..., at]
