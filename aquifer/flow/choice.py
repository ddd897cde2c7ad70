"""Solvers for a site. Setting one up costs hundreds of solves, so the latest few are kept."""

from functools import lru_cache

import numpy as np

from aquifer.base import Array
from aquifer.flow.finite_volume.solver import SubdomainSolver
from aquifer.flow.nodes.placement import scatter_nodes
from aquifer.flow.rectangle.geometry import as_rectangle
from aquifer.flow.rectangle.lattice import place_nodes
from aquifer.flow.solver import SOLVERS, Solver
from aquifer.site.site import Site

MOST_KEPT_NODES = 5000  # Such a solver takes about 20 MB.


def subdomain_solver(site: Site, nodes: int, corrections: int) -> SubdomainSolver:
    build = _subdomain if nodes <= MOST_KEPT_NODES else _subdomain.__wrapped__
    return build(site, nodes, corrections)


def lattice_solver(site: Site, nodes: int, kind: str, probes: Array) -> Solver:
    """For a site that is a plain rectangle. The probabilistic solver is too large to keep."""
    small = nodes <= MOST_KEPT_NODES and kind == "collocation"
    return (_lattice if small else _lattice.__wrapped__)(site, nodes, kind, probes.tobytes())


@lru_cache(maxsize=4)
def _subdomain(site: Site, nodes: int, corrections: int) -> SubdomainSolver:
    return SubdomainSolver(scatter_nodes(site, nodes), corrections)


@lru_cache(maxsize=4)
def _lattice(site: Site, nodes: int, kind: str, probes: bytes) -> Solver:
    rectangle = as_rectangle(site)
    assert rectangle
    return SOLVERS[kind](place_nodes(rectangle, nodes), np.frombuffer(probes).reshape(-1, 2))
