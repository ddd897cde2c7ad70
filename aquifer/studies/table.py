"""A study's table has a row for each cell, replicate, estimator and quantity."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aquifer.comparison.compare import MOST_COMPARED
from aquifer.studies.cells import Cell, StudyGrid
from aquifer.studies.records import Records
from aquifer.studies.schema import Estimator
from aquifer.studies.tasks import BEST, Tasks, record_name
from aquifer.studies.work import ESTIMATORS_REVISION, Record

COLUMN_TYPES = {
    **{"replicate": int, "sampler_seed": int, "estimator": str, "quantity": str, "kind": str},
    **dict.fromkeys(("draws", "mean", "stderr", "sampling_error", "correction"), float),
    **dict.fromkeys(("reference", "reference_error", "error", "sd", "lower", "upper"), float),
    **dict.fromkeys(("truth", "rhat", "ess", "solves"), float),
    **{"inputs_hash": str, "warnings": str, "failure": str},
}
MOST_MAPS = 12


@dataclass
class Collected:
    """This holds the table, and what was seen while reading the records.

    Attributes
    ----------
    maps, data
        For the first few problems, by the name of a cell: the maps, and a hash of the heads.
    entries
        For the same problems, what a comparison needs, or None for a record of an earlier release.
    reference_warnings
        By the name of a reference's record: its failure or its warnings.
    notes
        How the files were read, each text once.
    outdated
        The number of runs that keep estimates from an earlier revision of the estimators.
    """

    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    maps: dict[str, xr.Dataset] = field(default_factory=dict)
    data: dict[str, str] = field(default_factory=dict)
    entries: dict[str, Record | None] = field(default_factory=dict)
    reference_warnings: dict[str, str] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    outdated: int = 0


def collect(grid: StudyGrid, tasks: Tasks, records: Records) -> Collected:
    study = grid.design.study
    found = Collected()
    seen = set[str]()
    columns: dict[str, list[Any]] = {
        name: [] for name in ("cell", *grid.design.axes, *COLUMN_TYPES)
    }
    for group in grid:
        longest: Record = {"draws": 0}
        for cell in group:
            name = tasks.reference_name(cell)
            reference = records.read(name) if name else {}
            if name and (trouble := reference.get("failure") or " ".join(reference["warnings"])):
                found.reference_warnings.setdefault(
                    name, f"The reference for {cell.name}: {trouble}"
                )
            for replicate in range(1, study.replicates + 1):
                record = records.read(record_name(cell, replicate)) if cell.inputs else {}
                seed = cell.seed(replicate) if cell.inputs else 0
                shared = {
                    "cell": cell.name,
                    **cell.labels,
                    "replicate": replicate,
                    "sampler_seed": seed,
                }
                found.outdated += any(_is_outdated(record, each) for each in study.estimators)
                for estimator in study.estimators:
                    for row in _rows(cell, record, estimator, reference):
                        row |= shared | {"estimator": estimator.label}
                        for key, values in columns.items():
                            values.append(
                                row.get(key, "" if COLUMN_TYPES.get(key) is str else None)
                            )
                found.notes |= dict.fromkeys(record.get("notes", []))
                if replicate == 1 and record.get("draws", 0) > longest["draws"]:
                    longest = record | {"problem": cell.problem}
        if not longest["draws"] or longest["problem"] in seen:
            continue
        seen.add(longest["problem"])
        if len(seen) <= MOST_COMPARED:
            found.entries[group[0].name] = longest.get("entry")
        if "maps" in longest and len(found.maps) < MOST_MAPS:
            found.maps[group[0].name] = xr.Dataset.from_dict(longest["maps"])
            found.data[group[0].name] = longest["data"]
    numbers: dict[str, Any] = {
        key: np.array(columns[key], kind) for key, kind in COLUMN_TYPES.items() if kind is not str
    }
    found.table = pd.DataFrame(columns | numbers)
    return found


def _is_outdated(record: Record, estimator: Estimator) -> bool:
    found = record.get("estimates", {}).get(estimator.key, {})
    return (
        estimator.method != "mc"
        and "means" in found
        and found.get("revision", 1) < ESTIMATORS_REVISION
    )


def _rows(cell: Cell, record: Record, estimator: Estimator, reference: Record) -> Iterator[Record]:
    """Yield a run's rows of the table.

    A reference is on the cell's own solver, so the error is taken before the correction.

    A run to a target picks its own solver. For that, both are corrected.
    """
    found = record.get("estimates", {}).get(estimator.key, {})
    if "means" not in found:
        yield {"failure": cell.fault or found.get("failure") or record.get("failure", "not run")}
        return
    corrected = bool(cell.inputs and cell.inputs.settings.sampler.target_error)
    exact = dict(_means(reference, BEST))
    warnings = " ".join(dict.fromkeys([*record["warnings"], *found["warnings"]]))
    for number, (name, row) in enumerate(_means(record, estimator)):
        keys = ("mean", "stderr") if corrected else ("uncorrected", "sampling_error")
        if name in exact:
            row["reference"], row["reference_error"] = (exact[name][key] for key in keys)
            row["error"] = row[keys[0]] - row["reference"]
        yield row | {
            "quantity": name,
            "kind": "unknown" if number < record["unknowns"] else "prediction",
            "draws": record["draws"],
            "solves": record["solves"],
            "inputs_hash": record["inputs_hash"],
            "warnings": warnings,
        }


def _means(record: Record, estimator: Estimator) -> Iterator[tuple[str, Record]]:
    means = record.get("estimates", {}).get(estimator.key, {}).get("means", [])
    for (name, row), (mean, error) in zip(
        record.get("quantities", {}).items(), means, strict=False
    ):
        yield (
            name,
            row
            | {
                "uncorrected": mean,
                "sampling_error": error,
                "mean": mean + (row["correction"] or 0),
                "stderr": math.hypot(error, row["solver_error"] or 0),
            },
        )
