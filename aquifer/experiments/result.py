"""The result of a run, in memory and on disk."""

import json
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aquifer.base import Array, InputError
from aquifer.experiments.files import check_writable, replacing
from aquifer.experiments.settings import check_version
from stein_cf.tables import read_text, table_text

SUMMARY, POSTERIOR = "summary.json", "posterior.nc"
EXPERIMENT, OBSERVATIONS = "experiment.toml", "observations.csv"
FILES = (SUMMARY, POSTERIOR, EXPERIMENT, OBSERVATIONS)
# Copies of the user's Python files, by the key that names each.
OWN_FILES = {"field.basis": "own_basis.py", "prior.kind": "own_density.py"}


class Result:
    """What a run found. `Experiment.run` and `load_result` make these.

    Attributes
    ----------
    summary
        The contents of ``summary.json``.
    data
        The contents of ``posterior.nc``: ArviZ's groups, and ``maps``.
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
        """Write the summary, the draws, the resolved experiment and the files it reads.

        Raises `InputError` if one of those files exists, unless `overwrite` is true.
        """
        code = {
            name: self.data.attrs[name] for name in OWN_FILES.values() if name in self.data.attrs
        }
        paths = {name: Path(folder) / name for name in (*FILES, *code)}
        check_writable(paths.values(), overwrite=overwrite)
        texts = {
            SUMMARY: json.dumps(self.summary, indent=2, allow_nan=False) + "\n",
            EXPERIMENT: self.data.attrs["experiment"],
            OBSERVATIONS: self._observations_text(),
            **code,
        }
        # No file is moved into place until all have been written.
        with ExitStack() as stack:
            scratch = {name: stack.enter_context(replacing(path)) for name, path in paths.items()}
            self.data.to_netcdf(scratch[POSTERIOR], engine="h5netcdf")
            for name, text in texts.items():
                scratch[name].write_text(text, encoding="utf-8")

    def _observations_text(self) -> str:
        wells, heads = self.data["constant_data"], self.data["observed_data/head"]
        rows = np.column_stack([wells["x"], wells["y"], heads, wells["sd"]])
        return table_text(("x", "y", "head", "sd"), rows)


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
