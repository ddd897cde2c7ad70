"""``aquifer init --wells`` turns a table of wells into a commented experiment file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np

from aquifer.base import Array, InputError
from aquifer.config.first_model import VARIANCE, FirstModel, first_model
from aquifer.config.readers.observations import Survey, observations_of, read_survey
from aquifer.config.readers.reading import Reading
from aquifer.config.schema.experiment import Settings
from aquifer.config.settings import override, settings_from, with_files, with_key
from aquifer.config.site import new_reading, read_domain
from aquifer.config.texts import toml_value
from aquifer.site.crs import crs_name
from aquifer.site.domain import Domain
from aquifer.site.doubts import looks_like_degrees
from aquifer.site.points import Points

# These are the comments on each section, in order. Those that state an assumption are also printed.
ASSUMED = {
    "domain": "{domain}",
    "boundary": "The head all round the edge is unknown. Its prior is {edge} values on a plane "
    "fitted to the wells, each with an sd of {edge_sd}.",
    "sources": "The net recharge is uniform and unknown. There are no pumped wells or rivers.",
    "field": "Log transmissivity is a random field of {modes} modes, with a correlation length of "
    "{length}; the wells are about {spacing} apart. Its mean is taken as 0, so it is known only up "
    "to a factor, as is every flow.",
    "observations": "The noise is unknown, about {noise}, and includes whatever the model leaves "
    "out. A few wells may be far off.",
}
ADVICE = {
    "units": "For the labels of maps, and to convert columns that state another unit.",
    "boundary": "If you know a lake or a river, add its [[boundary]] after this one.",
    "sources": "For a pumped well, add: wells = [{ x = ..., y = ..., rate = -100 }].",
    "field": "If a typical transmissivity is T, set mean to ln T, and multiply the recharge's sd "
    "by T.",
    "predictions": 'For heads at further places, set points = "places.csv".',
}
WRITTEN_SECTIONS = ("units", *ASSUMED, "predictions")
# With fewer degrees of freedom, outliers count for less, but the intervals are too short.
DEGREES_OF_FREEDOM = 12
# A well is suspect if it is this many times as far from the middle as three in four wells are.
SUSPECT_DISTANCE = 8


@dataclass(frozen=True)
class Draft:
    """A draft has a file's `text`, how its input was read, what was `assumed`, and any doubts."""

    text: str
    notes: list[str]
    assumed: list[str]
    warnings: list[str]


def draft_experiment(
    file: Path, wells: str, outline: str | None, overrides: Mapping[str, Any]
) -> Draft:
    """Draft an experiment file.

    The `overrides` say how to read the input, and are written into it.
    """
    table: dict[str, Any] = {"observations": {"file": wells}}
    if outline:
        table["domain"] = {"outline": outline}
    about_input = {
        key: value
        for key, value in overrides.items()
        if key.partition(".")[0] in ("units", "domain", "observations")
    }
    settings = settings_from(table, None, about_input)
    repeats = settings.observations.repeats
    survey = read_survey(
        with_key(settings, "observations.repeats", repeats or "average").observations
    )
    reading = new_reading(settings)
    # The map will be in the table's own unit.
    if "head" in survey.units and not reading.stated_length:
        reading.units.setdefault("head", survey.units["head"])
    rings = _read_outline(settings, survey, reading)
    measured = observations_of(survey, reading, Domain(rings) if rings else None)
    others = reading.table_points(survey.unmeasured, survey.crs)
    try:
        model = first_model(
            measured.wells.coordinates, measured.heads, others, rings[0] if rings else None
        )
    except InputError as error:
        raise InputError(f"{survey.table.path}: {error}") from None

    if rings:
        table["domain"] = {"outline": settings.domain.outline}
    table = _experiment_table(model, table, survey, reading)
    # The domain now states the working system, so the table must state its own.
    if settings.domain.crs and not rings and not survey.crs:
        table["observations"]["crs"] = settings.domain.crs
    if len(measured.heads) < len(survey.table.lines):
        table["observations"]["repeats"] = "average"
    for key, value in overrides.items():
        if not (key == "domain.crs" and not rings):
            override(table, key, value)
    settings_from(table, None, {})  # This finds a misspelt key before the file is written.

    warnings = [*reading.warnings, *_stray_wells(measured.wells)]
    if not (reading.working or "length" in table["units"]) and looks_like_degrees(model.outline):
        warnings.append(
            "x and y look like longitude and latitude, but were taken as lengths. If they are "
            "degrees, do this again with --set observations.crs=EPSG:4326."
        )
    assumed = _assumptions(model, bool(rings))
    table = with_files(table, lambda name, part: _seen_from(file, name) + part)
    return Draft(_text(table, assumed), reading.notes, list(assumed.values()), warnings)


