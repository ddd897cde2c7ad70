"""This turns pydantic's complaints into sentences that name the key."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path
from textwrap import shorten
from typing import Any, get_args

from pydantic import ValidationError

from aquifer.config.schema.section import Section

UNKNOWN_KEY = "unknown key"


def explain(
    error: ValidationError,
    table: dict[str, Any],
    path: Path | None,
    overrides: Collection[str],
    model: type[Section],
) -> str:
    """Return one line for each key that is wrong."""
    lines: dict[str, str] = {}
    # A key that takes a number or a list fails as both. The deeper failure is the telling one.
    for problem in sorted(error.errors(), key=_depth, reverse=True):
        key = _key(problem["loc"], table)
        kind = problem["type"]
        reason = problem["msg"]
        if kind.endswith("_type") and any(other.startswith(f"{key}.") for other in lines):
            continue
        if kind == "extra_forbidden":
            text = f"{UNKNOWN_KEY} {key!r}; {_suggestion(key, model)}"
        elif kind == "missing":
            text = f"{key} needs {problem['loc'][-1]}"
        elif kind == "value_error":
            text = str(problem["ctx"]["error"])
            text = text if not key or re.search(rf"{key}[. ]", text) else f"{key}: {text}"
        elif key in ("boundary", "state") and kind.endswith("_type"):
            text = f"each {key} must be a section, written [[{key}]] with two brackets"
        elif kind == "model_type" and "." not in key:
            text = f"{key} must be a section, written [{key}]"
        else:
            verb = "is" if problem["input"] is _value(key, table) else "holds"
            shown = shorten(repr(problem["input"]), 60)
            text = f"{key} {verb} {shown}: {reason[0].lower()}{reason[1:]}"
        overridden = any(_overlap(key, name) for name in overrides)
        lines.setdefault(key, text if overridden or path is None else f"{path}: {text}")
    return "\n".join(list(lines.values())[:10])


def _overlap(key: str, other: str) -> bool:
    """Tell whether one key contains the other. A number may stand for a name."""
    pairs = list(zip(key.split("."), other.split("."), strict=False))
    return all(mine == theirs or mine.isdigit() for mine, theirs in pairs)


def _depth(problem: Any) -> tuple[int, bool]:
    return len(problem["loc"]), not problem["type"].endswith("_type")


def _key(place: tuple, table: Any) -> str:
    """Follow a place through the file's tables. Tables in a list are counted from 1."""
    parts = []
    for part in place:
        if isinstance(table, dict) and part in table:
            parts.append(part)
            table = table[part]
        elif isinstance(table, list) and isinstance(part, int):
            if not isinstance(table[part], dict):
                break
            parts.append(str(part + 1))
            table = table[part]
    return ".".join(map(str, parts))


def _value(key: str, table: Any) -> Any:
    for part in key.split("."):
        table = table[int(part) - 1] if isinstance(table, list) else table.get(part)
    return table


def _suggestion(key: str, model: type[Section]) -> str:
    place, _, name = key.rpartition(".")
    section = re.sub(r"\.\d+", "", place)
    name = name.lower()
    known = list(dict.fromkeys(_all_keys(model, "")))
    options = [other for parent, other in known if parent == section]
    if close := get_close_matches(name, options, n=1, cutoff=0.7):
        return f"did you mean {f'{place}.{close[0]}'.lstrip('.')!r}?"
    elsewhere = [
        f"{at}.{other}".lstrip(".") for at, other in known if other == name and "." not in at
    ]
    if elsewhere and "." not in section:
        return f"did you mean {' or '.join(map(repr, elsewhere))}?"
    return f"the keys here are {', '.join(options)}"


def _all_keys(annotation: Any, parent: str) -> Iterator[tuple[str, str]]:
    """Yield every key at any depth, each with the key of the table that holds it."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        for name, info in annotation.model_fields.items():
            yield parent, name
            yield from _all_keys(info.annotation, f"{parent}.{name}".lstrip("."))
    for inner in get_args(annotation):
        yield from _all_keys(inner, parent)
