"""This reads measured permeabilities, and turns each into a logarithm with its sd."""

import re
from dataclasses import dataclass

import numpy as np

from aquifer._support.columns import bare_name
from aquifer._support.units import SQUARE_METRES, per_time
from aquifer.base import Array, InputError, Mask
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.tables import check_whole, read_columns
from aquifer.config.schema.data import PermeabilitySection
from aquifer.site.points import MOST_POINTS, Points, name_points
from aquifer.site.site import Site
from stein_cf.io import Table

PERMEABILITIES_KEY = "observations.permeabilities"
VALUES = ("kappa", "log_kappa", "log10_kappa")
ERROR_COLUMNS = ("factor", "sd", "log_sd")
NO_BASE = ("log", "logt", "logk", "logtransmissivity")
TRANSMISSIVITY = re.compile(r"transmissivity|^(ln|log10)?t$")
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
    given: list[PermeabilitySection] | str, site: Site, reading: Reading, *, synthetic: bool
) -> Permeabilities:
    """Read measured permeabilities from a file, or from a list in the experiment."""
    if isinstance(given, str):
        plain = "conductivity" if site.is_unconfined else "kappa"
        optional = (plain, *VALUES[1:], *ERROR_COLUMNS, "name")
        table, system = read_columns(given, ("x", "y"), optional, MOST_POINTS)
        check_whole(table, ("x", "y"))
        reading.record(table)
        points = reading.table_points(table, system)
        if plain in table.columns:
            table.columns["kappa"], table.titles["kappa"] = (
                table.columns[plain],
                table.titles[plain],
            )
        columns = _in_site_units(table, reading, site.is_unconfined)
        names = table.texts.get("name")
        places = table.places
    else:
        points = reading.located([[each.x, each.y] for each in given], PERMEABILITIES_KEY)
        columns = {
            key: np.array([getattr(each, key, None) for each in given], float)
            for key in (*VALUES, *ERROR_COLUMNS)
        }
        names = [each.name for each in given]
        places = [f"{PERMEABILITIES_KEY}, entry {number}" for number in range(1, len(given) + 1)]
    points, notes = site.take_in(points, places, "test")
    reading.note(*notes)
    log_kappa, sd = _logarithms(columns, places, synthetic)
    if sd.min() < LEAST_ERROR:
        reading.warnings.append(
            f"{places[np.argmin(sd)]}: the permeability's error is only {sd.min():.2%}. Beside "
            "kappa, sd is in kappa's own unit. For the sd of its logarithm, write log_sd."
        )
    return Permeabilities(name_points(points, names, "test"), None if synthetic else log_kappa, sd)


def _logarithms(columns: Columns, places: list[str], synthetic: bool) -> tuple[Array, Array]:
    """Return each row's log kappa and its sd.

    A row has one of the `VALUES` and one of the `ERROR_COLUMNS`. An sd is in the unit of its value.
    """

    def refuse(rows: Mask, reason: str) -> None:
        if rows.any():
            raise InputError(f"{places[np.argmax(rows)]}: {reason}")

    kappa, natural, common = values = np.array([columns[key] for key in VALUES])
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


def _in_site_units(table: Table, reading: Reading, unconfined: bool) -> Columns:
    """Return every column in the site's units. A column that the file lacks is NaN."""
    blank = np.full(len(table.lines), np.nan)
    columns = {key: table.columns.get(key, blank) for key in (*VALUES, *ERROR_COLUMNS)}
    key = next((key for key in VALUES if key in table.columns), None)
    for title in [table.titles[key]] if key else table.ignored:
        if bare_name(title) in NO_BASE:
            raise InputError(
                f"{table.path}: {title!r} does not say its base; call it ln_T or log10_T"
            )
        if unconfined and (
            per_time(title, "|".join(SQUARE_METRES)) or TRANSMISSIVITY.search(bare_name(title))
        ):
            raise InputError(
                f"{table.path}: {title!r} is a transmissivity, and for unconfined flow kappa is a "
                "conductivity. Divide it by the saturated thickness, and call it kappa"
            )
        if not unconfined and (per_time(title, "m|cm|ft") or "conductivity" in title.casefold()):
            raise InputError(
                f"{table.path}: {title!r} is a conductivity, and kappa is a transmissivity. "
                "Multiply it by the aquifer's thickness, and call it kappa"
            )
    power = 1 if unconfined else 2  # This is the power of length in kappa's unit.
    factor = reading.per_time_factor(table.titles[key], table.path, power) if key else 1
    if factor != 1:
        columns["log_kappa"] = columns["log_kappa"] + np.log(factor)
        columns["log10_kappa"] = columns["log10_kappa"] + np.log10(factor)
        columns["kappa"] = columns["kappa"] * factor
        if key == "kappa":
            columns["sd"] = columns["sd"] * factor
    if "%" in table.titles.get("sd", ""):
        columns["log_sd"] = np.sqrt(np.log1p((table.columns["sd"] / 100) ** 2))
        columns["sd"] = blank
    return columns
