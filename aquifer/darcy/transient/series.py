"""A series of readings is a sum of the responses to each step of each schedule.

If a source steps by D_m at the time t_m, the change that it has made by the time t is

    sum_m  D_m  sum_k  weight_k(t - t_m) x its steady response at the shift p_k.

That is linear in the responses. So all the times and schedules make one sparse matrix, and a solve
costs the same however many there are. Each step whose size is unknown has a matrix of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
from scipy import sparse

from aquifer._support.adjoint import Linear, with_adjoint
from aquifer.base import Array, Indices
from aquifer.flow.transient.bores import with_bores
from aquifer.flow.transient.responses import Stimulus
from aquifer.flow.transient.shifts import Shifts
from aquifer.priors.unknowns import Block, Named, partly_known
from aquifer.site.properties.property import as_property
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.values import is_prior


def stimulus_of(site: Site, name: str) -> Stimulus:
    if name == "recharge":
        return Stimulus("recharge")
    if name in site.source_names:
        return Stimulus("well", site.source_names.index(name) - 1)
    return Stimulus("boundary", site.boundary_number(name))


def steady_value(site: Site, stimulus: Stimulus) -> list[tuple[Named, float]]:
    """Return a stimulus's steady value, as a sum of the site's named values times factors."""
    part = {"well": "rates", "boundary": "values", "recharge": "recharge"}[stimulus.kind]
    named = [(each.name, each.value) for each in site.stated_values() if each.part == part]
    if stimulus.kind == "well":
        return [(named[stimulus.number], 1.0)]
    if stimulus.kind == "boundary":
        own = named[slice(*site.value_starts[stimulus.number : stimulus.number + 2])]
        return [(each, 1 / len(own)) for each in own]
    shares = site.recharge_factor * site.recharge_totals / site.polygon.area
    return list(zip(as_property(site.recharge).named("recharge"), shares, strict=True))


def in_bores(site: Site, points: Array) -> Indices:
    """Return the well in whose bore each point lies, or -1."""
    wells = np.full(len(points), -1)
    for number, well in enumerate(site.wells):
        wells[np.hypot(*(points - [well.x, well.y]).T) <= (1 + 1e-9) * (well.radius or 0)] = number
    return wells


@dataclass(frozen=True)
class _Rows:
    """These readings of one `state` have the `numbers` among all, and read these `columns`."""

    state: TransientState
    numbers: Indices
    times: Array
    columns: Indices


class Series:
    """This takes a site's steady responses to the readings of its transient `states`.

    Attributes
    ----------
    stimuli, shifts, places, gauges
        The responses must be to these stimuli, at these shifts. They must give the heads at the
        places, and then the discharges through the boundaries `gauges`.
    bores
        The numbers of the wells whose own width, skin or storage counts.
    numbers
        This takes theta to the values that `readings` needs.
    """

    def __init__(
        self,
        site: Site,
        states: Sequence[TransientState],
        blocks: Sequence[Block],
        extra_shifts: int,
    ) -> None:
        self._site = site
        wells, centres = site.wells, site.well_points
        changed = [stimulus_of(site, name) for state in states for name in state.schedules]
        cased = [Stimulus("well", n) for n, well in enumerate(wells) if well.casing != 0]
        self.stimuli = list(dict.fromkeys(changed + cased))
        shortest, longest = np.transpose([state.lags for state in states])
        self.shifts = Shifts(shortest.min(), longest.max(), extra_shifts)

        points = np.vstack([state.points.coordinates for state in states])
        within = in_bores(site, points)
        points[within >= 0] = centres[within[within >= 0]]
        read = {Stimulus("well", n) for n in within.tolist()} | set(cased)
        self.bores = [each.number for each in self.stimuli if each in read]
        self.places, place = np.unique(
            np.r_[points, centres[self.bores]], axis=0, return_inverse=True
        )
        self._bore_columns = place.ravel()[len(points) :]
        names = dict.fromkeys(name for state in states for name in state.discharges)
        self.gauges = tuple(map(site.boundary_number, names))
        self._width = len(self.places) + len(self.gauges) + len(self.bores)

        columns, parts, count = iter(place.ravel()), [], 0
        for state in states:
            own = [int(next(columns)) for _ in state.points.names]
            own += [len(self.places) + list(names).index(name) for name in state.discharges]
            times = np.concatenate(state.times)
            own_columns = np.repeat(own, list(map(len, state.times)))
            parts.append(_Rows(state, count + np.arange(len(times)), times, own_columns))
            count += len(times)
        self._signs = np.concatenate(
            [np.full(len(p.times), 1 - 2 * p.state.drawdown) for p in parts]
        )
        self._parts = parts
        self._gather([*parts, *self._flows_for_losses(parts)], blocks)

    def readings(self, responses: Array, numbers: Array, kappa: Array, storativity: Array) -> Array:
        """Return each reading's change from the steady state; or for a drawdown, minus that.

        `kappa` and the `storativity` are at the `bores`. Autograd can differentiate this.
        """
        steps, casing, skin, loss, rate = (numbers[each] for each in self._slots)
        if self.bores:
            rows = np.array([self.stimuli.index(Stimulus("well", n)) for n in self.bores])
            radius = np.array([self._site.wells[n].radius for n in self.bores])
            where = self.shifts.p, rows, self._bore_columns
            found = with_bores(responses, *where, radius, casing, skin, kappa, storativity)
            responses = anp.concatenate(found, axis=-1)
        sums = with_adjoint(lambda flat: (self._sums(flat), self._sums.back), anp.ravel(responses))
        sums = anp.reshape(sums, (1 + len(steps), -1))
        sums = sums[0] + steps @ sums[1:]
        changes = sums[: len(self._signs)]
        if len(self._lossy):
            before, after = rate[self._lossy], rate[self._lossy] + sums[len(self._signs) :]
            lost = loss[self._lossy] * (after * anp.abs(after) - before * anp.abs(before))
            changes = changes + anp.concatenate([np.zeros(1), lost])[self._loss_of_reading]
        return self._signs * changes

    def read_in(self, state: TransientState) -> Indices:
        """Return the columns of the responses that a state reads."""
        return np.unique(next(part.columns for part in self._parts if part.state is state))

    def _flows_for_losses(self, parts: list[_Rows]) -> list[_Rows]:
        """Return further rows for the flow out of each well with a loss, whenever that is read."""
        further: list[_Rows] = []
        lossy: list[int] = []
        self._loss_of_reading = np.zeros(len(self._signs), np.intp)
        for at, (well, column) in enumerate(zip(self.bores, self._bore_columns, strict=True)):
            for part in parts if self._site.wells[well].loss != 0 else ():
                own = part.columns == column
                numbers = len(lossy) + np.arange(own.sum())
                self._loss_of_reading[part.numbers[own]] = 1 + numbers
                flows = np.full(len(numbers), self._width - len(self.bores) + at)
                further.append(
                    _Rows(part.state, len(self._signs) + numbers, part.times[own], flows)
                )
                lossy += [at] * len(numbers)
        self._lossy = np.array(lossy, np.intp)
        return further

    def _gather(self, parts: list[_Rows], blocks: Sequence[Block]) -> None:
        """Build the matrix of the known steps, with that of each unknown one below it."""
        count, shifts = len(self._signs) + len(self._lossy), len(self.shifts.p)
        unknown: dict[str, Named] = {}
        entries = []
        for part in parts:
            times, time_of = np.unique(part.times, return_inverse=True)
            kernels: dict[tuple[int, int], Array] = {}
            for stimulus, (name, value), kernel in self._steps(part.state, times):
                if is_prior(value):
                    unknown.setdefault(name, (name, value))
                key = stimulus, 1 + list(unknown).index(name) if is_prior(value) else 0
                kernels[key] = kernels.get(key, 0) + kernel * (1 if is_prior(value) else value)
            for (stimulus, level), kernel in kernels.items():
                columns = (stimulus * shifts + np.arange(shifts)) * self._width + part.columns[
                    :, None
                ]
                rows = np.repeat(level * count + part.numbers, shifts)
                entries.append((kernel[time_of].ravel(), rows, columns.ravel()))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        shape = (
            (1 + len(unknown)) * count,
            (len(self.stimuli) + len(self.bores)) * shifts * self._width,
        )
        self._sums = Linear(sparse.csr_array((values, (rows, columns)), shape))

        # A well's steady rate may be among the steps too, so each value is listed only once.
        wells = [self._site.wells[n] for n in self.bores]
        of_wells = [[*well.bore_values, (f"{well.name}_rate", well.rate)] for well in wells]
        groups = [list(unknown.values()), *([each[at] for each in of_wells] for at in range(4))]
        named = dict(each for group in groups for each in group)
        self.numbers = partly_known(list(named.items()), blocks)
        self._slots = [np.array([list(named).index(n) for n, _ in g], np.intp) for g in groups]

    def _steps(self, state: TransientState, times: Array) -> Iterator[tuple[int, Named, Array]]:
        """Yield each value that drives a state, with its stimulus and its weights at the times."""
        rounding = 1e-12 * np.abs(np.r_[times, state.changes]).max()

        def since(start: float) -> Array:
            return self.shifts.weights(times - start - rounding)

        for name, schedule in state.schedules.items():
            stimulus = stimulus_of(self._site, name)
            row, begun = self.stimuli.index(stimulus), since(schedule[0][0])
            for named, factor in steady_value(self._site, stimulus):
                yield row, named, -factor * begun
            # Each value holds from its own time until the next.
            ends = [*(time for time, _ in schedule[1:]), np.inf]
            for named, end in zip(state.named_levels(name), ends, strict=True):
                ended = since(end)
                yield row, named, begun - ended
                begun = ended
        for name, rise in state.slugs.items():
            bore = self.bores.index(stimulus_of(self._site, name).number)
            yield len(self.stimuli) + bore, (name, rise), since(0.0)
