"""Particle tracking gives path lines. Many particles in many flows all move a step at a time.

A step follows the velocity at its own midpoint. It stops at the edge of its triangle, where the
velocity may jump, and before the velocity has changed by much. A path ends

- at a pumped well, once that well's pull rules the velocity;
- at an edge of the site that has a condition;
- at a line or in an area, if that takes its part of the water (see `sinks.py`);
- or at a node that is lower than all its neighbours.

Stencils can invent a little hollow, as at the tip of a river. A particle that stalls, or keeps
grazing edges, therefore hops downhill from node to node, and so every path ends.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aquifer.base import Array, Indices, Mask
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.paths.sinks import Sinks, allowed_losses, find_sinks
from aquifer.flow.paths.velocity import Velocities, VelocityField

# A path's end is the number of a boundary or a well, or else one of these.
NOWHERE, MOVING, STALLED = -1, -2, -3
# The velocity may change by this share in one step. The first gives times to about 0.2%.
TIMED_CHANGE, ROUGH_CHANGE = 0.15, 0.7
MOST_GRAZES = 12
STILL = 1e-4  # A step shorter than this share of its triangle's size is at a stagnation point.
# A particle that grazes an edge is moved towards the centre, twice as far each time, and at last by
# this share of the way.
PUSH = 0.05
RULES = 8.0  # A well has caught a particle if it pulls so many times harder than all the rest.
# A path may take this many steps, times the square root of the number of triangles.
STEPS_ACROSS = 40


class Tracks(NamedTuple):
    """This says where each path `ends`, and the `times` taken, for each flow and each start.

    If they were kept, the `places` have each step along a further first axis.
    """

    ends: Indices
    times: Array
    places: Array | None = None


@dataclass
class _Particles:
    """These are the particles in motion.

    Each is in a `triangle` of one `flow`, and has just left the `last`.

    `anchor` is the node of a particle's latest hop, and `grazes` counts the edges that it has
    grazed since. A `last` or an `anchor` of -1 means that there is none. The `allowance`
    is the loss to sinks that it may still suffer before it ends.
    """

    number: Indices
    flow: Indices
    triangle: Indices
    last: Indices
    anchor: Indices
    grazes: Indices
    allowance: Array
    z: np.ndarray

    def only(self, kept: Mask) -> "_Particles":
        return _Particles(*(each[kept] for each in vars(self).values()))


class Tracker:
    """This tracks particles through the flows of one scheme."""

    def __init__(self, scheme: FiniteVolumes) -> None:
        self._scheme = scheme
        self._patches = patches = scheme.nodes.patches
        self._field = VelocityField(scheme)
        corners = (patches.points @ [1, 1j])[patches.triangles]
        self._centres = corners.mean(axis=1)
        self._sizes = np.abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
        self._triangles_round = _round_each_node(patches.triangles)
        owners = np.append(scheme.nodes.boundary.owners, NOWHERE)
        self._edge_owners = owners[patches.segments]
        self._area_owners = scheme.conditions.area_owners[patches.of_triangles]

    def track(
        self,
        flows: NodalFlow,
        log_kappa: Array,
        pores: Array,
        starts: Array,
        shifts: Array,
        tensors: Array | None = None,
        *,
        timed: bool = True,
        keep: bool = False,
    ) -> Tracks:
        """Track a particle from each of the (n, 2) `starts` in each flow.

        Each flow has one of the `shifts` for `allowed_losses`. Unless `timed`, all times are 0.
        """
        frame = self._scheme.nodes.frame
        velocities = self._field.of(flows, log_kappa, pores, tensors)
        sinks = find_sinks(self._scheme, flows)
        moving = self._release(frame.local(starts), shifts)
        places, times = moving.z.copy(), np.zeros(len(moving.z))
        ends = np.full(len(places), NOWHERE)
        history = [places.copy()]
        for _ in range(int(STEPS_ACROSS * np.sqrt(len(self._centres)))):
            with np.errstate(all="ignore"):
                end, taken = self._step(moving, velocities, sinks, timed)
                if len(stalled := np.flatnonzero(end == STALLED)):
                    end[stalled], hop = self._hop(moving, stalled, flows, log_kappa)
                    taken[stalled] += timed * hop * pores[moving.flow[stalled]]
            places[moving.number] = moving.z
            times[moving.number] += taken
            ends[moving.number] = np.maximum(end, NOWHERE)
            if keep:
                history.append(places.copy())
            if not len((moving := moving.only(end == MOVING)).z):
                break
        shape = len(flows.heads), len(starts)
        found = Tracks(ends.reshape(shape), times.reshape(shape))
        if not keep:
            return found
        z = np.reshape(history, (-1, *shape))
        return found._replace(places=frame.original(np.stack([z.real, z.imag], -1)))

    def _release(self, starts: Array, shifts: Array) -> _Particles:
        """Put a particle at each start.

        One that is just beyond the simplified outline is drawn in.
        """
        triangle = self._patches.triangles_at(starts)
        corners = self._patches.points[self._patches.triangles[triangle]] @ [1, 1j]
        z = np.sum(self._patches.barycentric(triangle, starts @ [1, 1j]) * corners, axis=1)
        flows = len(shifts)
        count = flows * len(z)
        return _Particles(
            number=np.arange(count),
            flow=np.repeat(np.arange(flows), len(z)),
            triangle=np.tile(triangle, flows),
            last=np.full(count, -1),
            anchor=np.full(count, -1),
            grazes=np.zeros(count, np.intp),
            allowance=allowed_losses(starts, shifts).ravel(),
            z=np.tile(z, flows),
        )

    def _step(
        self, moving: _Particles, velocities: Velocities, sinks: Sinks, timed: bool
    ) -> tuple[Indices, Array]:
        """Move the particles one step.

        Return each one's end, or `MOVING`, and the time that it took.
        """
        triangle, own = moving.triangle, (moving.flow, moving.triangle)
        slopes, size = self._patches.slopes[triangle], self._sizes[triangle]
        start = np.maximum(1 / 3 + (slopes * (moving.z - self._centres[triangle])[:, None]).real, 0)
        corners = velocities.fall[own]
        linear = np.einsum("pk,pk->p", start, corners)
        from_well = moving.z - self._field.well_places[triangle] + 1e-14
        strength = velocities.strength[own] / (2 * np.pi)
        pull = strength / np.conj(from_well)

        def fall_at(move: np.ndarray) -> np.ndarray:
            change = np.einsum("pk,pk->p", (slopes * move[:, None]).real, corners)
            return linear + change + strength / np.conj(from_well + move)

        def to_the_edge(heading: np.ndarray) -> Array:
            nearing = np.maximum(-(slopes * heading[:, None]).real, 1e-200)
            return (start + 1e-12) / nearing

        fall = linear + pull
        bending = np.abs(np.einsum("pk,pk->p", slopes, corners))
        bending += np.abs(np.einsum("pk,pk->p", slopes.conj(), corners)) + np.abs(pull / from_well)
        longest = (TIMED_CHANGE if timed else ROUGH_CHANGE) * np.abs(fall) / (bending + 1e-300)
        heading = fall / np.abs(fall)
        trial = np.minimum(to_the_edge(heading).min(axis=1), longest)
        middle = fall_at(heading * trial / 2)
        heading = middle / np.abs(middle)
        distances = to_the_edge(heading)
        edge, to_edge = distances.argmin(axis=1), distances.min(axis=1)
        length = np.minimum(to_edge, np.minimum(longest, 2 * trial + 0.1 * size))

        end = np.where(np.isinf(sinks.per_area[own]), self._area_owners[triangle], MOVING)
        near = np.abs(from_well) < (0.1 if timed else 1) * size
        caught = (strength < 0) & near & (np.abs(pull) > RULES * np.abs(linear)) & (end == MOVING)
        still = ~(longest > STILL * size) & ~caught & (end == MOVING)
        end[still] = STALLED
        end[caught] = len(self._scheme.nodes.site.boundaries) + self._field.wells[triangle[caught]]
        length = np.where(end == MOVING, length, 0)
        if sinks.per_area.any() or sinks.per_length.any():
            kappa = np.exp(np.einsum("pk,pk->p", start, velocities.log_kappa[own]))
            flux = kappa * np.abs(middle)
            length = self._drain_over_area(moving, end, length, sinks.per_area[own] / flux)
            normal = slopes[np.arange(len(edge)), edge]
            across = kappa * np.abs((normal * fall_at(length * heading)).real) / np.abs(normal)
            taken_by_line = sinks.per_length[moving.flow, self._patches.segments[triangle, edge]]
            self._drain_at_line(moving, end, edge, (length == to_edge) * taken_by_line / across)
        move = np.where(length > 0, length * heading, 0)
        taken = np.zeros(len(move))
        if timed:
            halfway = start + (slopes * move[:, None]).real / 2
            mobility = np.exp(np.einsum("pk,pk->p", halfway, velocities.log_mobility[own]))
            # In radial flow the last stretch r takes r / 2 at its first speed.
            way = np.where(caught, np.abs(from_well) / 2, np.abs(move))
            taken = np.where(way > 0, way / (mobility * np.abs(fall_at(move / 2))), 0)
        moving.z = moving.z + np.where(caught, -from_well, move)
        self._cross(moving, end, edge, (length == to_edge) & (end == MOVING), length < STILL * size)
        return end, taken

    def _drain_over_area(
        self, moving: _Particles, end: Indices, length: Array, rate: Array
    ) -> Array:
        """Charge each step for its loss, at this `rate` per unit length.

        A path whose allowance runs out ends there. Return the lengths of the steps that are taken.
        """
        loss = np.where(length > 0, np.nan_to_num(rate) * length, 0)
        is_drained = loss > moving.allowance
        end[is_drained] = self._area_owners[moving.triangle[is_drained]]
        length = np.where(is_drained, length * moving.allowance / loss, length)
        moving.allowance = moving.allowance - loss
        return length

    def _drain_at_line(self, moving: _Particles, end: Indices, edge: Indices, share: Array) -> None:
        """Charge each particle for the `share` of the water that a line on its `edge` takes."""
        moving.allowance = moving.allowance + np.log1p(-np.minimum(np.nan_to_num(share), 1))
        is_drained = (share > 0) & (moving.allowance < 0) & (end == MOVING)
        end[is_drained] = self._edge_owners[moving.triangle, edge][is_drained]

    def _hop(
        self, moving: _Particles, stalled: Indices, flows: NodalFlow, log_kappa: Array
    ) -> tuple[Indices, Array]:
        """Move stalled particles to a lower node.

        Return their ends, and their times for a porosity of 1.
        """
        patches, scheme = self._patches, self._scheme
        flow, rows = moving.flow[stalled, None], np.arange(len(stalled))
        corners = patches.triangles[moving.triangle[stalled]]
        anchor = np.where(moving.anchor[stalled] < 0, corners[:, 0], moving.anchor[stalled])
        choices = np.column_stack([corners, anchor])
        start = choices[rows, flows.heads[flow, choices].argmin(axis=1)]
        # We find the lowest corner of any triangle round that node, and go on from that triangle.
        around = self._triangles_round[start]
        choices = patches.triangles[around].reshape(len(rows), -1)
        lowest = flows.heads[flow, choices].argmin(axis=1)
        node, triangle = choices[rows, lowest], around[rows, lowest // 3]
        fall = flows.heads[flow[:, 0], start] - flows.heads[flow[:, 0], node]
        z = patches.points[node] @ [1, 1j]
        kappa = np.exp(log_kappa[flow[:, 0], patches.side_of(node, patches.of_triangles[triangle])])
        way = np.abs(z - moving.z[stalled]) * np.abs(z - patches.points[start] @ [1, 1j])
        time = np.where(fall > 0, way * scheme.nodes.frame.size**2 / (kappa * fall), 0)
        moving.z[stalled] = z + PUSH * (self._centres[triangle] - z)
        moving.triangle[stalled], moving.anchor[stalled] = triangle, node
        moving.last[stalled], moving.grazes[stalled] = -1, 0

        ends = np.full(len(rows), MOVING)
        for row in np.flatnonzero(~(fall > 0)):
            ends[row] = self._taker_at(start[row], flows.outflows[flow[row, 0]])
        return ends, time

    def _taker_at(self, node: int, outflows: Array) -> int:
        """Return the well or the boundary that takes the water of a node."""
        nodes, conditions = self._scheme.nodes, self._scheme.conditions
        if node in nodes.wells:
            return len(nodes.site.boundaries) + node - nodes.wells[0]
        taken = np.where(conditions.nodes == node, outflows, 0)
        return conditions.owners[taken.argmax()] if taken.max() > 0 else NOWHERE

    def _cross(
        self, moving: _Particles, end: Indices, edge: Indices, on_edge: Mask, short: Mask
    ) -> None:
        """Take the particles that are on an edge across it, or end their paths there."""
        here = moving.triangle
        beyond = self._patches.neighbours[here, edge]
        owner = self._edge_owners[here, edge]
        turned_back = (beyond == moving.last) & short
        blocked = on_edge & ((beyond < 0) | turned_back)
        arrived = blocked & (owner >= 0)
        end[arrived] = owner[arrived]
        moving.triangle = np.where(on_edge & (beyond >= 0), beyond, here)
        moving.last = np.where(on_edge & ~blocked, here, -1)
        grazing = np.flatnonzero(blocked & ~arrived)
        moving.grazes[grazing] += 1
        end[grazing[moving.grazes[grazing] > MOST_GRAZES]] = STALLED
        share = PUSH * 2.0 ** (moving.grazes[grazing] - MOST_GRAZES)
        moving.z[grazing] += share * (self._centres[moving.triangle[grazing]] - moving.z[grazing])


def _round_each_node(triangles: Indices) -> Indices:
    """Return a row of triangles for each node, filled up by repeating its last one."""
    order = np.argsort(triangles.ravel(), kind="stable")
    counts = np.bincount(triangles.ravel())
    ranks = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return order[(np.cumsum(counts) - counts)[:, None] + ranks] // 3
