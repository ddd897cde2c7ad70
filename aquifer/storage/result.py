"""A `Result` is what a run found, in memory and on disk."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

import stein_cf
from aquifer._support.arguments import check_kind
from aquifer._support.files import check_writable, netcdf_bytes, write_together
from aquifer._support.lazy import xr
from aquifer.base import Array, InputError
from aquifer.storage.earlier import upgrade_result
from aquifer.storage.exports import table_texts
from aquifer.storage.folders import lock_folder
from aquifer.storage.formats import (
    CHECKPOINT,
    COPIES,
    EXPERIMENT,
    FILES,
    MANIFEST,
    MAPS,
    ONLY_ESTIMATES,
    POSTERIOR,
    SUMMARY,
    check_version,
    is_input,
    is_our_report,
)
from aquifer.storage.groups import AnyGroups
from aquifer.storage.rasters import cf_maps, chief_layers, geotiffs, site_attributes
from aquifer.storage.reestimate import NO_SCORES, correct_for_solver, reestimate, stored_bounds
from stein_cf.display import Displayed, TextTable
from stein_cf.io import read_text
from stein_cf.result import with_error


class Means(dict[str, dict[str, Any]]):
    """This is a dictionary of rows, by name, that a notebook shows as a table.

    `Result` gives these.

    Examples
    --------
    >>> sorted(result.estimates["theta_1"])[:3]
    ['correction', 'ess', 'lower']
    """

    def _table(self, caption: str = "") -> TextTable:
        titles = ["", "mean", "Monte Carlo"]
        rows = [
            [
                name,
                with_error(row["mean"], row["stderr"]),
                with_error(row["mc_mean"], row["mc_stderr"]),
            ]
            for name, row in self.items()
        ]
        if all("sd" in row for row in self.values()):
            titles.append("sd")
            for cells, row in zip(rows, self.values(), strict=True):
                cells.append(f"{row['sd']:#.3g}")
        return TextTable(caption, titles, rows)

    def _repr_html_(self) -> str:
        return self._table().html()


class Result(Displayed):
    """A result holds all that a run found. `sample`, `Experiment.run` and `load_result` make these.

    Attributes
    ----------
    summary
        The contents of ``summary.json``.
    data
        The contents of ``posterior.nc``: ArviZ's groups, and ``bounds``, ``maps``, ``fit``,
        ``loo`` and ``site``.

    Examples
    --------
    >>> result.draws.shape
    (4, 100, 3)
    >>> list(result.estimates)
    ['theta_1', 'theta_2', 'theta_3']
    """

    # Questions about a finished run need its model. A fresh result has its posterior, what was
    # predicted, and any doubts about those. One that was loaded builds them on demand, from its
    # folder and these overrides.
    _made_from: Any = None
    _folder = Path()
    _overrides: Mapping[str, Any] = MappingProxyType({})

    def __init__(self, summary: dict[str, Any], data: xr.DataTree, inputs: dict[str, str]) -> None:
        self.summary = summary
        self.data = data
        self.data.attrs.update(format_version=summary["format_version"], **inputs)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the model out of a pickle, since the user's own may be impossible to send."""
        return {key: vars(self)[key] for key in ("summary", "data", "_folder") if key in vars(self)}

    @property
    def estimates(self) -> Means:
        """Return a row for each unknown, with its "mean", "stderr", "mc_mean", "sd" and more.

        With transient states, rows such as "transmissivity" and "storativity" follow theta's own.
        """
        return Means(self.summary["estimates"])

    @property
    def variances(self) -> Means:
        """Return rows like the `estimates`, in which each "mean" is a posterior variance."""
        return Means(self.summary["variances"])

    @property
    def predictions(self) -> dict[str, Means]:
        """Return a table for each kind, such as "head", with a "mean", a "lower" and more."""
        return {kind: Means(rows) for kind, rows in self.summary.get("predictions", {}).items()}

    @property
    def evidence(self) -> dict[str, Any]:
        """Return the "log_evidence", with its "stderr" and its own "warnings"."""
        return self.summary.get("evidence", {})

    @property
    def loo(self) -> dict[str, Any]:
        """Return the totals of leave-one-out: "elpd", "stderr", "coverage" and "warnings".

        `data` has the rows.
        """
        return self.summary.get("loo", {})

    @property
    def warnings(self) -> list[str]:
        """Return reasons to doubt the estimates, each with what to do. Read these first."""
        return self.summary["warnings"]

    @property
    def draws(self) -> Array:
        """Return the draws of theta, as (chains, draws, d), with repeats included."""
        return np.asarray(self.data["posterior/theta"])

    @property
    def scores(self) -> Array:
        """Return the gradient of the log posterior at each draw.

        Raises `InputError` if it had none.
        """
        if not self._has_scores:
            raise InputError(NO_SCORES)
        return np.asarray(self.data["sample_stats/score"])

    @property
    def _has_scores(self) -> bool:
        return "score" in self.data["sample_stats"]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """Return the lower and upper bounds of theta, as `stein_cf.estimate` takes them."""
        return stored_bounds(self.data)

    def estimate(self, kind: str | None = None, **options: Any) -> stein_cf.Estimate:
        """Estimate the posterior means again from the stored draws, with no solves.

        Each mean is corrected for the solver as the run's was, and its error includes the solver's.

        Parameters
        ----------
        kind
            A kind of prediction, such as ``"head"``. By default, theta.
        **options
            Those of `stein_cf.estimate`, such as ``method="zv"`` or ``kernel="gaussian"``.

        Examples
        --------
        >>> result.estimate(method="zv", order=1).mean.shape
        (3,)
        """
        if kind is not None and kind not in self.predictions:
            known = ", ".join(self.predictions) or "none"
            raise InputError(f"there are no predictions of kind {kind!r}; the result has {known}")
        rows = self.predictions[kind] if kind else theta_rows(self)
        return correct_for_solver(reestimate(self.data, kind, list(rows), options), rows)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the summary, the draws, the tables, the resolved experiment and the files it reads.

        Raises `InputError` if one of those files exists, unless `overwrite` is true.

        Examples
        --------
        >>> result.save("kept")
        >>> Path("kept/summary.json").exists()
        True
        """
        folder = Path(folder)
        files = result_files(self)
        # Only a folder with a checkpoint can have a run at work in it.
        with lock_folder(folder) if (folder / CHECKPOINT).exists() else nullcontext():
            check_writable([folder / name for name in files], overwrite=overwrite)
            write_result(folder, files)

    def _table(self) -> TextTable:
        chains, length, _ = self.draws.shape
        caption = f"Posterior means, from {chains} chains of {length} draws"
        return Means(self.summary["estimates"])._table(caption).shortened()


Stored = Result | str | PathLike[str]  # This is a result, or its folder.


def theta_rows(result: Result) -> Means:
    """Return the estimates of theta's own entries, without the values that are derived from it."""
    return Means(list(result.estimates.items())[: result.draws.shape[-1]])


