"""We make a flow linear by freezing its nonlinear parts at their values for one head.

Under a water table, we freeze the saturated thickness. At a drain or a river with a bed, we freeze
which pieces are wet, and what leaks through the others. Near that head the flow is then nearly
right.
"""

from typing import NamedTuple

import numpy as np

from aquifer.base import Array
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.finite_volume.water_table import WaterTable
from aquifer.site.site import Forcing

# A dry piece keeps this much contact, so that a site whose drains are all dry still has a level.
LEAST_WET = 1e-6


class Frozen(NamedTuple):
    """This holds the thickness at the `faces` and `wells`, and two numbers per boundary piece.

    A piece's outflow is leakance wet (w - stage) + perched.
    """

    faces: Array
    wells: Array
    wet: Array
    perched: Array


def unchanged(scheme: FiniteVolumes) -> Frozen:
    """Return the values that change nothing, for a flow that is already linear."""
    pieces = len(scheme.conditions.nodes)
    faces, wells = scheme.graph.ends.shape[1], len(scheme.nodes.wells)
    return Frozen(np.ones(faces), np.ones(wells), np.ones(pieces), np.zeros(pieces))


def freeze(
    scheme: FiniteVolumes, head: Array, forcing: Forcing, conductances: Array, surfaces: Array
) -> Frozen:
    conditions = scheme.conditions
    terms = conditions.terms(forcing)[1]
    excess, slope = conditions.excess(head, terms)
    wet = np.maximum(slope * np.ones(len(excess)), LEAST_WET)
    rest = excess - wet * (head[conditions.nodes] - terms.stage)
    frozen = unchanged(scheme)._replace(wet=wet, perched=conditions.leakance(conductances) * rest)
    if not len(surfaces):
        return frozen

    def thickness(levels: Array, at: Array) -> Array:
        table = WaterTable(levels @ surfaces, scheme.drying_width)
        return np.maximum(table.derivatives(at, 1)[0], table.film)

    wells = scheme.nodes.wells
    return frozen._replace(
        faces=thickness(scheme.face_levels, head[scheme.graph.ends].mean(axis=0)),
        wells=thickness(scheme.levels[:, wells], head[wells]),
    )
