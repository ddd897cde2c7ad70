"""The result of a run, in memory and on disk."""

import json
import re
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array, InputError
from aquifer.experiments.exports import TABLES, table_texts
from aquifer.experiments.files import check_writable, replacing
from aquifer.experiments.settings import check_version
from stein_cf.sheets import read_text

SUMMARY, POSTERIOR, MAPS, EXPERIMENT = "summary.json", "posterior.nc", "maps.nc", "experiment.toml"
FILES = (SUMMARY, POSTERIOR, MAPS, EXPERIMENT, *TABLES)
COPIES = re.compile(r"own_\w+\.py|domain\.geojson")  # Of the user's files, kept as attributes.


class Result:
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
        return self.summary["estimates"]

    @property
    def variances(self) -> dict[str, dict[str, Any]]:
        """Like `estimates`, but each "mean" estimates the coefficient's posterior variance."""
        return self.summary["variances"]

    @property
    def predictions(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By kind, such as "head" or "discharge", then by name: "mean", "lower" and more."""
        return self.summary.get("predictions", {})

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

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the summary, the draws, the tables, the resolved experiment and the files it reads.

        Raises `InputError` if one of those files exists, unless `overwrite` is true.
        """
        texts = {
            SUMMARY: json.dumps(self.summary, indent=2, allow_nan=False) + "\n",
            EXPERIMENT: self.data.attrs["experiment"],
            **table_texts(self.summary, self.data),
            **{str(k): text for k, text in self.data.attrs.items() if COPIES.fullmatch(str(k))},
        }
        paths = {name: Path(folder) / name for name in (*texts, POSTERIOR, MAPS)}
        check_writable(paths.values(), overwrite=overwrite)
        # No file is moved into place until all have been written.
        with ExitStack() as stack:
            scratch = {name: stack.enter_context(replacing(path)) for name, path in paths.items()}
            self.data.to_netcdf(scratch[POSTERIOR], engine="h5netcdf")
            self.data["maps"].to_dataset().to_netcdf(scratch[MAPS], engine="h5netcdf")
            for name, text in texts.items():
                scratch[name].write_text(text, encoding="utf-8")


def load_result(folder: str | PathLike[str]) -> Result:
    """Read a result that `Result.save` or ``aquifer run`` wrote.

    Raises `InputError` if a file is missing or damaged, or comes from a later release.
    """
    path = Path(folder) / SUMMARY
    text = read_text(path)
    try:
        summary = json.loads(text)
        check_version(summary["format_version"], path)
        path = Path(folder) / POSTERIOR
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            data = stored.load()
        return Result(summary, data, {"experiment": data.attrs["experiment"]})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: missing, damaged or not an aquifer result: {error}") from None
