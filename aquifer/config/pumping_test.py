"""`aquifer init --pumping-test` writes an experiment for a table of drawdowns against time.

The aquifer is uniform and has no outline. Its priors are centred on a rough fit of Theis's curve,
and are so wide that the data decide. They are the same with leakage or a boundary as without, so
that `aquifer compare` is fair.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import exp1

from aquifer._support.intake.conversion import BORE_RADIUS, PUMPING_RATE, Dimension
from aquifer._support.intake.titles import parse_title, time_unit
from aquifer._support.intake.units import SECONDS
from aquifer.base import Array, InputError
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.series.records import Hydrographs, read_records
from aquifer.config.readers.series.reduction import reduced
from aquifer.config.texts import seen_from, toml_value
from aquifer.site.schedules import since_last_change
from stein_cf.arguments import check_choice
from stein_cf.result import to_two_digits

PRIOR_FACTOR = (
    10  # The aquifer's values are within this factor of the rough fit, two times in three.
)
USUAL_RADIUS = 0.1  # If the pumped well's radius is not given, it is this many metres.


@dataclass(frozen=True)
class PumpingOptions:
    """This holds the command's options, as they were typed."""

    rate: str | None = None
    stop: str | None = None
    start: str | None = None
    at: str | None = None
    radius: str | None = None
    leaky: bool = False
    boundary: str | None = None


def draft_test(file: Path, table: str, options: PumpingOptions) -> tuple[str, Reading]:
    """Return the text of the experiment `file`, and the account of how its table was read."""
    if options.rate is None:
        raise InputError("--pumping-test needs --rate, such as 788 for m3/d, or '9.1 l/s'")
    if options.boundary:
        check_choice("--boundary", options.boundary, ("no-flow", "river"))
    reading = Reading({"length": "m", "time": "d"})
    rate = abs(_amount("--rate", options.rate, PUMPING_RATE))
    radius = _amount("--radius", options.radius or str(USUAL_RADIUS), BORE_RADIUS)
    if not (rate > 0 and radius > 0):
        raise InputError("--rate and --radius must be above 0")
    schedule = [[0.0, -rate], *([[_stop(options.stop), 0.0]] if options.stop else [])]
    well = _place(options.at)
    found = read_records(table, well, True, options.start, reading)
    distances = np.hypot(*(found.wells.coordinates - well).T)
    _check(found, distances, options, reading)
    transmissivity, storativity = _rough_fit(found, np.maximum(distances, radius), schedule)
    longest = max(record.times[-1] for record in found.records)

    pumped = {
        "name": "pumped",
        "x": float(well[0]),
        "y": float(well[1]),
        "rate": 0,
        "radius": radius,
    }
    if distances.min() <= radius:
        pumped |= {"casing": _prior(radius, 2), "skin": {"mean": 0, "sd": 5}}
        reading.note("The pumped well was read too, so its casing and its skin are unknowns.")
    aquifer = [f"transmissivity = {toml_value(_prior(transmissivity))}  # m2/d"]
    # Leakage shows after a time of about c S, and a boundary once the cone has reached it.
    resistance = (
        f"resistance = {toml_value(_prior(longest / storativity))}  # of a leaky layer, in d"
    )
    reach = max(np.sqrt(transmissivity / storativity * longest) / 2, 2 * distances.max())
    boundary = [
        f'boundary = "{options.boundary or "no-flow"}"  # a straight one: "no-flow" or "river"',
        f"distance = {toml_value(_prior(reach, 3))}  # from the pumped well",
        "direction = 90  # degrees anticlockwise from x; wells at a distance lie along x",
    ]
    aquifer += [resistance if options.leaky else f"# {resistance}"]
    aquifer += [line if options.boundary else f"# {line}" for line in boundary]
    lines = [
        "# A pumping test in a uniform aquifer, in metres and days. The manual's page on transient",
        "# flow explains the keys. A prior { median = m, factor = f } is a log-normal.",
        '\n[units]\nlength = "m"\ntime = "d"',
        "\n[uniform]",
        *aquifer,
        f"\n[flow]\nstorativity = {toml_value(_prior(min(storativity, 0.3)))}",
        f"\n[sources]\nwells = {toml_value([pumped])}",
        '\n[[transient]]\nname = "test"',
        f"file = {toml_value(seen_from(file, table))}",
        *([f"start = {toml_value(options.start)}"] if options.start else []),
        "# Each step is [time, rate from then on], and pumping is a negative rate.",
        f"schedules = {toml_value({'pumped': schedule})}",
        "# The errors are correlated in time, and each well has its own offset. For the classical",
        "# fit, whose intervals are too narrow, take them as independent:",
        "# correlated = false",
        "\n[sampler]\ndraws = 400  # for each of four chains",
    ]
    reading.note(
        f"Theis's curve roughly fits a transmissivity of {to_two_digits(transmissivity)} m2/d and "
        f"a storativity of {storativity:.1g}. The priors allow {PRIOR_FACTOR} times more or less."
    )
    return "\n".join(lines) + "\n", reading


