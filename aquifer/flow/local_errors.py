"""This finds where a solver's error in the observations comes from (Becker and Rannacher, 2001).

Let w be the head, and v the adjoint solution for a weighted sum J of the observations. If the
solver makes the errors e_w and e_v in those, then its error in J is about

    the integral of kappa grad e_w . grad e_v.

A finer solver shows both errors, and the size of the integrand shows where more nodes would help.
That counts a simplified outline, a singular corner and a rough field alike.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from aquifer._support.adjoint import Linear, add_at
from aquifer.base import Array
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.nodes.visibility import visible_stencils


class Solutions(NamedTuple):
    """This holds the heads w and the adjoints v for one field, with a row for each state."""

    scheme: FiniteVolumes
    log_kappa: Array
    heads: Array
    adjoints: Array


def local_errors(pairs: list[tuple[Solutions, Solutions]]) -> Array:
    """Return each cell's part in the error, summed over `pairs` of own and finer solutions."""
    scheme, finer = (each.scheme for each in pairs[0])
    places = finer.nodes.points
    stencils = visible_stencils(scheme.nodes, places).stencils
    interpolate = Linear(stencils.matrix(stencils.value))
    drop = finer.graph.drop
    on_faces = np.zeros(finer.graph.ends.shape[1])
    for own, fine in pairs:
        e_w = fine.heads - interpolate(own.heads)
        e_v = fine.adjoints - interpolate(own.adjoints)
        conductance = finer.graph.conductance(fine.log_kappa)[0]
        on_faces += conductance * np.abs(drop(e_w) * drop(e_v)).sum(axis=0)
    cells = KDTree(scheme.nodes.points).query(places[finer.graph.ends].mean(axis=0))[1]
    return add_at(cells, on_faces, len(scheme.points))
