"""This joins tables of readings to tables of sites, by the wells' names, and makes one table."""

from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from aquifer._support.intake.columns import label_key
from aquifer._support.intake.titles import length_unit
from aquifer.base import InputError, Mask
from aquifer.site import crs
from stein_cf.base import listed
from stein_cf.io import Table

OF_A_SITE = ("x", "y", "datum")
SITE_TEXTS = ("screen", "ground", "crs")


def is_of_readings(table: Table) -> bool:
    return bool(table.columns.keys() & {"head", "depth", "drawdown"})


def joined(tables: list[Table]) -> Table:
    """Return all the readings, each with whatever the tables of sites say of its well."""
    of_readings = [each for each in tables if is_of_readings(each)]
    if not of_readings:
        raise InputError(
            f"{tables[0].path}: it lists sites, but no water levels. Give the file of readings "
            "too, as in --wells readings.csv --wells sites.csv"
        )
    readings = stacked(of_readings)
    of_sites = [each for each in tables if not is_of_readings(each)]
    if of_sites:
        readings = _with_sites(readings, stacked(of_sites))
    if not {"x", "y"} <= readings.columns.keys():
        raise InputError(
            f"{readings.path}: it has water levels, but not the wells' places. Give the file of "
            "sites too, as in --wells readings.csv --wells sites.csv"
        )
    return readings


def stacked(tables: list[Table]) -> Table:
    """Put tables under one another. The text "file" then says where each row came from."""
    first = tables[0]
    titles: dict[str, str] = {}
    for table in tables:
        for key, title in table.titles.items():
            if length_unit(titles.setdefault(key, title)) != length_unit(title):
                raise InputError(
                    f"{table.path}: {title!r} is not in the unit of {titles[key]!r}, in "
                    f"{first.path.name}. Give all the files the same units"
                )
    numbers = dict.fromkeys(key for each in tables for key in each.columns)
    texts = dict.fromkeys(key for each in tables for key in each.texts)
    skipped: dict[str, list[int]] = {}
    for reason, lines in chain.from_iterable(each.skipped.items() for each in tables):
        skipped.setdefault(reason, []).extend(lines)
    others = len({each.path for each in tables}) - 1
    return replace(
        first,
        path=Path(f"{first.path} and {others} more") if others else first.path,
        columns={
            key: np.concatenate([t.columns.get(key, np.full(len(t.lines), np.nan)) for t in tables])
            for key in numbers
        },
        texts={
            key: [c for t in tables for c in t.texts.get(key, [""] * len(t.lines))] for key in texts
        }
        | {"file": [file for each in tables for file in [str(each.path)] * len(each.lines)]},
        lines=[line for each in tables for line in each.lines],
        skipped=skipped,
        titles=titles,
        doubts=[doubt for each in tables for doubt in each.doubts],
    )


def place_of(table: Table, row: int) -> str:
    """Say where a row stands, in a table that may have been stacked from several files."""
    file = table.texts["file"][row] if "file" in table.texts else table.path
    return f"{file}, {table.sheet.noun} {table.lines[row]}"


def in_one_system(table: Table) -> tuple[Table, str | None]:
    """Bring rows that each state a coordinate system to the commonest, and return that too."""
    systems = np.array(table.texts["crs"])
    names, counts = np.unique(systems[systems != ""], return_counts=True)
    if not len(names):
        return table, None
    common = str(names[np.argmax(counts)])
    table = table.without(systems == "", "no zone")
    x, y, systems = table.columns["x"], table.columns["y"], systems[systems != ""]
    for name in names:
        rows = (systems == name) & np.isfinite(x + y)
        points = np.column_stack([x[rows], y[rows]])
        x[rows], y[rows] = crs.transform(points, str(name), common, table.path.name).T
    return table, common


