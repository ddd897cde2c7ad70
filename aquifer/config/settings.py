"""This reads experiment files, and changes their keys."""

import re
import tomllib
from collections.abc import Callable, Mapping
from operator import attrgetter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from aquifer.base import InputError
from aquifer.config.explain import explain
from aquifer.config.readers.layers import WKT, split_picks
from aquifer.config.schema.experiment import Settings
from aquifer.config.schema.prior import IN_FILE, OBJECT
from aquifer.inversion.posterior import Posterior
from aquifer.priors.geostatistics.covariance import is_model
from aquifer.sampling.kernels.kernel import Kernel
from aquifer.storage.formats import FORMAT_VERSION, check_version
from stein_cf.io import read_text

VARYING_KEYS = ("flow.bottom", "flow.top", "flow.storativity", "sources.recharge", "field.mean")
# At these keys, text is the name of a file. At the `CODE_KEYS` it may be "file.py:name".
FILE_KEYS = (
    *("domain.outline", "domain.holes", "boundary.region", "sources.wells"),
    *("observations.file", "observations.points", "observations.permeabilities"),
    *("predictions.points", "field.points", "field.zones"),
    *("domain.cells", "observations.covariance"),
    *("boundary.line", "boundary.area", "state.file", "state.points", "predictions.paths"),
    *("transient.file", "transient.points", "predictions.forecasts.points"),
    *(f"{key}{part}" for key in VARYING_KEYS for part in ("", ".file", ".zones")),
)
CODE_KEYS = (
    *("posterior", "field.basis", "field.covariance", "prior.kind", "predictions.functions"),
    *("observations.likelihood", "sampler.kind"),
    *("estimator.method", "estimator.kernel", "estimator.boundary"),
)
TITLE_KEYS = re.compile(r"observations\.(sheet|period|columns\.\w+)|transient\..+\.start")


def read_settings(
    path: Path | None, overrides: Mapping[str, Any], folder: Path | None = None
) -> Settings:
    """Read a file and apply overrides, given as {"section.key": value}.

    A path in the file is relative to `folder`, which by default is the file's own. A path in an
    override is relative to the working directory.
    """
    return settings_from(read_table(path, folder or path.parent) if path else {}, path, overrides)


def read_table(path: Path, folder: Path) -> dict[str, Any]:
    """Read a TOML file, and make the names of its files start from `folder`."""
    try:
        table = with_paths_from(tomllib.loads(read_text(path)), folder)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        message = f"{path}: not valid TOML: {error}"
        if re.search(r"hex value|Unescaped '\\'|scalar value", message):
            message += (
                ". In double quotes a backslash starts an escape, so write a Windows path in "
                "single quotes, as in 'C:\\Users\\wells.csv', or with forward slashes"
            )
        raise InputError(message) from None
    check_version(table.get("format_version", FORMAT_VERSION), path)
    return table


def settings_from(
    table: dict[str, Any], path: Path | None, overrides: Mapping[str, Any]
) -> Settings:
    """Apply overrides to a copy of a table from the file at `path`, and check the result."""
    if "study" in table:
        raise InputError(f"{path} describes a study; run it with `aquifer study {path}`")
    table = _plain(table)
    for key, value in overrides.items():
        override(table, key, value)
    try:
        return Settings.model_validate(table)
    except ValidationError as error:
        raise InputError(explain(error, table, path, overrides, Settings)) from None


def with_key(settings: Settings, key: str, value: Any) -> Settings:
    """Return the same settings with one key changed, such as "sampler.draws"."""
    section, _, name = key.rpartition(".")
    if not section:
        return settings.model_copy(update={name: value})
    inner = getattr(settings, section).model_copy(update={name: value})
    return settings.model_copy(update={section: inner})


def plain_table(
    settings: Settings, named: Callable[[Any], str] = lambda function: OBJECT, **options: Any
) -> dict[str, Any]:
    """Return the settings as plain data.

    Anything given as an object is replaced by `named` of it.
    """

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(plain, value))
        return named(value) if is_object(value) else value

    for key in CODE_KEYS:
        value = attrgetter(key)(settings)
        if (text := plain(value)) != value:
            settings = with_key(settings, key, text)
    return settings.model_dump(**options)


def is_object(value: Any) -> bool:
    """Tell whether this is a function, or another object that no file can hold."""
    return callable(value) or is_model(value) or isinstance(value, Posterior | Kernel)


def parse_override(text: str) -> tuple[str, Any]:
    """Split "section.key=value". The value is read as TOML, and failing that as plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: expected section.key=value, such as sampler.draws=2000")
    # This is a Windows path, whose backslashes are not escapes.
    if key in FILE_KEYS and re.fullmatch(r'"[^"]*\\[^"]*"', value):
        return key, value[1:-1].replace("\\\\", "\\")
    # A title such as 2008.10 must not become a number.
    if TITLE_KEYS.fullmatch(key) and not value.startswith(("'", '"')):
        return key, value
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def with_paths_from(value: Any, folder: Path, key: str = "") -> Any:
    """Return the same value, with the names of files starting from `folder`."""
    return with_files(value, lambda name, part: f"{folder / name}{part}", key)


def with_files(value: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """Return the value at `key`, with ``change(file, part)`` in place of each mention of a file.

    The `part` is ":name" for a Python file, "#" and what follows it for a layer, or else empty.
    """
    if isinstance(value, dict):
        return {k: with_files(v, change, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
    if isinstance(value, list):
        return [item if isinstance(item, list) else with_files(item, change, key) for item in value]
    if isinstance(value, str) and key in CODE_KEYS and IN_FILE.fullmatch(value):
        name, _, function = value.rpartition(":")
        return change(str(Path(name)), f":{function}")
    key = re.sub(r"^(boundary|state|transient)\..+\.", r"\1.", key)
    named = isinstance(value, str) and value and key in FILE_KEYS
    if not named or WKT.match(value) or (key, value) == ("boundary.area", "all"):
        return value
    name, picks = split_picks(value)
    return change(str(Path(name)), picks)


def override(table: dict[str, Any], key: str, value: Any) -> None:
    """Set a key. One of a list of tables is picked by its name, or its number from 1."""
    *sections, name = key.split(".")
    if sections[:1] == ["boundary"]:
        table.setdefault(
            "boundary", [each.model_dump(exclude_none=True) for each in Settings().boundary]
        )
    inner: Any = table
    for section in sections:
        if isinstance(inner, dict):
            inner = inner.setdefault(section, {})
        elif isinstance(inner, list):
            tables = [(str(n), each) for n, each in enumerate(inner, 1) if isinstance(each, dict)]
            inner = next((each for n, each in tables if section in (n, each.get("name"))), None)
            if inner is None:
                raise InputError(f"cannot set {key}: nothing there is named or numbered {section}")
    if isinstance(inner, list) and sections in (["boundary"], ["state"], ["transient"]):
        raise InputError(f"cannot set {key}: say which {sections[0]}, as in {sections[0]}.1.{name}")
    if not isinstance(inner, dict):
        raise InputError(f"cannot set {key}: {sections[-1]} is not a section")
    inner[name] = _plain(value)


def _plain(value: Any) -> Any:
    """Return paths, tuples and numpy values as TOML would give them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list | range):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return str(value) if isinstance(value, PathLike) else value
