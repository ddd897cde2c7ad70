"""This writes experiment files: a run's own, with every default spelt out, and the template."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic.fields import FieldInfo

from aquifer.config.schema.experiment import POSTERIOR_SECTIONS, SITE_SECTIONS, Settings
from aquifer.config.schema.section import Section


def resolved_text(settings: Settings) -> str:
    """Return the settings with every default written out, so that no later default changes them."""
    table = settings.model_dump(exclude_none=True)
    table = {key: value for key, value in table.items() if value not in ({}, [])}
    if settings.posterior is not None:
        table = {key: value for key, value in table.items() if key not in POSTERIOR_SECTIONS}
    elif settings.is_uniform:
        table = {key: value for key, value in table.items() if key not in SITE_SECTIONS}
    else:
        for name in ("field", "prior"):
            applicable = getattr(settings, name).applicable
            table[name] = {key: value for key, value in table[name].items() if key in applicable}
    # Each list of plain numbers goes on one line.
    numbers = r"\[\n((?: +[-+\w.]+,\n)+) *\]"
    return re.sub(
        numbers, lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(table)
    )


def template_text() -> str:
    """Return a commented file that holds the defaults."""
    lines = [
        "# An aquifer experiment. As it stands, this is the reference problem.",
        "# Every key may be left out. Paths are relative to this file.",
        "# A prior in place of a number is { mean = 1, sd = 0.5 }, { bounds = [0, 2] } or, for a",
        "# log-normal, { median = 1, factor = 3 }.",
        "",
    ]
    current = ""
    boundary = Settings().boundary[0]
    for key, info in keys():
        section, _, name = key.rpartition(".")
        if section != current:
            titles = {
                "boundary": "[[boundary]]",
                "state": "# [[state]]",
                "transient": "# [[transient]]",
            }
            lines += ["", titles.get(section, f"[{section}]")]
            current = section
        default = getattr(boundary, name) if section == "boundary" else info.default
        # Keys that only some priors read are left off, so that changing one line swaps the prior.
        off = default in (None, {}) or (section in ("field", "prior") and name != "basis")
        entry = f"{name} = {toml_value(info.examples[0] if info.examples else default)}"
        if off:
            entry = f"# {entry}"
        lines.append(f"{entry:26} # {info.description}")
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    """Write a value as TOML, on one line. A long list gets a line for each item."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{k} = {toml_value(each)}" for k, each in value.items()) + " }"
    if not isinstance(value, list):
        return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
    items = list(map(toml_value, value))
    if len(line := ", ".join(items)) <= 80:
        return f"[{line}]"
    return "[\n" + "".join(f"    {item},\n" for item in items) + "]"


def keys() -> Iterator[tuple[str, FieldInfo]]:
    """Yield every key, as "section.key", with its definition."""
    for name, info in Settings.model_fields.items():
        model: Any = next(iter(get_args(info.annotation)), info.annotation)
        if isinstance(model, type) and issubclass(model, Section):
            yield from ((f"{name}.{key}", inner) for key, inner in model.model_fields.items())
        else:
            yield name, info


def seen_from(file: Path, name: str) -> str:
    """Return a path that starts from the experiment file, with slashes that suit any system."""
    try:
        return Path(os.path.relpath(Path(name).resolve(), file.resolve().parent)).as_posix()
    except ValueError:  # It is on another drive.
        return Path(name).resolve().as_posix()