def on_one_datum(table: Table) -> tuple[Table, list[str], list[str]]:
    """Keep the levels above the vertical datum that most wells have, with notes and warnings.

    A well that has no such level has its depths taken from the altitude of the land.
    """
    nothing = np.full(len(table.lines), np.nan)
    direct = table.columns.get("head", nothing)
    from_depth = table.columns.get("datum", nothing) - table.columns.get("depth", nothing)
    names, own = np.array(table.texts["name"]), np.array(table.texts["vertical"])
    of_land = np.array(table.texts.get("vertical of the land", own))

    def usable(datum: str) -> tuple[Mask, Mask]:
        is_direct = np.isfinite(direct) & np.isin(own, (datum, ""))
        is_needed = ~np.isin(names, names[is_direct])
        return is_direct, is_needed & np.isfinite(from_depth) & np.isin(of_land, (datum, ""))

    datums = sorted({*own, *of_land} - {""}, key=lambda name: (name != "NAVD88", name)) or [""]
    best = max(datums, key=lambda datum: len(set(names[np.logical_or(*usable(datum))])))
    is_direct, is_derived = usable(best)
    is_used = is_direct | is_derived
    is_other = (np.isfinite(direct) | np.isfinite(table.columns.get("depth", nothing))) & ~is_used
    if is_other.any() and not is_used.any():
        raise InputError(
            f"{table.path}: it has only depths below the land. Give the file of sites too, which "
            "has the land's altitude, as in --wells readings.rdb --wells sites.rdb"
        )
    notes = [f"The heads are above {best}."] if best else []
    if count := len(set(names[is_derived])):
        notes.append(
            f"For {count} wells, each head is the land's altitude less the depth to water."
        )
    warnings = []
    if lost := sorted(set(names[is_other]) - set(names[is_used])):
        warnings.append(
            f"{len(lost)} wells were left out, since they have no level above {best or 'a datum'}, "
            f"and no altitude above it: {listed(lost)}. To use them, convert their levels, and put "
            "all the wells into a table of your own."
        )
    columns = {key: each for key, each in table.columns.items() if key not in ("depth", "datum")}
    table = replace(
        table,
        columns=columns | {"head": np.where(is_direct, direct, from_depth)},
        titles={"head": table.titles.get("depth", "")} | table.titles,
    )
    return table.without(is_other, "a depth, or another datum"), notes, warnings


def _with_sites(readings: Table, sites: Table) -> Table:
    """Fill in each reading's blanks from its site. Of several rows for a site, the last counts."""
    is_placed = ~np.isnan(sites.columns.get("x", np.full(len(sites.lines), np.nan)))
    listed_at = {
        _key(name): row for row, name in enumerate(sites.texts["name"]) if name and is_placed[row]
    }
    rows = np.array([listed_at.get(_key(name), -1) for name in readings.texts["name"]], int)
    if (rows < 0).all() and "x" not in readings.columns:
        raise InputError(
            f"{sites.path}: it has none of the wells of {readings.path.name}, such as "
            f"{listed(readings.texts['name'][:1]) or 'any'}. The two are joined by the wells' names"
        )
    columns, texts = dict(readings.columns), dict(readings.texts)
    for key in sites.columns.keys() & OF_A_SITE:
        theirs = np.append(sites.columns[key], np.nan)[rows]
        own = columns.get(key, theirs)
        columns[key] = np.where(np.isnan(own), theirs, own)
    for key in sites.texts.keys() & {*SITE_TEXTS, "vertical"}:
        cells = np.array([*sites.texts[key], ""], object)[rows].tolist()
        name = "vertical of the land" if key == "vertical" else key
        texts[name] = [a or b for a, b in zip(texts.get(name, cells), cells, strict=True)]
    titles = {key: title for key, title in sites.titles.items() if key in (*OF_A_SITE, "ground")}
    return replace(readings, columns=columns, texts=texts, titles=titles | readings.titles)


def _key(name: str) -> str:
    """Return a well's name without its spelling, or the leading zeros that a spreadsheet drops."""
    return label_key(name).lstrip("0")
