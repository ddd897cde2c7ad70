"""This gives the water's velocity at any place, from the heads at the nodes.

By Darcy's law it is kappa / (porosity thickness) times the fall of the head, -grad w. Under a water
table it is the fall of the potential, and the thickness is the saturated one. In each of the nodes'
triangles the fall is linear, but for the logarithm of the nearest well, which is added exactly:

    fall(z) = sum_k lambda_k(z) fall_k + strength / (2 pi conj(z - well)).

Places and directions are complex numbers, in the site's own frame, and lambda_k are the barycentric
coordinates. Stencils give the linear part. None crosses an inner line, so paths bend sharply there.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from aquifer._support.adjoint import Linear
from aquifer.base import Array, Mask
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.finite_volume.water_table import WaterTable
from aquifer.flow.finite_volume.wells import in_zone, logarithms
from aquifer.flow.nodes.visibility import visible_stencils


class Velocities(NamedTuple):
    """In each flow and triangle, the velocity is a well's `strength` and a rest at each corner.

    The speed is exp(log_mobility) |fall|, and the discharge per unit width is exp(log_kappa)
    |fall|.
    """

    fall: np.ndarray
    log_mobility: Array
    strength: Array
    log_kappa: Array


class VelocityField:
    """This finds the water's velocities on the nodes of one scheme.

    `wells` has each triangle's nearest well, at `well_places`.
    """

    def __init__(self, scheme: FiniteVolumes) -> None:
        self._scheme = scheme
        nodes, patches = scheme.nodes, scheme.nodes.patches
        # We sample three points in each triangle, each halfway from its centre to a corner.
        samples = (nodes.points[patches.triangles] + patches.centres[:, None]) / 2
        own = np.repeat(patches.of_triangles, 3)
        local = visible_stencils(nodes, samples.reshape(-1, 2), own).stencils
        self._fall = Linear(local.matrix(-local.gradient @ [1, 1j]))
        self._reach = Linear(abs(self._fall.matrix))
        self._log_kappa = Linear(patches.on_sides(local, own).matrix(local.value))

        count = len(patches.triangles)
        self.wells = np.zeros(count, np.intp)
        self.well_places = np.full(count, 1e9 + 0j)  # If there are no wells, we put one far away.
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

    def of(
        self, flows: NodalFlow, log_kappa: Array, pores: Array, tensors: Array | None
    ) -> Velocities:
        """Return the velocities, with a row for each flow.

        The `pores` are porosity times any thickness. Under an unknown anisotropy, each flow has one
        of the `tensors`. A well's logarithm is then no longer round, and is left to the stencils.
        """
        shape = (len(flows.heads), -1, 3)
        strength = np.zeros((len(flows.heads), len(self.wells)))
        if flows.strengths.size and tensors is None:
            strength = flows.strengths[:, self.wells] * self._in_zone
        scale = np.log(pores * self._scheme.nodes.frame.size**2)[:, None]
        at_corners = _at_corners(self._log_kappa(log_kappa).reshape(shape))
        log_mobility = at_corners - scale[..., None]
        fall = self._fall(flows.heads).reshape(shape)
        if len(self._scheme.levels):
            fall, thickness, near_dry = self._under_a_water_table(flows, fall)
            log_mobility -= np.log(thickness)
            strength[near_dry] = 0
        fall = _at_corners(fall - strength[..., None] * self._fall_of_logarithm)
        if tensors is not None:
            mean, along, across = tensors.T[..., None, None]
            fall = mean * fall + (along + 1j * across) * fall.conj()
        return Velocities(fall, log_mobility, strength, at_corners)

    def _under_a_water_table(self, flows: NodalFlow, fall: np.ndarray) -> tuple[Array, Array, Mask]:
        """Return the potential's fall, the saturated thickness, and which triangles are near dry
        ground.

        The water table has a kink where it meets dry ground, so there the head is taken to be
        linear.
        """
        scheme, patches = self._scheme, self._scheme.nodes.patches
        levels = np.swapaxes(scheme.levels @ flows.surfaces.T, 1, 2)
        (at_nodes,) = WaterTable(levels, scheme.drying_width).derivatives(flows.heads, 1)
        corners = flows.heads[:, patches.triangles]
        middle = corners.mean(axis=2, keepdims=True)
        table = WaterTable(
            levels[..., patches.triangles].mean(3, keepdims=True), scheme.drying_width
        )
        thickness, rise = table.derivatives(middle, 1, 2)
        datum = flows.heads[:, :1]
        curved = self._fall((flows.heads - datum) ** 2 / 2).reshape(fall.shape)
        fall = thickness * fall + rise * (curved - (middle - datum[..., None]) * fall)

        is_dry = (at_nodes < 2 * scheme.drying_width).astype(float)
        near_dry = self._reach(is_dry).reshape(fall.shape).sum(axis=2, keepdims=True) > 0
        linear = -thickness * np.sum(corners * patches.slopes.conj(), axis=2, keepdims=True)
        thickness = np.where(near_dry, thickness, at_nodes[:, patches.triangles])
        return np.where(near_dry, linear, fall), thickness, near_dry[..., 0]


def _at_corners(samples: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(2 * samples - samples.mean(axis=-1, keepdims=True))
