"""This reads measured water levels, from one table or from several files that belong together."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from aquifer._support.intake.conversion import ELEVATION, HEAD_DIFFERENCE
from aquifer._support.intake.titles import length_unit, parse_title
from aquifer._support.intake.units import METRES
from aquifer.base import Array, Indices, InputError
from aquifer.config.readers.reading import Reading, system_of
from aquifer.config.readers.surveys import checks, joining
from aquifer.config.readers.surveys.downloads import MOST_READINGS, MOST_SURVEY_BYTES, read_download
from aquifer.config.readers.surveys.periods import in_period
from aquifer.config.readers.surveys.repeats import WellRows, merge_repeats
from aquifer.config.readers.tables import noted_numbers, read_columns
from aquifer.config.schema.data import ObservationsSection
from aquifer.site.crs import SOME_DEGREES, crs_name
from aquifer.site.domain import Domain
from aquifer.site.points import MOST_POINTS, Points, filled_names
from stein_cf.base import listed
from stein_cf.io import CODE_PAGE, MOST_BYTES, Table


@dataclass(frozen=True)
class Survey:
    """This is a table of water levels in its own units, with the coordinate system of its x and y.

    Rows that lack a value, are flagged or are outside the period are left out. Those that have a
    place, but no head, are `unmeasured`. The `agency` is named if the files are its download.
    """

    section: ObservationsSection
    table: Table
    crs: str | None
    unmeasured: Table
    agency: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def units(self) -> dict[str, str]:
        """Return the units of "length" and "head" that the table's titles state."""
        titles = self.table.titles
        levels = (length_unit(titles.get(key, "")) for key in ("head", "datum", "depth"))
        stated = {"length": length_unit(titles["x"]), "head": next(filter(None, levels), None)}
        if self.agency and stated["head"] == "cm":  # No one draws a map of heads in centimetres.
            stated["head"] = "m"
        return {quantity: unit for quantity, unit in stated.items() if unit}


@dataclass(frozen=True)
class MeasuredHeads:
    """This holds heads at `wells`, each with its own sd and the depth of its screen, or NaN.

    Each of the `nests` lists wells that stand at one place, but whose heads differ.
    """

    wells: Points
    heads: Array
    sd: Array
    screens: Array
    nests: list[Indices]


def read_survey(
    section: ObservationsSection, level: str = "head", preferred: dict[str, str] | None = None
) -> Survey:
    """Read the columns x, y and `level`, or depth and datum in its place, and any name and sd.

    The `preferred` titles are the user's for another table, which this one may share.
    """
    files, given = section.files, section.titles
    levels = ("depth", "datum") if given.keys() & {"depth", "datum"} else (level,)
    download = None
    if level == "head" and not given:
        download = read_download(files, section.sheet, section.encoding or CODE_PAGE)
    notes: list[str] = []
    warnings: list[str] = []
    day_first = None
    if download:
        layout, day_first = download.layout, download.layout.day_first
        table = joining.joined(download.tables)
        notes.append(f"{table.path.name} is a download from {layout.agency}.")
        if download.others:
            notes.append(f"No water levels or sites were found in {listed(download.others)}.")
        for flag in sorted(set(table.texts["flag"]) - {""}):
            table = table.without(np.array(table.texts["flag"]) == flag, f"flagged, {flag[:40]}")
        table, crs = joining.in_one_system(table)
        table, of_datums, warnings = joining.on_one_datum(table)
        notes, crs = notes + of_datums, crs or layout.crs or None
    else:
        table, crs = _read_tables(section, levels, preferred or {})
    table, of_dates = in_period(table, section.period, day_first)

    placed = ~np.isnan(table.columns["x"] + table.columns["y"])
    whole = placed & ~np.isnan(np.sum([table.columns[key] for key in levels], axis=0))
    needed = f"x, y or {' or '.join(levels)}"
    if not whole.any():
        skipped = "".join(f"; {len(rows)} skipped ({why})" for why, rows in table.skipped.items())
        raise InputError(
            f"{table.path}: no row has values for all of x, y and {' and '.join(levels)}{skipped}"
        )
    # An agency's gaps are no slips of the user's, unless its file of sites lacks a well.
    if (gaps := ~placed if download else ~whole).any():
        lines = listed([str(line) for line in np.array(table.lines)[gaps]], 10)
        warnings.append(
            f"Skipped {np.sum(gaps)} of {len(whole)} rows of {table.path.name} for a missing "
            f"{needed} ({table.sheet.noun} {lines}). Fill them in to use them."
        )
    stated = crs_name(section.crs, "observations.crs") if section.crs else None
    return Survey(
        section=section,
        table=table.without(~whole, f"no {needed}"),
        crs=stated or crs or system_of(table),
        unmeasured=table.without(whole | ~placed | bool(download), "measured"),
        agency=download.layout.agency if download else "",
        notes=[*notes, *of_dates.notes],
        warnings=[*warnings, *of_dates.warnings],
    )


