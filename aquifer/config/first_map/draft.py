"""``aquifer init --wells`` turns a table of wells into a commented experiment file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
import shapely

from aquifer.assessment.kriging import FEWEST_KRIGED
from aquifer.base import Array, InputError
from aquifer.config.first_map.numbers import (
    NOISE_FACTOR,
    VARIANCE,
    FirstModel,
    first_model,
)
from aquifer.config.first_map.openings import Openings, Stretch, choose_openings
from aquifer.config.first_map.suspects import find_suspects, lie_on_a_line
from aquifer.config.readers.layers import read_layer
from aquifer.config.readers.observations import Survey, observations_of, read_survey
from aquifer.config.readers.outlines import simple_parts
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.surveys.downloads import TABLE_SUFFIXES
from aquifer.config.readers.tables import read_points
from aquifer.config.schema.experiment import Settings
from aquifer.config.settings import override, settings_from, with_files, with_key
from aquifer.config.site import new_reading, read_domain
from aquifer.config.texts import seen_from, toml_value
from aquifer.site.crs import crs_name
from aquifer.site.domain import Domain
from aquifer.site.doubts import looks_like_degrees

# These are the comments on each section, in order. Those that state an assumption are also printed.
ASSUMED = {
    "domain": "{domain}",
    "boundary": "{edge}",
    "sources": "The net recharge is uniform and unknown. There are no pumped wells or rivers.",
    "field": "Log transmissivity is a random field of {modes} modes, with a correlation length of "
    "{length}; the wells are about {spacing} apart. Its mean is taken as 0, so it is known only up "
    "to a factor, as is every flow.",
    "observations": "The noise is unknown, about {noise}, and includes whatever the model leaves "
    "out. A few wells may be far off.",
}
ADVICE = {
    "units": "For the labels of maps, and to convert columns that state another unit.",
    "boundary": "If you know a lake or a river, add its [[boundary]] after the last one here.",
    "sources": "For a pumped well, add: wells = [{ x = ..., y = ..., rate = -100 }].",
    "field": "If a typical transmissivity is T, set mean to ln T, and multiply the recharge's sd "
    "by T.",
    "predictions": 'For heads at further places, set points = "places.csv".',
}
WRITTEN_SECTIONS = ("units", *ASSUMED, "predictions")
# With fewer degrees of freedom, outliers count for less, but the intervals are too short.
DEGREES_OF_FREEDOM = 12
ON_A_LINE = (
    "The wells lie along a line, so they cannot give a map: nothing tells how the head changes "
    "across it. The model lets the water flow along the line, so trust it only there. For a map, "
    "add wells on either side."
)


@dataclass(frozen=True)
class Draft:
    """A draft has a file's `text`, how its input was read, what was `assumed`, and any doubts."""

    text: str
    notes: list[str]
    assumed: list[str]
    warnings: list[str]


def draft_experiment(
    file: Path,
    wells: Sequence[str],
    outline: str | None,
    openings: Sequence[str],
    overrides: Mapping[str, Any],
) -> Draft:
    """Draft an experiment file, from the files or folders of the `wells`.

    The `openings` say where the outline is open. The `overrides` say how to read the input, and are
    written into it.
    """
    files = [name for each in wells for name in _tables_in(each)]
    table: dict[str, Any] = {"observations": {"file": files if len(files) > 1 else files[0]}}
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
    if (count := len(np.unique(measured.wells.coordinates, axis=0))) < FEWEST_KRIGED:
        raise InputError(
            f"{survey.table.path}: there are heads at {count} places, and a map needs at least "
            f"{FEWEST_KRIGED}"
        )
    excluded, of_suspects = find_suspects(measured)
    is_kept = ~np.isin(measured.wells.names, excluded)
    points, heads = measured.wells.coordinates[is_kept], measured.heads[is_kept]
    others = np.vstack([others, measured.wells.coordinates[~is_kept]])
    model = first_model(points, heads, others, rings[0] if rings else None)
    is_line = lie_on_a_line(points)
    stated = [shape for each in openings if each != "all" for shape in _shapes(each, reading)]
    if is_line and not (rings or stated):
        stated = _short_sides(model.outline)
    chosen = None
    if (rings or stated) and "all" not in openings:
        chosen = choose_openings(model, rings[1:], points, heads, stated)

    if rings:
        table["domain"] = {"outline": settings.domain.outline}
    table = _experiment_table(model, chosen, table, survey, reading)
    # The domain now states the working system, so the table must state its own.
    if settings.domain.crs and not rings and not survey.crs:
        table["observations"]["crs"] = settings.domain.crs
    if survey.agency or len(measured.heads) < len(survey.table.lines):
        table["observations"]["repeats"] = "average"
    for key, value in overrides.items():
        if not (key == "domain.crs" and not rings):
            override(table, key, value)
    if excluded:
        table["observations"]["exclude"] = [*(settings.observations.exclude or []), *excluded]
    settings_from(table, None, {})  # This finds a misspelt key before the file is written.

    warnings = [*reading.warnings, *of_suspects, *[ON_A_LINE] * is_line]
    if not (reading.working or "length" in table["units"]) and looks_like_degrees(model.outline):
        warnings.append(
            "x and y look like longitude and latitude, but were taken as lengths. If they are "
            "degrees, do this again with --set observations.crs=EPSG:4326."
        )
    assumed = _assumptions(model, chosen, bool(rings), bool(stated))
    table = with_files(table, lambda name, part: seen_from(file, name) + part)
    return Draft(_text(table, assumed), reading.notes, list(assumed.values()), warnings)


