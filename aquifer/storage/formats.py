"""Here are the version of what we store, and the names of a result's files."""

import re
from pathlib import Path

import numpy as np

from aquifer.base import InputError

FORMAT_VERSION = 1  # Experiment files and stored results both carry this version.

SUMMARY = "summary.json"
POSTERIOR = "posterior.nc"
MAPS = "maps.nc"
EXPERIMENT = "experiment.toml"
OBSERVATIONS = "observations.csv"
COVARIANCE = "noise_covariance.csv"
PREDICTIONS = "predictions.csv"
RESIDUALS = "residuals.csv"
READINGS = "state_residuals.csv"
LEFT_OUT = "left_out.csv"
KFOLD = "kfold.csv"
MAP_TABLE = "maps.csv"
GEOTIFFS = tuple(
    f"{name}{part}.tif"
    for name in ("head", "log10_transmissivity", "log10_conductivity")
    for part in ("", "_sd")
) + tuple(f"probability_{number}{part}.tif" for number in range(1, 5) for part in ("", "_stderr"))
TABLES = (OBSERVATIONS, PREDICTIONS, RESIDUALS, READINGS, LEFT_OUT, KFOLD, MAP_TABLE)
FILES = (SUMMARY, POSTERIOR, MAPS, EXPERIMENT, *TABLES, *GEOTIFFS)
# These are the names of the copies of the user's files, which a result keeps as attributes.
COPIES = re.compile(
    r"own_\w+\.py|(domain|zones)\.geojson|(\w+_grid|(state|transient)_\d+|noise_covariance)\.csv"
)
# A summary has this key if its run stopped, or has not yet gone on, after the estimates of theta.
ONLY_ESTIMATES = "only_estimates"
REPORT = "report.html"
CHECKPOINT = "checkpoint"
MANIFEST = "run.json"


def check_version(version: object, path: Path | None) -> None:
    """Refuse a file from a later release, rather than misread it."""
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade aquifer-uq"
        )


def is_input(name: str) -> bool:
    """Tell whether a result's file is its copy of something that the run read."""
    return name in (EXPERIMENT, OBSERVATIONS) or bool(COPIES.fullmatch(name))


def is_our_report(path: Path) -> bool:
    """Tell by its last lines whether a page is a report that some release of aquifer wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as page:
        page.seek(max(path.stat().st_size - 200, 0))
        return b"<p>Made by aquifer " in page.read()
