"""This reads measured permeabilities, and turns each into a logarithm with its sd."""

from dataclasses import dataclass

import numpy as np

from aquifer._support.intake.kappa import Aquifer, kappa_factor, kappa_titles, logarithm_in
from aquifer._support.intake.titles import parse_title
from aquifer.base import Array, InputError, Mask
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.surveys.repeats import merge_repeats
from aquifer.config.readers.tables import check_whole, other_titles, read_columns
from aquifer.config.schema.data import PermeabilitySection
from aquifer.site.points import MOST_POINTS, Points, name_points
from aquifer.site.site import Site
from stein_cf.io import Table

PERMEABILITIES_KEY = "observations.permeabilities"
# This has our name for a column of values, by the logarithm that its title names.
VALUES = {"": "kappa", "ln": "log_kappa", "log10": "log10_kappa"}
ERROR_COLUMNS = ("factor", "sd", "log_sd")
LEAST_ERROR = 0.02  # No test gives log kappa this well, so a smaller sd was probably misread.

Columns = dict[str, Array]


@dataclass(frozen=True)
class Permeabilities:
    """This holds the measured `log_kappa` at the `tests`, with its `sd`.

    For synthetic data it is None.
    """

    tests: Points
    log_kappa: Array | None
    sd: Array


def read_permeabilities(
    given: list[PermeabilitySection] | str,
    site: Site,
    reading: Reading,
    repeats: str | None,
    *,
    synthetic: bool,
) -> Permeabilities:
    """Read measured permeabilities from a file, or from a list in the experiment."""
    if isinstance(given, str):
        titles = _value_titles(given, site.layer.for_kappa, reading)
        optional = (*titles, *ERROR_COLUMNS, "name")
        table, system = read_columns(
            given, ("x", "y"), optional, MOST_POINTS, titles, preferred=reading.place_titles
        )
        check_whole(table, ("x", "y"))
        reading.record(table)
        points = reading.table_points(table, system)
        columns = _in_site_units(table, reading, site.layer.for_kappa)
        log_kappa, sd = _logarithms(columns, table.places, synthetic)
        tests = merge_repeats(table, points, log_kappa, sd, repeats, reading)
        points, names, log_kappa, sd = tests.points, tests.names, tests.values, tests.sd
        places = np.array(table.places)[tests.rows].tolist()
    else:
        points = reading.located([[each.x, each.y] for each in given], PERMEABILITIES_KEY)
        columns = {
            key: np.array([getattr(each, key, None) for each in given], float)
            for key in (*VALUES.values(), *ERROR_COLUMNS)
        }
        names = [each.name for each in given]
        places = [f"{PERMEABILITIES_KEY}, entry {number}" for number in range(1, len(given) + 1)]
        log_kappa, sd = _logarithms(columns, places, synthetic)
    points, notes = site.take_in(points, places, "test")
    reading.note(*notes)
    if sd.min() < LEAST_ERROR:
        reading.warn(
            f"{places[np.argmin(sd)]}: the permeability's error is only {sd.min():.2%}. Beside "
            "kappa, sd is in kappa's own unit. For the sd of its logarithm, write log_sd."
        )
    return Permeabilities(name_points(points, names, "test"), None if synthetic else log_kappa, sd)


def _value_titles(file: str, aquifer: Aquifer, reading: Reading) -> dict[str, str]:
    """Return the title of each of the `VALUES` that a file has."""
    found: dict[str, str] = {}
    for title in kappa_titles(other_titles(file, MOST_POINTS, reading), aquifer):
        logarithm = "ln" if parse_title(title).name == "logkappa" else logarithm_in(title)
        if logarithm in VALUES:
            found.setdefault(VALUES[logarithm], title)
        elif not found:
            raise InputError(f"{file}: {title!r} does not say its base; call it ln_T or log10_T")
    return found


def _logarithms(columns: Columns, places: list[str], synthetic: bool) -> tuple[Array, Array]:
    """Return each row's log kappa and its sd.

    A row has one of the `VALUES` and one of the `ERROR_COLUMNS`. An sd is in the unit of its value.
    """

    def refuse(rows: Mask, reason: str) -> None:
        if rows.any():
            raise InputError(f"{places[np.argmax(rows)]}: {reason}")

    kappa, natural, common = values = np.array([columns[key] for key in VALUES.values()])
    factor, sd, log_sd = errors = np.array([columns[key] for key in ERROR_COLUMNS])
    count = np.isfinite(values).sum(axis=0)
    if synthetic:
        refuse(count > 0, "with no observations.file the data are synthetic; give no permeability")
    else:
        refuse(
            count != 1,
            "give one value: kappa (the transmissivity; if unconfined, the conductivity), "
            "log_kappa or log10_kappa",
        )
    refuse(np.isfinite(errors).sum(axis=0) != 1, "give one error: a factor, an sd or a log_sd")
    refuse(kappa <= 0, "kappa must be positive. If these are logarithms, call them log_kappa")
    refuse(factor <= 1, "factor must be more than 1: with 2, one sd is from half to double")
    refuse((sd <= 0) | (log_sd <= 0), "the sd must be positive")

    base = np.where(np.isfinite(common), np.log(10), 1)
    log_kappa = np.nansum([np.log(kappa), natural, base * common], axis=0)
    refuse(np.abs(log_kappa) > 100, "the value is too large for a logarithm; call it kappa")
    # A log-normal whose sd is v times its mean has a logarithm of variance log(1 + v^2).
    from_sd = np.where(np.isfinite(kappa), np.sqrt(np.log1p((sd / kappa) ** 2)), base * sd)
    return log_kappa, np.nansum([np.log(factor), from_sd, base * log_sd], axis=0)


def _in_site_units(table: Table, reading: Reading, aquifer: Aquifer) -> Columns:
    """Return every column in the site's units. A column that the file lacks is NaN."""
    blank = np.full(len(table.lines), np.nan)
    columns = {key: table.columns.get(key, blank) for key in (*VALUES.values(), *ERROR_COLUMNS)}
    file = table.path.name
    of_kappa, of_natural, of_common = (
        kappa_factor(table.titles[key], file, aquifer, reading) if key in table.columns else 1.0
        for key in VALUES.values()
    )
    columns["kappa"] = columns["kappa"] * of_kappa
    columns["log_kappa"] = columns["log_kappa"] + np.log(of_natural)
    columns["log10_kappa"] = columns["log10_kappa"] + np.log10(of_common)
    unit = parse_title(table.titles.get("sd", "")).unit
    if unit and (unit.length, unit.time) == (0, 0):  # The sd is a percentage or a share.
        relative = np.sqrt(np.log1p((unit.size * columns["sd"]) ** 2))
        is_relative = np.isfinite(relative)
        columns["log_sd"] = np.where(is_relative, relative, columns["log_sd"])
        columns["sd"] = np.where(columns["sd"] <= 0, columns["sd"], np.nan)
    else:
        of_sd = kappa_factor(table.titles["sd"], file, aquifer, reading) if unit else of_kappa
        columns["sd"] = columns["sd"] * np.where(np.isfinite(columns["kappa"]), of_sd, 1)
    return columns