def observations_of(survey: Survey, reading: Reading, site: Domain | None) -> MeasuredHeads:
    """Return a survey's wells and heads in the site's coordinates and units, moved onto
    the site.
    """
    table, section = survey.table, survey.section
    if survey.crs and not reading.working and (system_of(table) or survey.crs == SOME_DEGREES):
        x, y = table.titles["x"], table.titles["y"]
        raise InputError(
            f"{table.path}: no columns are x and y. It has {x!r} and {y!r}, which are degrees, and "
            "the outline states no coordinate system to project them to. Set domain.crs to the "
            'outline\'s, such as "EPSG:32612", or give x and y in its own lengths'
        )
    points = reading.table_points(table, survey.crs)
    # An agency gives out all the wells of a county or a box, and not those of one aquifer.
    if survey.agency and site and (is_inside := site.contains(points)).any():
        table, points = table.without(~is_inside, "outside the outline"), points[is_inside]
    reading.record(table)
    reading.note(*survey.notes)
    reading.warn(*survey.warnings, *checks.title_doubts(table, bool(section.encoding)))
    reading.warn(*_ignored_times(table, points))
    take_head_unit(survey, reading)
    heads, sd = _heads(table, reading), _sds(table, reading)

    repeats = section.repeats or ("average" if survey.agency else None)
    wells = merge_repeats(table, points, heads, sd, repeats, reading)
    wells = _without_excluded(wells, section.exclude or [], table, reading)
    if len(wells.names) > MOST_POINTS:
        raise InputError(
            f"{table.path}: {len(wells.names)} wells; the limit is {MOST_POINTS}. Give an outline "
            "or a period that holds fewer"
        )
    if site:
        places = [joining.place_of(table, row) for row in wells.rows]
        points, notes = site.take_in(wells.points, places, "well")
        wells = replace(wells, points=points)
        reading.note(*notes)
        reading.warn(*_crowded(table, points, site, reading))
    nests = []
    if "drawdown" not in table.columns:
        nests = checks.find_nests(wells) if repeats != "keep" else []
        reading.warn(*checks.far_heads(table, wells), *checks.nest_doubts(wells, nests))
        if "head" not in section.titles:
            reading.warn(*_against_the_ground(table, wells, heads, reading))
    screens = noted_numbers(table, "screen")[wells.rows]
    named = Points(wells.points, tuple(wells.names))
    return MeasuredHeads(named, wells.values, wells.sd, screens, nests)


def take_head_unit(survey: Survey, reading: Reading) -> None:
    """Let a survey's titles settle the unit of the heads, if the experiment states none."""
    if "head" in reading.known_units or not (unit := survey.units.get("head")):
        return
    reading.units["head"] = unit
    across = reading.units.get("length", survey.units.get("length"))
    if across and unit != across:
        reading.warn(
            f"The heads in {survey.table.path.name} are in {unit}, and x and y in {across}. "
            f"Boundary heads must then be in {unit} too, and flows are in mixed units. Set "
            "units.head "
            f'to "{across}" to convert the heads, or to "{unit}" to keep them.'
        )


def _read_tables(
    section: ObservationsSection, levels: tuple[str, ...], preferred: dict[str, str]
) -> tuple[Table, str | None]:
    """Read the user's own table, or join several by the wells' names."""
    many_rows = section.repeats == "average" or section.period is not None
    is_alone = len(section.files) == 1
    required = ("x", "y", *levels) if is_alone else ("name",)
    optional = ("sd", "name") if is_alone else ("x", "y", *levels, "sd")
    found = [
        read_columns(
            file,
            required,
            (*optional, "date") if section.period else optional,
            MOST_READINGS if many_rows else MOST_POINTS,
            section.titles if is_alone else None,
            preferred=preferred if is_alone else section.titles,
            noted=("ground", "screen", "time", *(() if section.period else ("date",))),
            sheet=section.sheet,
            code_page=section.encoding,
            most_bytes=MOST_SURVEY_BYTES if many_rows else MOST_BYTES,
        )
        for file in section.files
    ]
    if is_alone:
        return found[0]
    table = joining.joined([table for table, _ in found])
    if missing := [key for key in levels if key not in table.columns]:
        raise InputError(
            f"{table.path}: no column is {missing[0]}; name it in observations.columns"
        )
    return table, next(filter(None, (crs for _, crs in found)), None)


