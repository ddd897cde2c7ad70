"""A `StudyResult` is what a study found, in memory and on disk."""

import json
from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aquifer._support.files import netcdf_bytes, write_together
from aquifer.base import InputError
from aquifer.comparison.compare import Comparison, compare_entries
from aquifer.comparison.entry import Entry
from aquifer.storage.exports import frame_bytes
from aquifer.storage.formats import check_version, is_our_report
from aquifer.storage.result import read_netcdf
from stein_cf.display import Displayed, TextTable

STUDY, STUDY_TABLES = "study.nc", ("table", "errors", "rates")
STUDY_FILES = (STUDY, *(f"{name}.csv" for name in (*STUDY_TABLES, "comparison")))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudyResult(Displayed):
    """This holds all that a study found. `run_study` and `load_study` make these.

    Attributes
    ----------
    table
        A row for each cell, replicate, estimator and quantity.
    errors, rates
        The RMSE over the replicates, and the power of the draws by which it falls.
    maps
        For the first few cells, by name: the posterior mean and sd of log kappa.
    comparisons
        A `Comparison` for each set of cells that have the same data, from their first replicates.
    summary
        The counts of runs, the warnings, the versions, and the study as it was given.

    Examples
    --------
    >>> study.table[["estimator", "draws"]].drop_duplicates().shape
    (4, 2)
    """

    table: pd.DataFrame
    errors: pd.DataFrame
    rates: pd.DataFrame
    maps: dict[str, xr.Dataset]
    summary: dict[str, Any]
    comparisons: list[Comparison] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        """Return failures, and reasons to doubt the rest. Read these first."""
        return self.summary["warnings"]

    def _table(self) -> TextTable:
        rows = [[name, f"{len(getattr(self, name))} rows"] for name in STUDY_TABLES]
        rows.insert(0, ["axes", ", ".join(self.summary["axes"]) or "none"])
        return TextTable(f"A study of {self.summary['runs']} runs", [], rows)


def comparisons_of(entries: dict[str, Any], maps: dict[str, xr.Dataset]) -> list[Comparison]:
    """Compare each set of cells that have the same data, from the entries in their records."""
    groups: list[dict[str, Entry]] = []
    for name, entry in ((name, Entry(**stored)) for name, stored in entries.items()):
        alike = (g for g in groups if not next(iter(g.values())).difference_from(entry))
        if (group := next(alike, None)) is None:
            groups.append(group := {})
        group[name] = entry
    return [
        compare_entries(group, {name: maps[name] for name in group if name in maps}, {})
        for group in groups
        if len(group) > 1
    ]


def write_study(result: StudyResult, folder: Path) -> None:
    """Write a study's files. ``study.nc`` holds it all, so a reader needs no second file."""
    frames = {name: getattr(result, name) for name in STUDY_TABLES}
    groups = {
        name: _dataset(frame, f"{name}_row".removeprefix("table_"))
        for name, frame in frames.items()
    }
    for number, (name, maps) in enumerate(result.maps.items(), start=1):
        groups[f"maps/{number}"] = maps.assign_attrs(cell=name)
    tree = xr.DataTree.from_dict(
        {"/" if name == "table" else name: g for name, g in groups.items()}
    )
    tree.attrs.update(
        format_version=result.summary["format_version"], summary=json.dumps(result.summary)
    )
    if result.comparisons:
        entries = {n: asdict(e) for each in result.comparisons for n, e in each._entries.items()}
        tree.attrs["entries"] = json.dumps(entries)
        tables = [each.table.assign(data=n) for n, each in enumerate(result.comparisons, start=1)]
        frames["comparison"] = pd.concat(tables).reset_index(names="cell")
    contents = {folder / STUDY: netcdf_bytes(tree)}
    for name, frame in frames.items():
        contents[folder / f"{name}.csv"] = frame_bytes(frame)
    write_together(contents)
    if not result.comparisons and is_studys_file(stale := folder / "comparison.csv"):
        stale.unlink()


def is_studys_file(path: Path) -> bool:
    """Tell by its contents whether a study wrote this table, page or netCDF file."""
    if not path.is_file():
        return False
    if path.suffix == ".csv":
        with path.open("rb") as file:
            titles = file.readline(10_000).decode("utf-8-sig", "replace").strip().split(",")
        return titles[0] == "cell" and bool({"estimator", "log_evidence"} & set(titles))
    return path.name == STUDY or is_our_report(path)


def load_study(folder: str | PathLike[str]) -> StudyResult:
    """Read what `run_study` or ``aquifer study`` wrote.

    Raises `InputError` if the file is missing or damaged, or comes from a later release.

    Examples
    --------
    >>> aq.load_study(study_folder).summary["runs"]
    4
    """
    path = Path(folder) / STUDY
    try:
        tree = read_netcdf(path)
        check_version(tree.attrs["format_version"], path)
        nodes = tree["maps"].children if "maps" in tree.children else {}
        maps = {nodes[n].attrs["cell"]: nodes[n].to_dataset() for n in sorted(nodes, key=int)}
        return StudyResult(
            table=_frame(tree),
            errors=_frame(tree.children["errors"]),
            rates=_frame(tree.children["rates"]),
            maps=maps,
            comparisons=comparisons_of(json.loads(tree.attrs.get("entries", "{}")), maps),
            summary=json.loads(tree.attrs["summary"]),
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: missing, damaged or not a study ({error}). Running the study again writes "
            "it from the finished work"
        ) from None


def _dataset(frame: pd.DataFrame, axis: str) -> xr.Dataset:
    """Turn a table into a dataset.

    Text is held as objects, so that it is not padded to one width.
    """
    variables = {}
    for name, column in frame.items():
        values: Any = column.to_numpy() if len(column) else np.empty(0)
        if values.dtype == object:
            values = np.array([str(text).replace("\0", "") for text in values], object)
        variables[str(name).replace("/", "_")] = axis, values, {"long_name": name}
    return xr.Dataset(variables)


def _frame(node: xr.DataTree) -> pd.DataFrame:
    return pd.DataFrame({each.attrs["long_name"]: each.values for each in node.data_vars.values()})