def derived_rows(result: Result) -> Means:
    return Means(list(result.estimates.items())[result.draws.shape[-1] :])


def as_result(given: Stored) -> Result:
    """Return a whole result, for a use that needs more than its estimates."""
    result = load_result(given) if isinstance(given, str | PathLike) else given
    check_kind("a run", result, Result, "a Result, or the folder of one")
    if ONLY_ESTIMATES in result.summary:
        raise InputError(
            "this run has only its estimates so far. To make the rest, with no new sampling, use "
            f"`aquifer resume {given if isinstance(given, str | PathLike) else result._folder}`"
        )
    return result


def result_texts(result: Result) -> dict[str, str]:
    """Return the experiment, the tables and the copies of the user's files, by their names."""
    return texts_of(result.summary, result.data, result.data.attrs)


def texts_of(summary: dict[str, Any], data: AnyGroups, attributes: Mapping) -> dict[str, str]:
    return {
        EXPERIMENT: attributes["experiment"],
        **table_texts(summary, data),
        **{str(k): text for k, text in attributes.items() if COPIES.fullmatch(str(k))},
    }


def summary_text(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def result_files(result: Result) -> dict[str, bytes]:
    """Return the contents of each file, by its name, with the summary first.

    The draws' file holds the summary too, so that a reader never mixes two results, even while one
    is replacing the other.
    """
    data = result.data.copy()
    texts = {SUMMARY: summary_text(result.summary)}
    texts |= result_texts(result)
    data.attrs["summary"] = texts[SUMMARY]
    files = {name: text.encode() for name, text in texts.items()} | {POSTERIOR: netcdf_bytes(data)}
    if "maps" in data:
        maps, site = data["maps"].to_dataset(), site_attributes(data)
        files[MAPS] = netcdf_bytes(cf_maps(maps, site))
        files |= geotiffs(chief_layers(maps, site), site)
    return files


def write_result(folder: Path, files: dict[str, bytes]) -> None:
    """Write a result's files, and remove those of an earlier result that the new one lacks.

    A file is removed only if it holds exactly what that result wrote, so a user's file never is.
    """
    left_over = [name for name in FILES if name not in files and (folder / name).is_file()]
    earlier = _files_of_result_in(folder) if left_over else {}
    write_together({folder / name: data for name, data in files.items()})
    for name in left_over:
        if (folder / name).read_bytes() == earlier.get(name):
            (folder / name).unlink()


def foreign_files(folder: Path, names: list[str]) -> list[Path]:
    """Return those of these files that exist, and are not part of the result in the folder."""
    present = [folder / name for name in names if (folder / name).exists()]
    ours = _files_of_result_in(folder) if present else {}
    if ours and ONLY_ESTIMATES in json.loads(ours[SUMMARY]):
        # The user may have edited its copies of the inputs, which are then no longer ours.
        inputs = [path for path in present if path.name in ours and is_input(path.name)]
        if edited := [path for path in inputs if path.read_bytes() != ours[path.name]]:
            return edited
    return [path for path in present if not (path.name in ours or is_our_report(path))]


def _files_of_result_in(folder: Path) -> dict[str, bytes]:
    """Return what a folder's result wrote. A first result is known even without its summary."""
    with suppress(InputError, OSError, ValueError, KeyError):
        if (folder / SUMMARY).exists():
            return result_files(load_result(folder))
        data = read_netcdf(folder / POSTERIOR)
        if ONLY_ESTIMATES in (summary := json.loads(data.attrs.pop("summary"))):
            return result_files(Result(summary, data, {}))
    return {}


def read_netcdf(path: Path) -> xr.DataTree:
    """Read a netCDF file through one handle, which stays whole even if the file is replaced
    meanwhile.
    """
    with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as stored:
        return stored.load()


def load_result(
    folder: str | PathLike[str], *, overrides: Mapping[str, Any] | None = None
) -> Result:
    """Read a result that `Result.save` or ``aquifer run`` wrote.

    Raises `InputError` if a file is missing or damaged, or comes from a later release. None of
    the user's code is run.

    `scenario` and the other questions about a run build its model again. For those, `overrides`
    must give again whatever was given as an object, as in ``{"posterior": posterior}``.

    Examples
    --------
    >>> result.save("stored")
    >>> aq.load_result("stored").summary == result.summary
    True
    """
    path = Path(folder) / SUMMARY
    if not path.exists() and (Path(folder) / CHECKPOINT / MANIFEST).exists():
        raise InputError(
            f"the run in {folder} has not finished; wait for it, or if it was interrupted, go on "
            f"with `aquifer resume {folder}`"
        )
    text = read_text(path)
    try:
        summary = json.loads(text)
        check_version(summary["format_version"], path)
        path = Path(folder) / POSTERIOR
        data = read_netcdf(path)
        if "summary" in data.attrs:
            summary = json.loads(data.attrs.pop("summary"))
        upgrade_result(summary, data)
        result = Result(summary, data, {"experiment": data.attrs["experiment"]})
        result._folder, result._overrides = Path(folder).absolute(), dict(overrides or {})
        return result
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: missing, damaged or not an aquifer result: {error}") from None