def _heads(table: Table, reading: Reading) -> Array:
    if "drawdown" in table.columns:
        return reading.converted(table, "drawdown", HEAD_DIFFERENCE)
    if "head" in table.columns:
        return reading.converted(table, "head", ELEVATION)
    datums = reading.converted(table, "datum", ELEVATION)
    depths = reading.converted(table, "depth", HEAD_DIFFERENCE)
    if np.all(depths < 0):
        reading.warn(
            f"Every {table.titles['depth']!r} in {table.path.name} is negative, which puts the "
            "water above its datum. Unless the wells are artesian, change their signs."
        )
    reading.note(f"Each head is {table.titles['datum']!r} less {table.titles['depth']!r}.")
    return datums - depths


def _sds(table: Table, reading: Reading) -> Array:
    if "sd" not in table.columns:
        return np.full(len(table.lines), np.nan)
    title = table.titles["sd"]
    if np.any(table.columns["sd"] <= 0):
        row = int(np.argmax(table.columns["sd"] <= 0))
        raise InputError(
            f"{joining.place_of(table, row)}: sd is {table.columns['sd'][row]:g}, and must be "
            "positive"
        )
    if re.search(r"\b[2-9]|var|log|rel", parse_title(title).remark):
        reading.warn(
            f"{title!r} in {table.path.name} was taken as one standard deviation. If it is "
            "something else, convert it."
        )
    return reading.converted(table, "sd", HEAD_DIFFERENCE)


def _without_excluded(
    wells: WellRows, excluded: list[str], table: Table, reading: Reading
) -> WellRows:
    """Give each well that has no name a number, and then leave out those that are named."""
    wells = replace(wells, names=list(filled_names(wells.names, "well")))
    is_excluded = np.isin(wells.names, excluded)
    if strangers := [name for name in excluded if name not in wells.names]:
        reading.warn(
            f"observations.exclude names {listed(strangers)}, but {table.path.name} has no such "
            "well. Check the name, or remove it."
        )
    if is_excluded.all():
        raise InputError(f"observations.exclude leaves no well of {table.path.name}")
    if found := [name for name in excluded if name not in strangers]:
        reading.note(f"observations.exclude leaves out {listed(found, 10)}.")
    return wells.without(is_excluded)


def _against_the_ground(table: Table, wells: WellRows, heads: Array, reading: Reading) -> list[str]:
    """Check the levels against any column of the ground's elevation, in the unit of the heads."""
    if "depth" in table.columns:
        ground = reading.converted(table, "datum", ELEVATION)
        return checks.ground_doubts(table, wells, (ground - heads)[wells.rows], ground[wells.rows])
    if "ground" not in table.texts:
        return []
    own, wanted = length_unit(table.titles["ground"]), reading.known_units.get("head")
    ground = noted_numbers(table, "ground") * (
        METRES[own] / METRES[wanted] if own and wanted else 1
    )
    return checks.ground_doubts(table, wells, heads[wells.rows], ground[wells.rows])


def _ignored_times(table: Table, points: Array) -> list[str]:
    """Warn if the wells were read against time, which a steady state cannot use.

    Heads on various dates are usual, and `merge_repeats` speaks of those.
    """
    for key in ("time", "date") if "drawdown" in table.columns else ("time",):
        cells = table.texts.get(key, [])
        is_time_of_day = key == "time" and "date" in table.texts and "drawdown" not in table.columns
        places = set(map(tuple, points.tolist()))
        if not is_time_of_day and len(set(zip(cells, *points.T, strict=False))) > 2 * len(places):
            return [
                f"The column {table.titles[key]!r} of {table.path.name} was ignored, since this "
                "flow is steady. If the water levels were still changing, the result is wrong. For "
                "a pumping test, use `aquifer init --pumping-test`; on a site of your own, name "
                "the file in a [[transient]] table."
            ]
    return []


def _crowded(table: Table, points: Array, site: Domain, reading: Reading) -> list[str]:
    """Warn if wells in kilometres, on a site in metres, have all fallen into one corner of it."""
    unit = length_unit(table.titles["x"])
    if unit not in ("km", "mi") or reading.stated_length or reading.units.get("length") != unit:
        return []
    if np.ptp(points, axis=0).max() > 0.01 * site.size:
        return []
    return [
        f"x and y in {table.path.name} are in {unit}, and the wells cover only a speck of the "
        "domain. If the outline is in another unit, state that as units.length."
    ]