def _stray_wells(wells: Points) -> list[str]:
    """Warn of a well far from the rest. One mistyped coordinate would stretch the whole domain."""
    distances = np.linalg.norm(wells.coordinates - np.median(wells.coordinates, axis=0), axis=1)
    if distances.max() <= SUSPECT_DISTANCE * np.quantile(distances, 0.75):
        return []
    return [
        f"{wells.names[np.argmax(distances)]} lies far from the other wells, so the map is coarse "
        "where they are. Check its x and y, or leave it out; then do this again."
    ]


def _read_outline(settings: Settings, survey: Survey, reading: Reading) -> list[Array]:
    """Return the outline's rings, if there is an outline.

    Either way, settle the coordinate system.
    """
    if "outline" in settings.domain.model_fields_set:
        return read_domain(settings.domain, reading, survey)
    stated = crs_name(settings.domain.crs, "domain.crs") if settings.domain.crs else None
    points = np.column_stack([survey.table.columns["x"], survey.table.columns["y"]])
    reading.choose_system(stated, points, survey.crs, str(survey.table.path))
    return []


def _experiment_table(
    model: FirstModel, files: dict[str, Any], survey: Survey, reading: Reading
) -> dict[str, Any]:
    domain = files.get("domain") or {"outline": model.outline.tolist()}
    if reading.working and "domain" not in files:
        domain["crs"] = reading.working
    digits = 2 - int(np.floor(np.log10(model.edge_sd)))
    heads = [
        {"mean": round(mean, digits), "sd": _rounded(model.edge_sd)}
        for mean in model.edge_heads.tolist()
    ]
    return {
        "units": survey.units | reading.known_units
        if survey.units or reading.stated_length
        else {},
        "domain": domain,
        "boundary": [{"name": "edge", "edges": "all", "head": heads}],
        "sources": {"recharge": {"mean": 0.0, "sd": _rounded(model.recharge_sd)}},
        "field": {
            "basis": "karhunen-loeve",
            "dimension": model.modes,
            "lengths": _rounded(model.length),
            "variance": VARIANCE,
            "mean": 0.0,
        },
        "observations": {
            **files["observations"],
            "noise": {"median": _rounded(model.noise), "factor": 3},
            "likelihood": "student-t",
            "degrees": DEGREES_OF_FREEDOM,
        },
        "predictions": {"solves": 300},
    }


def _assumptions(model: FirstModel, has_outline: bool) -> dict[str, str]:
    sizes = {
        key: f"{_rounded(getattr(model, key)):g}"
        for key in ("edge_sd", "length", "spacing", "noise")
    }
    domain = "The domain is a rectangle round the wells, with a margin. It is no real boundary."
    if has_outline:
        domain = "The domain is your outline. No water crosses the edge of any hole in it."
    return {
        section: text.format(domain=domain, edge=len(model.edge_heads), modes=model.modes, **sizes)
        for section, text in ASSUMED.items()
    }


def _text(table: dict[str, Any], assumed: dict[str, str]) -> str:
    sections = [*WRITTEN_SECTIONS, *(each for each in ("solver", "sampler") if each in table)]
    lines = [
        "# A first model of steady flow through one aquifer, from a table of wells. It runs as it",
        "# stands. Whatever you know of the site will make it better: docs/keys.md has every key.",
        "",
        *(f"{key} = {toml_value(value)}" for key, value in table.items() if key not in sections),
    ]
    for section in sections:
        for keys in table[section] if section == "boundary" else [table[section]]:
            lines.append("[[boundary]]" if section == "boundary" else f"[{section}]")
            comment = f"{assumed.get(section, '')} {ADVICE.get(section, '')}".strip()
            lines += wrap(comment, 100, initial_indent="# ", subsequent_indent="# ")
            lines += [f"{key} = {toml_value(value)}" for key, value in keys.items()]
            if section == "units" and not keys:
                lines += ['# length = "m"', '# time = "d"']
            lines.append("")
    return "\n".join(lines)


def _seen_from(file: Path, name: str) -> str:
    """Return a path that starts from the experiment file, with slashes that suit any system."""
    try:
        return Path(os.path.relpath(Path(name).resolve(), file.resolve().parent)).as_posix()
    except ValueError:  # It is on another drive.
        return Path(name).resolve().as_posix()


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
