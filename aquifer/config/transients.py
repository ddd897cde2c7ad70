"""This builds transient states, their readings and their noise, from [[transient]]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aquifer.base import Array, InputError
from aquifer.config.readers.reading import Reading
from aquifer.config.readers.series.records import Hydrographs, read_records
from aquifer.config.readers.series.reduction import BINS_A_DECADE, reduced
from aquifer.config.schema.section import Uncertain
from aquifer.config.schema.transient import (
    DriftSection,
    ForecastSection,
    ScheduledSection,
    TransientSection,
)
from aquifer.config.site import build_points
from aquifer.config.states import named_points
from aquifer.config.varying import build_value
from aquifer.inversion.likelihood.noise import GaussianNoise, Noise
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.wells import Well
from stein_cf.io import table_text

# By default each part of the noise is this share of the readings' range, within a wide factor.
USUAL_NOISE, NOISE_FACTOR = 0.01, 5.0
# The drift then keeps its sign for about a decade of time, within a factor of three.
USUAL_MEMORY = Uncertain(median=2.0, factor=3.0)


@dataclass(frozen=True)
class BuiltTransient:
    """This holds a `state`, any `measured` values and sds, and its section for the result."""

    state: TransientState
    measured: dict[str, Array] | None
    stored: TransientSection

    def noise(self, independent: Callable[..., Noise], usual: Any) -> Noise:
        """Return the readings' noise. Unless it is correlated, it is of the `independent` kind."""
        own = self.stored
        sd = usual if own.noise is None else build_value(own.noise)
        if own.correlated is False or not (own.drift or own.offset):
            return independent(self.measured, sd)
        if independent is not GaussianNoise:
            raise InputError(
                f"the noise of {self.state} is correlated in time, which needs "
                'observations.likelihood = "gaussian". Or set its key correlated to false'
            )
        drift = (build_value(own.drift.sd), build_value(own.drift.memory)) if own.drift else None
        return GaussianNoise(self.measured, sd, drift=drift, offset=build_value(own.offset))


def build_transient(
    section: TransientSection,
    number: int,
    wells: Sequence[Well],
    site: Site | None,
    reading: Reading,
) -> BuiltTransient:
    """Build one state. Its points must lie on any `site`."""
    section = section.model_copy(update={"name": section.name or f"transient_{number}"})
    if not section.file:
        state, stored = build_scheduled(section, f"transient.{number}", site, reading)
        return BuiltTransient(state, None, stored)
    state = _state_of(section)
    pumped = [(w.x, w.y) for w in wells if w.name in (*state.schedules, *state.slugs)]
    origin = np.array(pumped[0]) if len(pumped) == 1 else None
    found = read_records(section.file, origin, section.drawdown, section.start, reading)
    if section.reduce is not False:
        found = _reduced(found, section, state.changes, reading)
    points = found.wells
    if site:
        places = [f"{section.file}, {name}" for name in points.names]
        coordinates, notes = site.take_in(points.coordinates, places, "well")
        points = replace(points, coordinates=coordinates)
        reading.note(*notes)
    each_times = [record.times for record in found.records]
    state = replace(state, points=points, times=each_times, drawdown=found.drawdown)
    times, values, sd = map(np.concatenate, zip(*found.records, strict=True))

    copy, well = (
        f"transient_{number}.csv",
        np.repeat(np.arange(len(points)), list(map(len, each_times))),
    )
    unit = f" ({reading.units['time']})" if "time" in reading.units else ""
    rows = zip(
        np.array(points.names)[well].tolist(),
        *points.coordinates[well].T,
        times,
        values,
        sd,
        strict=True,
    )
    reading.copies[copy] = table_text(("name", "x", "y", f"time{unit}", state.quantity, "sd"), rows)
    changes = {"file": copy, "drawdown": found.drawdown, "start": None, "reduce": False}
    changes |= _usual_noise(section, found)
    return BuiltTransient(state, {"head": values, "sd": sd}, section.model_copy(update=changes))


def build_scheduled(
    section: Any, key: str, site: Site | None, reading: Reading
) -> tuple[TransientState, Any]:
    """Build a forecast, or a state for synthetic data. Also return its section for the result."""
    points = build_points(section.points or [], site, f"{key}.points", "point", reading)
    further: dict[str, Any] = {"points": points, "times": section.times or ()}
    if isinstance(section, ForecastSection):
        further |= {"discharges": section.discharges or (), "maps": section.maps or ()}
    stored = section.model_copy(update={"points": named_points(points) or None})
    return _state_of(section, **further), stored


def _state_of(section: ScheduledSection, **further: Any) -> TransientState:
    schedules = {name: build_value(steps) for name, steps in section.schedules.items()}
    further |= {"slugs": section.slugs or {}, "drawdown": bool(section.drawdown)}
    return TransientState(str(section.name), schedules, **further)


def _reduced(
    found: Hydrographs, section: TransientSection, changes: Array, reading: Reading
) -> Hydrographs:
    scatter = None if isinstance(section.noise, Uncertain) else section.noise
    records = [reduced(record, changes, scatter) for record in found.records]
    before, after = (sum(len(r.times) for r in each) for each in (found.records, records))
    if after < before:
        reading.note(
            f"The {before:,} readings of {section.name} were reduced to {after:,}. Each is the "
            f"mean of a bin, with {BINS_A_DECADE} bins to a decade of the time since the last "
            "change, and has the smaller scatter of such a mean. To keep all, set reduce = false."
        )
    return replace(found, records=records)


def _usual_noise(section: TransientSection, found: Hydrographs) -> dict[str, Any]:
    """Return a prior that suits the readings for each part of the noise that was not stated."""
    ranges = [np.ptp(np.r_[r.values, [0] * found.drawdown]) for r in found.records]
    size = float(f"{USUAL_NOISE * np.median(ranges):.1g}") or 1e-3
    prior = Uncertain(median=size, factor=NOISE_FACTOR)
    usual: dict[str, Any] = {"noise": section.noise or prior}
    if section.correlated is not False:
        usual["drift"] = section.drift or DriftSection(sd=prior, memory=USUAL_MEMORY)
        usual["offset"] = section.offset or prior
    return usual
