"""The water's velocity at any place, from the heads at the nodes.

By Darcy's law it is kappa / (porosity thickness) times the fall of the head, -grad w. Under a water
table kappa is a conductivity, and the thickness drops out. In each of the nodes' triangles the fall
is linear, but for the logarithm of the nearest well, which is added exactly:

    fall(z) = sum_k lambda_k(z) fall_k + strength / (2 pi conj(z - well)).

Places and directions are complex numbers, in the site's own frame, and lambda_k are the barycentric
coordinates. Stencils give the linear part. None crosses an inner line, so paths bend sharply there.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from aquifer._support.adjoint import Linear
from aquifer.base import Array
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.finite_volume.water_table import WaterTable
from aquifer.flow.finite_volume.wells import in_zone, logarithms
from aquifer.flow.nodes.visibility import visible_stencils


class Velocities(NamedTuple):
    """For each flow and triangle: the well's `strength`, and the rest at each of the corners.

    The speed is exp(log_mobility) |fall|.
    """

    fall: np.ndarray
    log_mobility: Array
    strength: Array


class VelocityField:
    """For one scheme. For each triangle, `wells` has the nearest, and `well_places` its place."""

    def __init__(self, scheme: FiniteVolumes) -> None:
        self._scheme = scheme
        nodes, patches = scheme.nodes, scheme.nodes.patches
        # Three points in each triangle, each halfway from its centre to a corner.
        samples = (nodes.points[patches.triangles] + patches.centres[:, None]) / 2
        own = np.repeat(patches.of_triangles, 3)
        local = visible_stencils(nodes, samples.reshape(-1, 2), own).stencils
        self._fall = Linear(local.matrix(-local.gradient @ [1, 1j]))
        self._log_kappa = Linear(patches.on_sides(local, own).matrix(local.value))

        count = len(patches.triangles)
        self.wells = np.zeros(count, np.intp)
        self.well_places = np.full(count, 1e9 + 0j)  # With no wells, far away.
        self._fall_of_logarithm = np.zeros((count, 3), complex)
        self._in_zone = np.zeros(count, bool)
        if len(nodes.wells):
            self.wells = KDTree(nodes.points[nodes.wells]).query(patches.centres)[1]
        each = zip(logarithms(nodes), in_zone(nodes, patches.of_triangles), strict=True)
        for number, ((place, at_nodes), within) in enumerate(each):
            nearest = self.wells == number
            self.well_places[nearest] = place
            self._fall_of_logarithm[nearest] = self._fall(at_nodes).reshape(-1, 3)[nearest]
            self._in_zone[nearest] = within[nearest]

    def of(self, flows: NodalFlow, log_kappa: Array, pores: Array) -> Velocities:
        """Each argument has a row for each flow. The `pores` are porosity times any thickness."""
        scheme = self._scheme
        shape = (len(flows.heads), -1, 3)
        strength = np.zeros((len(flows.heads), len(self.wells)))
        if flows.strengths.size:
            strength = flows.strengths[:, self.wells] * self._in_zone
        if len(scheme.levels):  # The logarithm is the potential's, and that is b times the head.
            table = WaterTable(
                np.swapaxes(scheme.levels @ flows.surfaces.T, 1, 2), scheme.drying_width
            )
            (thickness,) = table.derivatives(flows.heads, 1)
            strength /= thickness[:, scheme.nodes.patches.triangles].mean(axis=2)
        fall = self._fall(flows.heads).reshape(shape)
        fall = fall - strength[..., None] * self._fall_of_logarithm
        scale = np.log(pores * scheme.nodes.frame.size**2)[:, None]
        log_mobility = (self._log_kappa(log_kappa) - scale).reshape(shape)
        return Velocities(_at_corners(fall), _at_corners(log_mobility), strength)


def _at_corners(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(2 * samples - samples.mean(axis=-1, keepdims=True))
