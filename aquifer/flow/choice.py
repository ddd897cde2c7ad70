"""This chooses a solver, and builds it. Nothing else knows which sites suit which solver."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

import numpy as np
import shapely

from aquifer._support.arguments import as_count
from aquifer.base import Array, InputError
from aquifer.flow.finite_volume.conditions.terms import bed_width
from aquifer.flow.finite_volume.scheme import FiniteVolumes
from aquifer.flow.finite_volume.solver import FiniteVolumeSolver
from aquifer.flow.finite_volume.water_table import drying_width, floor_level
from aquifer.flow.lanes import LANES
from aquifer.flow.nodes.placement import Focus, place_nodes
from aquifer.flow.nodes.spacing import Grading
from aquifer.flow.rectangle.collocation import CollocationSolver
from aquifer.flow.rectangle.geometry import as_rectangle, is_rectangle
from aquifer.flow.rectangle.lattice import lay_lattice
from aquifer.flow.rectangle.probabilistic import ProbabilisticSolver
from aquifer.flow.solver import Solver
from aquifer.site.site import Site
from stein_cf.arguments import check_choice

Method = Literal["rbf-fd", "probabilistic", "finite-volume"]

FEWEST_NODES = 64
RESOLVED_NODES = 1225  # These give the reference problem's heads to 1e-3. No check uses fewer.
FINE_NODES = 4900  # These have half that spacing. No synthetic data are made on fewer.
FIRST_NODES = 400  # With fourth-order stencils, a target error is often met on as few as these.
MOST_ON_LATTICE = 10_000  # On more nodes than this, the banded LU is too costly.
# Setting up costs as much as hundreds of solves, so solvers up to this size (20 MB) are cached.
MOST_KEPT_NODES = 5000
CORRECTIONS = 2  # Finite volumes make this many defect corrections. A third would gain little.
MOST_CORRECTIONS = 4

# The solvers on a lattice can handle these features of a model, and no others. So a feature that is
# added to sites or to models goes to the finite volumes, until it is listed here.
LATTICE_FEATURES = {
    "head on an edge",
    "known values",
    "known pores",
    "unknown pores",
    "known storage",
    "unknown storage",
    "observed head",
    "observed log_kappa",
}

# These are listed by the kind that a user may ask for. The probabilistic solver's matrix is dense.
DEFAULT_NODES = {
    "collocation": RESOLVED_NODES,
    "finite-volume": RESOLVED_NODES,
    "probabilistic": 441,
}
MOST_NODES = {"collocation": 50_000, "finite-volume": 50_000, "probabilistic": 1600}


@dataclass(frozen=True)
class Discretisation:
    """This is a `method` on about this many `nodes`.

    Finite volumes make this many defect `corrections`, and have closer nodes round any `focus`.
    Transient flow takes this many `extra_shifts`, beyond those that its span of time needs.
    """

    method: Method
    nodes: int
    corrections: int
    grading: Grading | None = None
    focus: Focus = ()
    extra_shifts: int = 0

    @property
    def even_nodes(self) -> float:
        """Return the number of nodes that it would have if all were at its widest spacing."""
        return self.nodes * self.grading.even if self.grading else self.nodes

    def finer(self, fewest: int = 0) -> "Discretisation":
        """Return a more accurate one, with half the spacing if that is affordable, and at least
        `fewest`.
        """
        finer = self.on_nodes(max(min(4 * self.nodes, FINE_NODES), 2 * self.nodes, fewest))
        return replace(finer, extra_shifts=self.extra_shifts + LANES * bool(self.focus))

    def on_nodes(self, nodes: int) -> "Discretisation":
        """Return it on other nodes. With more, it also drops any choice that gave up accuracy."""
        if nodes <= self.nodes:
            return replace(self, nodes=nodes)
        method = "rbf-fd" if self.method == "probabilistic" else self.method
        extra = max(self.extra_shifts, LANES * (bool(self.focus) and nodes >= FINE_NODES))
        corrections = max(self.corrections, CORRECTIONS)
        return replace(
            self, method=method, nodes=nodes, corrections=corrections, extra_shifts=extra
        )

    @property
    def first_nodes(self) -> int:
        """Return the nodes on which a run to a target error starts."""
        if self.method == "rbf-fd":
            return min(self.nodes, max(self.nodes // 3, FIRST_NODES))
        return self.nodes

    @property
    def stand_in_nodes(self) -> tuple[int, ...]:
        """Return the fewest nodes of a stand-in, which are an eighth of these, and the most."""
        if self.method == "probabilistic":  # No stand-in has its covariance.
            return ()
        fewest = max(self.nodes // 8, 200)
        return fewest, max(fewest, 5000)

    @property
    def most_nodes(self) -> int:
        """Return the most nodes to sample on. A check may have twice as many."""
        return MOST_NODES[self.method] if self.method == "finite-volume" else MOST_ON_LATTICE


def choose_solver(
    site: Site, needs: set[str], kind: str, nodes: int | None, corrections: int
) -> Discretisation:
    """Choose the method. The kind "collocation" means RBF-FD wherever the lattice can do the job.

    The `needs` are the features of the model that are not the site's own, such as "sharp zones".
    """
    check_choice("solver", kind, DEFAULT_NODES)
    nodes = DEFAULT_NODES[kind] if nodes is None else nodes
    nodes = as_count("nodes", nodes, FEWEST_NODES, MOST_NODES[kind])
    corrections = as_count("corrections", corrections, 0, MOST_CORRECTIONS)

    has_only_those = (site.features | needs) <= LATTICE_FEATURES
    lattice_can = has_only_those and is_rectangle(site) and nodes <= MOST_ON_LATTICE
    if kind == "probabilistic":
        if not lattice_can:
            raise InputError(
                "the probabilistic solver takes only a rectangle with known heads on two opposite "
                'edges, no sources, no sharp zones and no observed discharges; use "collocation"'
            )
        return Discretisation("probabilistic", nodes, corrections)
    on_lattice = lattice_can and kind == "collocation"
    return Discretisation("rbf-fd" if on_lattice else "finite-volume", nodes, corrections)


def build_solver(
    site: Site,
    discretisation: Discretisation,
    points: Array,
    gauges: tuple[int, ...],
    zones: Sequence[shapely.Geometry] = (),
) -> Solver:
    """Build a solver for the heads at the `points` and the discharges through the boundaries
    `gauges`.
    """
    if discretisation.method == "finite-volume":
        return FiniteVolumeSolver(finite_volumes(site, discretisation, zones), points, gauges)
    if discretisation.method == "probabilistic":
        return ProbabilisticSolver(lay_lattice(as_rectangle(site), discretisation.nodes), points)
    build = _collocation if discretisation.nodes <= MOST_KEPT_NODES else _collocation.__wrapped__
    return build(_Geometry(site.geometry, site), discretisation.nodes, points.tobytes())


def finite_volumes(
    site: Site, discretisation: Discretisation, zones: Sequence[shapely.Geometry] = ()
) -> FiniteVolumes:
    """Return the scheme that gives whole flows, for maps and discharges, whatever the chosen
    method.
    """
    build = _volumes if discretisation.nodes <= MOST_KEPT_NODES else _volumes.__wrapped__
    # Drains and water tables are smoothed over widths that follow from the site's numbers.
    widths = (
        ()
        if site.is_linear
        else (bed_width(site), site.is_unconfined and (drying_width(site), floor_level(site)))
    )
    geometry = _Geometry((site.geometry, widths), site)
    return build(
        geometry, replace(discretisation, method="finite-volume", extra_shifts=0), tuple(zones)
    )


@dataclass(frozen=True)
class _Geometry:
    """This wraps a site as the key of a cache, and ignores its numbers and names."""

    key: Hashable
    site: Site = field(compare=False)


@lru_cache(maxsize=4)
def _volumes(geometry: _Geometry, discretisation: Discretisation, zones: tuple) -> FiniteVolumes:
    nodes = place_nodes(
        geometry.site,
        discretisation.even_nodes,
        zones,
        discretisation.grading,
        discretisation.focus,
    )
    return FiniteVolumes(nodes, discretisation.corrections)


@lru_cache(maxsize=4)
def _collocation(geometry: _Geometry, nodes: int, points: bytes) -> CollocationSolver:
    lattice = lay_lattice(as_rectangle(geometry.site), nodes)
    return CollocationSolver(lattice, np.frombuffer(points).reshape(-1, 2))