def _rough_fit(
    found: Hydrographs, distances: Array, schedule: list[list[float]]
) -> tuple[float, float]:
    """Fit T and S by least squares. For each diffusivity T / S, the drawdown is linear in 1 / T."""
    changes, rates = np.transpose(schedule)
    records = [reduced(record, changes, None) for record in found.records]
    times, values, _ = map(np.concatenate, zip(*records, strict=True))
    r = np.repeat(distances, [len(record.times) for record in records])
    diffusivities = np.logspace(-3, 10, 131)[:, None]
    curves = np.zeros((len(diffusivities), len(times)))
    for change, step in zip(changes, np.diff(-rates, prepend=0), strict=True):
        curves += step * exp1(r**2 / (4 * diffusivities * np.maximum(times - change, 1e-30)))
    products, squares = np.maximum(curves @ values, 0), np.sum(curves**2, axis=1) + 1e-30
    best = np.argmax(products**2 / squares)
    if not products[best] > 0:
        raise InputError(
            "the drawdowns are not positive. A drawdown is a fall, so change their signs"
        )
    transmissivity = squares[best] / products[best] / (4 * np.pi)
    return transmissivity, float(np.clip(transmissivity / diffusivities[best, 0], 1e-7, 0.3))


def _check(found: Hydrographs, distances: Array, options: PumpingOptions, reading: Reading) -> None:
    """Refuse or warn of a table that does not suit the options."""
    extent = np.ptp(found.wells.coordinates, axis=0).max()
    if not (found.by_distance or options.at):
        if distances.min() > max(1000, 10 * extent):
            raise InputError(
                "the wells lie far from (0, 0); give the pumped well's place, as --at X,Y"
            )
        reading.note("The pumped well is taken to be at (0, 0). If it is not, give --at X,Y.")
    times, values, _ = max(found.records, key=lambda record: np.abs(record.values).max())
    if not since_last_change(times, np.zeros(1))[0].any():
        raise InputError("no reading comes after the time 0, at which the pump starts")
    if found.dated and not options.start:
        (reading.warn if values[0] > 0.05 * values.max() else reading.note)(
            "The pump is taken to start at the first reading. If it did not, give --start."
        )
    if not options.stop and np.median(values[-3:]) < 0.7 * np.quantile(values, 0.9):
        reading.warn(
            f"The drawdown falls again after about {times[np.argmax(values)]:.3g} d. If the pump "
            "was stopped, give that time as --stop."
        )


def _split(option: str, text: str) -> tuple[float, str]:
    """Split an option such as "9.1 l/s" into its number and its unit."""
    if not (
        found := re.fullmatch(
            r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)\s*([^\d,.].*)?", text
        )
    ):
        raise InputError(f"{option} must be a number, with any unit after it, not {text!r}")
    return float(found[1]), (found[2] or "").strip()


def _amount(option: str, text: str, dimension: Dimension) -> float:
    """Return an option's value in metres and days."""
    number, words = _split(option, text)
    if not words:
        return number
    title = parse_title(f"value ({words})")
    if title.unit is None or title.remark or not dimension.fits(title.unit):
        raise InputError(f"the unit of {option} must be a {dimension.noun}, not {words!r}")
    return float(f"{number * title.unit.size / SECONDS['d'] ** dimension.time:.10g}")


def _stop(text: str) -> float:
    number, words = _split("--stop", text)
    unit = time_unit(words or "d")
    if unit is None or not number > 0:
        raise InputError(
            f"--stop must be the time pumped, such as 0.5 for days or '12 h', not {text!r}"
        )
    return number * unit.size / SECONDS["d"]


def _place(text: str | None) -> Array:
    try:
        x, y = map(float, (text or "0,0").split(","))
    except ValueError:
        x = y = np.nan
    if not np.isfinite(x + y):
        raise InputError(f"--at must be X,Y in metres, such as 512300,4810250, not {text!r}")
    return np.array([x, y])


def _prior(median: float, factor: float = PRIOR_FACTOR) -> dict[str, float]:
    return {"median": float(f"{median:.1g}"), "factor": factor}
