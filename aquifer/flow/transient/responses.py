"""This gives a site's steady response to a unit of each source, at each shift.

All the shifts and all the sources are rows of one solve by the finite volumes. So they share the
field's conductances and stencils, and one adjoint gives the gradient.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from aquifer._support.adjoint import Prediction
from aquifer.base import Array
from aquifer.flow.finite_volume.scheme import Factorised, FiniteVolumes
from aquifer.flow.finite_volume.solver import FiniteVolumeSolver
from aquifer.flow.finite_volume.storage import Storing
from aquifer.flow.solver import NO_SURFACES
from aquifer.site.properties.property import as_property
from aquifer.site.site import Forcing, Site


class Stimulus(NamedTuple):
    """This is what a schedule changes: a well or a boundary, by its `number`, or the recharge."""

    kind: Literal["well", "boundary", "recharge"]
    number: int = 0


def forcing_of(site: Site, stimuli: Sequence[Stimulus], sizes: Array) -> tuple[Forcing, Array]:
    """Return the change in the forcing, with a row for each row of `sizes`.

    A row has a size for each of the stimuli. Also return the change in an even recharge.
    """
    rates = np.zeros((len(stimuli), len(site.wells)))
    values = np.zeros((len(stimuli), site.value_starts[-1]))
    for row, (kind, number) in enumerate(stimuli):
        if kind == "well":
            rates[row, number] = 1
        elif kind == "boundary":
            values[row, slice(*site.value_starts[number : number + 2])] = 1
    beds = np.zeros((*sizes.shape[:-1], sum(len(each.beds) for each in site.boundaries)))
    none = np.zeros(len(as_property(site.recharge).numbers))
    recharge = sizes @ [each.kind == "recharge" for each in stimuli]
    return Forcing(none, sizes @ rates, sizes @ values, beds), recharge


class Responses:
    """This solves for the heads at the `places` and the discharges through the `gauges`."""

    def __init__(
        self,
        scheme: FiniteVolumes,
        site: Site,
        stimuli: Sequence[Stimulus],
        shifts: Array,
        places: Array,
        gauges: tuple[int, ...],
    ) -> None:
        self._scheme, self._count = scheme, len(shifts)
        self._reader = FiniteVolumeSolver(scheme, places, gauges, is_linearised=True)
        self._shifts = np.tile(shifts, len(stimuli))[:, None]
        units = np.repeat(np.eye(len(stimuli)), len(shifts), axis=0)
        self._forcing, recharge = forcing_of(site, stimuli, units)
        self._recharge = np.outer(scheme.storage.areas, recharge).T if recharge.any() else 0.0

    def solve(
        self,
        log_kappa: Array,
        storativity: Array,
        conductances: Array,
        wet: Array,
        anisotropy: Array | None,
    ) -> Prediction:
        """Return the responses as (stimuli, shifts, readings), with their pullback to a `Gradient`.

        Here kappa is a transmissivity, and each piece of the boundaries stays as `wet` as it is.
        """
        storing = Storing(self._scheme.storage.capacity(storativity), self._shifts, self._count)
        equations = Factorised(
            self._scheme, log_kappa, conductances, NO_SURFACES, anisotropy, storing, wet
        )
        values, _, pullback = self._reader.read(*equations.solve(self._forcing, self._recharge))
        shaped = values.reshape(-1, self._count, values.shape[-1])
        return Prediction(shaped, None, lambda cotangent: pullback(cotangent.reshape(values.shape)))
