"""This solves for whole flows, from which heads, discharges and the water balance can be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from aquifer._support.adjoint import Differentiable
from aquifer._support.arguments import as_array
from aquifer.base import Array, Indices, InputError, SolveError
from aquifer.darcy.site_values import SiteValues
from aquifer.flow.finite_volume.nodal_flow import HeadReader, NodalFlow, WaterTableReader, stacked
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.finite_volume.tensor import tensor_in_frame
from aquifer.flow.paths.tracking import NOWHERE, Tracker, Tracks
from aquifer.priors.fields import Field
from aquifer.site.site import Site
from aquifer.site.wells import RADIUS
from stein_cf.arguments import check_choice
from stein_cf.base import listed

TASKS = 16  # Work is shared out in this many parts, so that a process that joins late gets some.
# We keep this many readers, since a user's function asks for the same places at every draw.
MOST_READERS = 256
# A batch of flows may hold this many particles and nodes, which take 150 MB.
MOST_TRACKED = 200_000
# This many draws are solved again in each further state, to look for dry wells.
DRAWS_IN_STATES = 50
# A well is dry below this depth of water, in units of the width over which drying is smoothed.
DRY = 1.5


class FlowSolver:
    """This takes theta to the whole flow, by finite volumes.

    `log_kappa` is the field at the scheme's points, if the caller has that already.
    """

    def __init__(
        self,
        site: Site,
        field: Field,
        values: SiteValues,
        scheme: FiniteVolumes,
        log_kappa: Differentiable | None = None,
    ) -> None:
        self.site = site
        self.field = field
        self.values = values
        self.scheme = scheme
        self.log_kappa = log_kappa or field.on_nodes(scheme.field_points, scheme.nodes.widest)
        self._readers: dict[bytes, HeadReader] = {}

    def __call__(self, theta: Array, state: int = 0) -> NodalFlow:
        """Solve for the flow in one steady state. It is NaN throughout if the solve fails."""
        values = self.values
        try:
            with np.errstate(all="ignore"):
                equations = self.scheme.factorise(self.log_kappa(theta), *values.medium(theta))
                return equations.solve(values.forcing(theta, state))[0]
        except SolveError:
            return self.scheme.failed_flow()

    def track(self, draws: Array, flows: NodalFlow, starts: Array, **options: bool) -> Tracks:
        """Track particles through the flows of (n, d) draws.

        Paths are kept for the first batch only.
        """
        size = max(MOST_TRACKED // (len(starts) + len(self.scheme.points)), 1)
        batches = []
        for first in range(0, len(draws), size):
            own = draws[first : first + size]
            log_kappa = np.array(list(map(self.log_kappa, own)))
            pores = np.array([self.values.pores(theta).prod() for theta in own])
            rows = flows.rows(slice(first, first + size))
            # A checksum gives each draw its own number from 0 to 1, and the same one every time.
            shifts = np.array([crc32(theta.tobytes()) / 2**32 for theta in own])
            tensors = None
            if self.site.learns_anisotropy:
                each = map(self.values.unknown_anisotropy, own)
                tensors = np.array([tensor_in_frame(a, self.scheme.nodes.frame)[0] for a in each])
            batches.append(
                self.tracker.track(rows, log_kappa, pores, starts, shifts, tensors, **options)
            )
        ends, times, _ = zip(*batches, strict=True)
        return Tracks(np.vstack(ends), np.vstack(times), batches[0].places)

    @cached_property
    def tracker(self) -> Tracker:
        return Tracker(self.scheme)

    def end_names(self, ends: Indices) -> np.ndarray:
        """Name the boundaries and wells where paths end. `NOWHERE`, which is -1, gets an empty
        name.
        """
        names = np.array([*self.site.boundary_names, *self.site.source_names[1:], ""])
        return names[ends]

    def dry_wells(self, flows: NodalFlow) -> dict[str, float]:
        """Return each well that pumps itself dry in some of the flows, with the share in which it
        does.

        That is judged in the well's bore, or in its cell if it was given no radius.
        """
        if not (self.site.is_unconfined and self.site.wells):
            return {}
        reader = self._reader(self.site.well_points)
        assert isinstance(reader, WaterTableReader)
        nodes = self.scheme.nodes.wells
        in_cells = flows.heads[:, nodes] - flows.surfaces @ self.scheme.levels[0, nodes].T
        no_radius = np.isclose(
            [well.radius or 0 for well in self.site.wells], RADIUS * self.site.size
        )
        depths = np.where(no_radius, in_cells, reader.depths(flows))
        dry = (depths < DRY * self.scheme.drying_width) & (flows.strengths < 0)
        shares = zip(self.site.source_names[1:], dry.mean(axis=0).tolist(), strict=True)
        return {name: share for name, share in shares if share}

    def heads(self, flow: NodalFlow, points: Array) -> Array:
        return self._reader(points)(flow)

    def _reader(self, points: Array) -> HeadReader:
        key = points.tobytes()
        if key not in self._readers:
            if len(self._readers) == MOST_READERS:
                self._readers.clear()
            self._readers[key] = self.scheme.head_reader(points)
        return self._readers[key]

    @property
    def notes(self) -> list[str]:
        """Return any note on how the outline was simplified."""
        nodes = self.scheme.nodes
        if nodes.moved < 1e-6 * self.site.size:
            return []
        return [
            f"The outline was simplified to the node spacing, from "
            f"{sum(map(len, self.site.outlines))} vertices to {nodes.vertices}. No edge moved by "
            f"more than {nodes.moved:.3g}, and the area changed by {nodes.polygon.area - 1:+z.2%}. "
            "More solver.nodes keep more detail."
        ]


@dataclass(frozen=True, kw_only=True, eq=False)
class Flow:
    """This is the flow for one theta. A function in `Predictions` is given one for each draw.

    Attributes
    ----------
    theta
        The draw.
    unknowns
        The values that were given a prior, by name, such as ``"recharge"``.

    Examples
    --------
    >>> def fall(flow):
    ...     return flow.head((250, 300)) - flow.head((750, 300))
    >>> print(f"{fall(model.solve([0, 0, 0])):.2f}")
    2.00
    """

    theta: Array
    unknowns: Mapping[str, float]
    _solver: FlowSolver = field(repr=False)
    _nodal: NodalFlow = field(repr=False)

    def head(self, points: ArrayLike) -> Array:
        """Return the head at one point (x, y), or at each of (n, 2) points."""
        rows, shape = self._on_site(points, "head")
        return self._solver.heads(self._nodal, rows).reshape(shape)[()]

    def log_kappa(self, points: ArrayLike) -> Array:
        """Return the log-permeability at one point, or at each of (n, 2) points."""
        return self._solver.field.log_kappa(points, self.theta)

    def discharge(self, boundary: str) -> float:
        """Return the water that leaves through the boundary of this name, less what enters."""
        number = self._solver.site.boundary_number(boundary)
        return float(self._solver.scheme.discharges(self._nodal)[number])

    def path(self, point: ArrayLike) -> Array:
        """Return the path line from a point (x, y) to where the water leaves, as rows of (x, y)."""
        rows, shape = self._on_site(point, "path")
        if shape:
            raise InputError(f"a path starts at one point (x, y), not at {len(rows)}")
        places = self._track(rows, keep=True).places
        assert places is not None
        return places[:, 0, 0]

    def travel_time(self, points: ArrayLike) -> Array:
        """Return the travel time from one point, or from each of (n, 2).

        This needs the site's porosity.
        """
        self._solver.site.layer.check_pores()
        rows, shape = self._on_site(points, "travel_time")
        tracks = self._track(rows)
        return np.where(tracks.ends == NOWHERE, np.inf, tracks.times).reshape(shape)[()]

    def destination(self, points: ArrayLike) -> Any:
        """Name the well or boundary that takes the water from each point, or give ``""`` if none
        does.
        """
        rows, shape = self._on_site(points, "destination")
        names = self._solver.end_names(self._track(rows).ends).reshape(shape)
        return names if shape else str(names)

    def state(self, name: str) -> "Flow":
        """Return the flow for the same theta, in the model's `SteadyState` of this name."""
        names = self._solver.values.state_names
        if not names:
            raise InputError(f"the model has no states, so none is named {name!r}")
        check_choice("the state", name, names)
        nodal = self._solver(self.theta, names.index(name) + 1)
        return Flow(theta=self.theta, unknowns=self.unknowns, _solver=self._solver, _nodal=nodal)

    def _track(self, starts: Array, **options: bool) -> Tracks:
        return self._solver.track(self.theta[None], stacked([self._nodal]), starts, **options)

    def _on_site(self, points: ArrayLike, method: str) -> tuple[Array, tuple[int, ...]]:
        """Check that points are on the site.

        Return them as rows, with the shape that an answer takes.
        """
        given = as_array("points", points)
        if given.shape[-1:] != (2,):
            raise InputError(f"points must be (x, y) or rows of them, not of shape {given.shape}")
        rows = given.reshape(-1, 2)
        self._solver.site.check_inside(rows, [f"{method}(points)"] * len(rows), "point")
        return rows, given.shape[:-1]