def _tables_in(given: str) -> list[str]:
    """Return a file's name, or the names of the tables in a folder and below it."""
    if not Path(given).is_dir():
        return [given]
    found = [p for p in sorted(Path(given).rglob("[!.~]*")) if p.suffix.lower() in TABLE_SUFFIXES]
    if not found:
        raise InputError(f"{given}: this folder holds no table")
    return list(map(str, found))


def _shapes(given: str, reading: Reading) -> list[shapely.Geometry]:
    """Read where an outline is open: a place "x,y", a layer, or a table of places."""
    if pair := re.fullmatch(r"[(\[ ]*(-?[\d.]+\d|-?\d)[, ]+(-?[\d.]+\d|-?\d)[)\] ]*", given):
        return list(shapely.points(reading.located(list(map(float, pair.groups())), "--open")))
    if layer := read_layer(given):
        parts = [part for each in layer.features for part in simple_parts(each.geometry)]
        return list(
            shapely.transform(parts, lambda p: reading.located(p, layer.path.name, layer.crs))
        )
    return list(shapely.points(read_points(given, "opening", reading)[0].coordinates))


def _short_sides(box: Array) -> list[shapely.Geometry]:
    sides = shapely.linestrings(np.stack([box, np.roll(box, -1, axis=0)], axis=1))
    return list(shapely.centroid(sides[np.argsort(shapely.length(sides))[:2]]))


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
    model: FirstModel,
    chosen: Openings | None,
    files: dict[str, Any],
    survey: Survey,
    reading: Reading,
) -> dict[str, Any]:
    domain = files.get("domain") or {"outline": model.outline.tolist()}
    if reading.working and "domain" not in files:
        domain["crs"] = reading.working
    has_walls = bool(chosen and chosen.stretches)
    boundaries = [{"name": "edge", "edges": "all", "head": _heads_at(model, model.edge_knots)}]
    if chosen and has_walls:
        boundaries = [_boundary(model, chosen, each) for each in chosen.stretches]
    recharge_sd = chosen.recharge_sd if chosen and has_walls else model.recharge_sd
    return {
        "units": survey.units | reading.known_units
        if survey.units or reading.stated_length
        else {},
        "domain": domain,
        "boundary": boundaries,
        "sources": {"recharge": {"mean": 0.0, "sd": _rounded(recharge_sd)}},
        "field": {
            "basis": "karhunen-loeve",
            "dimension": model.modes,
            "lengths": _rounded(model.length),
            "variance": VARIANCE,
            "mean": 0.0,
        },
        "observations": {
            **files["observations"],
            "noise": {"median": _rounded(model.noise), "factor": NOISE_FACTOR},
            "likelihood": "student-t",
            "degrees": DEGREES_OF_FREEDOM,
        },
        "predictions": {"solves": 300, "kriging": True},
    }


def _boundary(model: FirstModel, chosen: Openings, stretch: Stretch) -> dict[str, Any]:
    """Return the keys of one open stretch, or of one wall."""
    number = [each for each in chosen.stretches if each.is_open == stretch.is_open].index(
        stretch
    ) + 1
    places = model.places_at(np.linspace(stretch.start, stretch.end, 3))
    between = np.round(places, 3 - int(np.floor(np.log10(model.spacing)))).tolist()
    if stretch.is_open:
        return {
            "name": f"opening_{number}",
            "between": between,
            "head": _heads_at(model, stretch.knots),
        }
    inflow = {"mean": 0.0, "sd": _rounded(chosen.inflow_sd), "count": stretch.count}
    return {"name": f"wall_{number}", "between": between, "flux": inflow}


def _heads_at(model: FirstModel, knots: Array) -> list[dict[str, float]]:
    digits = 2 - int(np.floor(np.log10(model.edge_sd)))
    means = model.plane_at(knots).tolist()
    return [{"mean": round(mean, digits), "sd": _rounded(model.edge_sd)} for mean in means]


def _assumptions(
    model: FirstModel, chosen: Openings | None, has_outline: bool, is_stated: bool
) -> dict[str, str]:
    sizes = {
        key: f"{_rounded(getattr(model, key)):g}"
        for key in ("edge_sd", "length", "spacing", "noise")
    }
    domain = "The domain is a rectangle round the wells, with a margin. It is no real boundary."
    if has_outline:
        domain = "The domain is your outline. No water crosses the edge of any hole in it."
    prior = f"about a plane fitted to the wells, with an sd of {sizes['edge_sd']}."
    count = len(model.edge_knots)
    edge = f"The head all round the edge is unknown. Its prior is {count} values {prior}"
    if chosen and chosen.stretches:
        opened = [each.end - each.start for each in chosen.stretches if each.is_open]
        share = sum(opened) / (chosen.stretches[-1].end - chosen.stretches[0].start)
        edge = (
            f"The edge is open in {len(opened)} place(s), on {share:.0%} of its length. The head "
            f"there is unknown, {prior} The rest is wall, which only small unknown inflows cross."
        )
    if chosen and not is_stated:
        edge += " The wells chose that. To say where it is open yourself, use --open."
    return {
        section: text.format(domain=domain, edge=edge, modes=model.modes, **sizes)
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
        for number, keys in enumerate(
            table[section] if section == "boundary" else [table[section]]
        ):
            lines.append("[[boundary]]" if section == "boundary" else f"[{section}]")
            comment = f"{assumed.get(section, '')} {ADVICE.get(section, '')}".strip()
            lines += wrap(
                "" if number else comment, 100, initial_indent="# ", subsequent_indent="# "
            )
            lines += [f"{key} = {toml_value(value)}" for key, value in keys.items()]
            if section == "units" and not keys:
                lines += ['# length = "m"', '# time = "d"']
            lines.append("")
    return "\n".join(lines)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
