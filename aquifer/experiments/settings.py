"""Reading and writing experiment files."""

import json
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError
from pydantic.fields import FieldInfo

from aquifer.base import InputError
from aquifer.experiments.prior_schema import is_own
from aquifer.experiments.schema import FORMAT_VERSION, Settings
from aquifer.experiments.section import Section
from stein_cf.tables import read_text


def read_settings(path: Path | None, overrides: Mapping[str, Any]) -> Settings:
    """Read a file and apply overrides, given as {"section.key": value}.

    A path in the file is relative to the file; one in an override, to the working directory.
    """
    try:
        table = tomllib.loads(read_text(path)) if path else {}
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    check_version(table.get("format_version", FORMAT_VERSION), path)
    for key, value in overrides.items():
        *sections, name = key.split(".")
        inner = table
        for section in sections:
            inner = inner.setdefault(section, {})
            if not isinstance(inner, dict):
                raise InputError(f"cannot set {key}: {section} is not a section")
        inner[name] = _plain(value)
    try:
        settings = Settings.model_validate(table)
    except ValidationError as error:
        raise InputError(_explain(error, path, overrides)) from None

    paths = {
        "observations.file": settings.observations.file,
        "field.basis": is_own(settings.field.basis) and settings.field.basis,
        "prior.kind": is_own(settings.prior.kind) and settings.prior.kind,
    }
    for key, value in paths.items():
        if path and isinstance(value, str) and not {key, key.split(".")[0]} & set(overrides):
            settings = changed(settings, key, str(path.parent / value))
    return settings


def changed(settings: Settings, key: str, value: Any) -> Settings:
    """The same settings, but for one "section.key"."""
    section, name = key.split(".")
    inner = getattr(settings, section).model_copy(update={name: value})
    return settings.model_copy(update={section: inner})


def check_version(version: object, path: Path | None) -> None:
    """Refuse a file from a later release, rather than misread it."""
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this release reads "
            f"({FORMAT_VERSION}); upgrade aquifer-uq"
        )


def parse_override(text: str) -> tuple[str, Any]:
    """Split "section.key=value". The value is read as TOML, and failing that as plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text}: expected section.key=value, such as sampler.draws=2000")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def resolved_text(settings: Settings) -> str:
    """The settings with every default written out, so that no later default changes them."""
    table = settings.model_dump(exclude_none=True)
    table["solver"]["nodes"] = settings.solver.node_count
    table["sampler"]["draws"] = settings.sampler.draw_count(table["field"]["dimension"])
    for name in ("field", "prior"):
        applicable = getattr(settings, name).applicable
        table[name] = {key: value for key, value in table[name].items() if key in applicable}
    return tomli_w.dumps(table)


def template_text() -> str:
    """A commented file that holds the defaults."""
    lines = [
        "# An aquifer experiment. As it stands, this is the reference problem.",
        "# Every key may be left out. Paths are relative to this file.",
        "",
    ]
    current = ""
    for key, info in keys():
        section, _, name = key.rpartition(".")
        if section != current:
            lines += ["", f"[{section}]"]
            current = section
        value = info.examples[0] if info.examples else info.default
        # Keys that only some priors read are left off, so that changing one line swaps the prior.
        off = info.default is None or (section in ("field", "prior") and name != "basis")
        entry = f"{'# ' * off}{name} = {json.dumps(value)}"
        lines.append(f"{entry:26} # {info.description}")
    return "\n".join(lines) + "\n"


def keys(model: type[Section] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every key, as "section.key", with its definition."""
    for name, info in model.model_fields.items():
        if isinstance(info.annotation, type) and issubclass(info.annotation, Section):
            yield from keys(info.annotation, f"{name}.")
        else:
            yield prefix + name, info


def _plain(value: Any) -> Any:
    """Paths, tuples and numpy values as TOML would give them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return str(value) if isinstance(value, PathLike) else value


def _explain(error: ValidationError, path: Path | None, overrides: Mapping[str, Any]) -> str:
    """One line for each key that is wrong."""
    lines: dict[str, str] = {}
    # A key that takes a number or a list fails as both. The deeper failure is the telling one.
    for problem in sorted(error.errors(), key=lambda problem: -len(problem["loc"])):
        key = ".".join(map(str, problem["loc"][:2]))
        if problem["type"] == "extra_forbidden":
            text = f"unknown key {key!r}; {_suggestion(key)}"
        elif problem["type"] == "value_error":
            text = str(problem["ctx"]["error"])
        elif problem["type"] == "model_type":
            text = f"{key} must be a section, written [{key}]"
        else:
            shown, reason = shorten(repr(problem["input"]), 60), problem["msg"]
            verb = "holds" if any(isinstance(part, int) for part in problem["loc"]) else "is"
            text = f"{key} {verb} {shown}: {reason[0].lower()}{reason[1:]}"
        overridden = any(f"{name}.".startswith(f"{key}.") for name in overrides)
        lines.setdefault(key, text if overridden or path is None else f"{path}: {text}")
    return "\n".join(lines.values())


def _suggestion(key: str) -> str:
    known = [name for name, _ in keys()]
    section, _, name = key.lower().rpartition(".")
    beside = [other for other in known if other.rpartition(".")[0] == section]
    options = (
        [other.rpartition(".")[2] for other in beside] if section else [*Settings.model_fields]
    )
    if close := get_close_matches(name, options, n=1, cutoff=0.7):
        return f"did you mean {f'{section}.{close[0]}'.lstrip('.')!r}?"
    if elsewhere := [other for other in known if other.rpartition(".")[2] == name]:
        return f"did you mean {' or '.join(map(repr, elsewhere))}?"
    return f"the keys here are {', '.join(options)}"