@dataclass(frozen=True)
class Flows:
    """This holds the flows for (n, d) `draws`.

    `nodal` and every method's result have a row for each draw.
    """

    solver: FlowSolver
    draws: Array
    nodal: NodalFlow
    _tracks: dict[bytes, Tracks] = field(default_factory=dict, init=False)

    def heads(self, points: Array) -> Array:
        return self.solver.heads(self.nodal, points)

    def log_kappa(self, points: Array) -> Array:
        return np.array(list(map(self.solver.field.at(points), self.draws)))

    def tracks(self, starts: Array) -> Tracks:
        key = starts.tobytes()
        if key not in self._tracks:
            self._tracks[key] = self.solver.track(self.draws, self.nodal, starts)
        return self._tracks[key]

    def sources(self) -> Array:
        """Return the total water that recharge adds, and then what each well adds."""
        forcings = map(self.solver.values.forcing, self.draws)
        totals = self.solver.site.recharge_totals
        return np.array([np.r_[totals @ each.recharge, each.rates] for each in forcings])

    def discharges(self) -> Array:
        """Return each boundary's net outflow.

        Where inflow and outflow cancel, rounding counts as 0.
        """
        net, entering = self._through_boundaries()
        return np.where(np.abs(net) < 1e-7 * entering, 0, net)

    def balance(self) -> tuple[Array, Array]:
        """Return the inflows and the outflows, for each source and then each boundary."""
        sources = self.sources()
        net, entering = self._through_boundaries()
        leaving = np.maximum(entering + net, 0)
        gains = np.maximum(sources, 0)
        losses = np.maximum(-sources, 0)
        return np.hstack([gains, entering]), np.hstack([losses, leaving])

    def dry_warnings(self) -> list[str]:
        """Warn of wells that run dry, in the site's own state or at a few draws in any other."""
        solver = self.solver
        found = solver.dry_wells(self.nodal)
        if solver.site.is_unconfined:
            few = self.draws[:: len(self.draws) // DRAWS_IN_STATES + 1]
            for number, state in enumerate(solver.values.state_names, start=1):
                dry = solver.dry_wells(stacked([solver(theta, number) for theta in few]))
                found |= {f"{name} (in {state})": share for name, share in dry.items()}
        if not found:
            return []
        named = [
            f"{name} in {max(share, 0.01):.0%} of the draws" if len(self.draws) > 1 else name
            for name, share in found.items()
        ]
        return [
            f"A well is pumped dry: {listed(named)}. The model still takes the whole rate, which "
            "the real well could not, and the heads round it mean little. Lower the rate, or check "
            "the well's radius, the bottom and kappa."
        ]

    def _through_boundaries(self) -> tuple[Array, Array]:
        """Return each boundary's net outflow and its inflow. Both are 0 if the head is level."""
        heads, scheme = self.nodal.heads, self.solver.scheme
        level = np.ptp(heads, axis=1) <= 1e-9 * np.abs(heads).max(axis=1)
        still = (level & ~self.sources().any(axis=1))[:, None]
        net, entering = scheme.discharges(self.nodal), scheme.inflows(self.nodal)
        return np.where(still, 0, net), np.where(still, 0, entering)


def balance_terms(site: Site, inflow: Array, outflow: Array) -> list[dict[str, Any]]:
    """Turn one row of `Flows.balance` into records, each with a name, kind, inflow and outflow."""
    names = [*site.source_names, *site.boundary_names]
    kinds = ["recharge", *("well" for _ in site.wells), *(each.label for each in site.boundaries)]
    return [
        {"name": name, "kind": kind, "inflow": float(gain), "outflow": float(loss)}
        for name, kind, gain, loss in zip(names, kinds, inflow, outflow, strict=True)
    ]
