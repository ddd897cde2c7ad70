"""This reads a study file: the experiment, and the ways in which it is to be varied."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from aquifer.base import InputError
from aquifer.config.explain import explain
from aquifer.config.methods import estimator_options
from aquifer.config.readers.frames import as_files
from aquifer.config.schema.estimator import EstimatorSection
from aquifer.config.settings import is_object, override, read_table, with_paths_from
from aquifer.studies.schema import Estimator, StudyFile, StudySection
from stein_cf.io import read_text

MOST_RUNS = 100_000
DRAWS_KEY = "sampler.draws"
# These keys hold further keys. A table at any other key is a value, such as a prior on a number.
SECTION_KEY = re.compile(r"[^.]+|(boundary|state)\.[^.]+|sources\.wells(\.[^.]+)?")


@dataclass(frozen=True)
class Choice:
    """This is one place on an axis: what the table shows for it, and the keys that it sets."""

    label: str | float
    changes: dict[str, Any]


@dataclass(frozen=True)
class Design:
    """A design has the experiment's `table`, its axes by name, and the `text` that gave them.

    `files` has the contents of any tables that were given as objects.
    """

    study: StudySection
    table: dict[str, Any]
    axes: dict[str, list[Choice]]
    text: str
    files: dict[str, bytes]


def read_design(path: Path | None, overrides: Mapping[str, Any]) -> Design:
    """Read a study. Every file gets its whole path, so that it has the same name on any worker."""
    here = Path.cwd()
    overrides, files = as_files(overrides, here)
    own = read_table(path, path.parent.absolute()) if path else {}
    given = {"study": own.pop("study", {})}
    for key in (key for key in overrides if key.split(".")[0] == "study"):
        override(given, key, overrides[key])
    try:
        study = StudyFile.model_validate(given).study
    except ValidationError as error:
        raise InputError(explain(error, given, path, overrides, StudyFile)) from None

    def home(key: str) -> Path:
        overridden = any(f"study.{key}.".startswith(f"{each}.") for each in overrides)
        return here if overridden or not path else path.parent.absolute()

    loaded = [_with_own_loaded(each, home("estimators")) for each in study.estimators]
    study = study.model_copy(update={"estimators": loaded})
    table = own
    if study.experiment:
        base = home("experiment") / study.experiment
        table = read_table(base, base.parent)
        for key, value in _entries(own):
            override(table, key, value)
    axes = {}
    if study.cases:
        axes["case"] = [
            Choice(
                name,
                {k: with_paths_from(v, home(f"cases.{name}.{k}"), k) for k, v in _entries(case)},
            )
            for name, case in study.cases.items()
        ]
    for key, values in _lists(study.grid):
        axes[key] = _axis(key, values, home(f"grid.{key}"))
    for key in (key for key in overrides if key.split(".")[0] != "study"):
        if any(key in choice.changes for axis in axes.values() for choice in axis):
            raise InputError(
                f"the study varies {key}, so it cannot be set; set study.grid.{key} to a list, or "
                "edit the cases"
            )
        override(table, key, overrides[key])
    if (runs := study.replicates * prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"the study has {runs:,} runs; the limit is {MOST_RUNS:,}")
    lines = [
        read_text(path) if path else "",
        *(f"# Set: {k} = {_as_text(v)}" for k, v in overrides.items()),
    ]
    return Design(study, with_paths_from(table, here), axes, "\n".join(lines).strip(), files)


def _with_own_loaded(estimator: Estimator, folder: Path) -> Estimator:
    """Load an estimator's own functions, so that they travel to the workers with their text."""
    if not estimator.own_keys:
        return estimator
    section = EstimatorSection(**with_paths_from(estimator.options, folder, "estimator"))
    return Estimator(**estimator_options(section, "study.estimators"), name=estimator.name)


def _entries(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a table's values, each under its dotted key."""
    for name, value in table.items():
        if isinstance(value, dict) and SECTION_KEY.fullmatch(prefix + name):
            yield from _entries(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _lists(grid: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Yield the grid's lists, whether or not their keys were written in quotes."""
    for name, value in grid.items():
        if isinstance(value, dict):
            yield from _lists(value, f"{prefix}{name}.")
        elif isinstance(value, list) and value:
            yield f"{prefix}{name}", value
        else:
            raise InputError(
                f"study.grid.{prefix}{name} is {value!r}; list the values to try, in brackets"
            )


def _axis(key: str, values: list[Any], folder: Path) -> list[Choice]:
    numbers = all(type(value) in (int, float) for value in values)
    labels: list[Any] = values if numbers else list(map(_as_text, values))
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise InputError(
            f"study.grid.{key} lists {repeated[0]} twice; for repeats set study.replicates, and to "
            "name functions or posteriors use study.cases"
        )
    pairs = zip(labels, values, strict=True)
    return [Choice(label, {key: with_paths_from(value, folder, key)}) for label, value in pairs]


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_as_text(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_as_text, value)) + "]"
    return getattr(value, "__name__", type(value).__name__) if is_object(value) else str(value)
