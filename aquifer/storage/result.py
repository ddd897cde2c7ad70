"""The result of a run, in memory and on disk."""

import json
import re
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import stein_cf
from aquifer._support.files import check_writable, netcdf_bytes, write_together
from aquifer.base import Array, InputError
from aquifer.config.settings import check_version
from aquifer.storage.exports import TABLES, table_texts
from aquifer.storage.folders import locked
from aquifer.storage.manifest import CHECKPOINT, MANIFEST
from aquifer.storage.reestimate import corrected, reestimate
from stein_cf.display import Displayed, TextTable
from stein_cf.io.sheets import read_text
from stein_cf.result import with_error

SUMMARY, POSTERIOR, MAPS, EXPERIMENT = "summary.json", "posterior.nc", "maps.nc", "experiment.toml"
FILES = (SUMMARY, POSTERIOR, MAPS, EXPERIMENT, *TABLES)
COPIES = re.compile(r"own_\w+\.py|domain\.geojson")  # Of the user's files, kept as attributes.


class Means(dict[str, dict[str, Any]]):
    """A dictionary of rows, by name, that a notebook shows as a table."""

    def table(self, caption: str = "") -> TextTable:
        spread = all("sd" in row for row in self.values())
        rows = [
            [name, *(with_error(row[f"{by}mean"], row[f"{by}stderr"]) for by in ("", "mc_"))]
            + ([f"{row['sd']:#.3g}"] if spread else [])
            for name, row in self.items()
        ]
        return TextTable(caption, ["", "mean", "Monte Carlo", *["sd"] * spread], rows)

    def _repr_html_(self) -> str:
        return self.table().html()


class Result(Displayed):
    """What a run found. `Experiment.run` and `load_result` make these.

    Attributes
    ----------
    summary
        The contents of ``summary.json``.
    data
        The contents of ``posterior.nc``: ArviZ's groups, and ``maps``, ``fit`` and ``site``.
    """

    def __init__(self, summary: dict[str, Any], data: xr.DataTree, inputs: dict[str, str]) -> None:
        self.summary = summary
        self.data = data
        self.data.attrs.update(format_version=summary["format_version"], **inputs)

    @property
    def estimates(self) -> dict[str, dict[str, Any]]:
        """For "theta_1" and so on: "mean", "stderr", "mc_mean", "mc_stderr", "sd" and more."""
        return Means(self.summary["estimates"])

    @property
    def variances(self) -> dict[str, dict[str, Any]]:
        """Like `estimates`, but each "mean" estimates the coefficient's posterior variance."""
        return Means(self.summary["variances"])

    @property
    def predictions(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By kind, such as "head" or "discharge", then by name: "mean", "lower" and more."""
        return {kind: Means(rows) for kind, rows in self.summary.get("predictions", {}).items()}

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the estimates, each with what to do. Read these first."""
        return self.summary["warnings"]

    @property
    def draws(self) -> Array:
        """Theta, (chains, draws, d), repeats included."""
        return np.asarray(self.data["posterior/theta"])

    @property
    def scores(self) -> Array:
        """The gradient of the log posterior at each draw."""
        return np.asarray(self.data["sample_stats/score"])

    def estimate(self, kind: str | None = None, **options: Any) -> stein_cf.Estimate:
        """Estimate the posterior means again from the stored draws, with no solves.

        Each mean is corrected for the solver as the run's was, and its error includes the solver's.

        Parameters
        ----------
        kind
            A kind of prediction, such as ``"head"``. By default, theta.
        **options
            Those of `stein_cf.estimate`, such as ``method="zv"`` or ``kernel="gaussian"``.
        """
        if kind is not None and kind not in self.predictions:
            known = ", ".join(self.predictions) or "none"
            raise InputError(f"there are no predictions of kind {kind!r}; the result has {known}")
        rows = self.predictions[kind] if kind else self.estimates
        return corrected(reestimate(self.data, kind, list(rows), options), rows)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the summary, the draws, the tables, the resolved experiment and the files it reads.

        Raises `InputError` if one of those files exists, unless `overwrite` is true.
        """
        folder = Path(folder)
        contents = {folder / name: data for name, data in result_files(self).items()}
        check_writable(contents, overwrite=overwrite)
        # Only a folder with a checkpoint can have a run at work in it.
        with locked(folder) if (folder / CHECKPOINT).exists() else nullcontext():
            write_together(contents)

    def _table(self) -> TextTable:
        chains, length, _ = self.draws.shape
        caption = f"Posterior means, from {chains} chains of {length} draws"
        return Means(self.summary["estimates"]).table(caption).shortened()


def result_files(result: Result) -> dict[str, bytes]:
    """The contents of each file, by its name, with the summary first.

    The draws' file holds the summary too, so that a reader never mixes two results, even while one
    is replacing the other.
    """
    data = result.data.copy()
    texts = {
        SUMMARY: json.dumps(result.summary, indent=2, allow_nan=False) + "\n",
        EXPERIMENT: data.attrs["experiment"],
        **table_texts(result.summary, data),
        **{str(k): text for k, text in data.attrs.items() if COPIES.fullmatch(str(k))},
    }
    data.attrs["summary"] = texts[SUMMARY]
    arrays = {POSTERIOR: netcdf_bytes(data), MAPS: netcdf_bytes(data["maps"].to_dataset())}
    return {name: text.encode() for name, text in texts.items()} | arrays


def read_netcdf(path: Path) -> xr.DataTree:
    """Through one open file, which stays whole even if it is replaced meanwhile."""
    with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as stored:
        return stored.load()


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a result that `Result.save` or ``aquifer run`` wrote.

    Raises `InputError` if a file is missing or damaged, or comes from a later release.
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
        return Result(summary, data, {"experiment": data.attrs["experiment"]})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: missing, damaged or not an aquifer result: {error}") from None
