"""Finite elements for what lies inside a site: lines, beds, a water table, and blocks."""

import numpy as np
import shapely
from skfem import (
    Basis,
    BilinearForm,
    ElementQuad2,
    ElementTriP2,
    FacetBasis,
    LinearForm,
    MeshQuad,
    MeshTri,
    condense,
    solve,
)
from skfem.helpers import dot, grad

STIFFNESS = BilinearForm(lambda u, v, w: w.c * dot(grad(u), grad(v)))
MASS = BilinearForm(lambda u, v, w: w.c * u * v)
LOAD = LinearForm(lambda v, w: w.c * v)


def square_flow(transmissivity, west, recharge, lines, probes, cells=20):
    """On the unit square, with the head `west` at x = 0: the heads, and each discharge.

    The `transmissivity` is a function of x, y and the head. A line is (vertices, stages, beds or
    None, conductance), and runs along the grid or up its diagonals. Beds are sharp, not rounded.
    The last discharge is that in the west.
    """
    mesh = MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    for level in range(6 if lines else 0):
        middles = mesh.p[:, mesh.t].mean(axis=1).T
        corners = np.vstack([each[0] for each in lines])
        gaps = np.linalg.norm(middles[:, None] - corners, axis=2).min(axis=1)
        mesh = mesh.refined(np.flatnonzero(gaps < 2 / cells / 2**level))
    basis = Basis(mesh, ElementTriP2(), intorder=5)
    fixed = basis.get_dofs(lambda x: x[0] < 1e-9).all()
    rivers = [_river(mesh, *each) for each in lines]
    head = np.full(basis.N, float(west))
    for step in range(200):  # Picard's iteration, from every river and drain wet.
        c = transmissivity(*basis.global_coordinates(), np.asarray(basis.interpolate(head)))
        matrix, load = STIFFNESS.assemble(basis, c=c), LOAD.assemble(basis, c=recharge)
        leaks = []
        for edge, stage, bed, conductance in rivers:
            wet = (np.asarray(edge.interpolate(head)) > bed) | (step == 0)
            leak = MASS.assemble(edge, c=conductance * wet)
            given = LOAD.assemble(edge, c=conductance * np.where(wet, stage, stage - bed))
            matrix, load = matrix + leak, load + given
            leaks.append((leak, given))
        last, head = head, solve(*condense(matrix, load, x=head, D=fixed))
        if np.abs(head - last).max() < 1e-7:
            break
    else:
        raise AssertionError("Picard's iteration did not converge")
    discharges = [(leak @ head - given).sum() for leak, given in leaks]
    return basis.probes(probes.T) @ head, [*discharges, (load - matrix @ head)[fixed].sum()]


def _river(mesh, vertices, stages, beds, conductance):
    line = shapely.LineString(vertices)
    ends = shapely.points(mesh.p[:, mesh.facets].T)
    middles = shapely.points(mesh.p[:, mesh.facets].mean(axis=1).T)
    on_line = shapely.dwithin(line, ends, 1e-9).all(axis=1) & shapely.dwithin(line, middles, 1e-9)
    edge = FacetBasis(mesh, ElementTriP2(), facets=np.flatnonzero(on_line), intorder=8)
    assert np.isclose(edge.dx.sum(), line.length), "the line leaves the mesh's edges"
    places = shapely.points(np.moveaxis(np.asarray(edge.global_coordinates()), 0, -1))
    along = shapely.line_locate_point(line, places, normalized=True)
    stage = np.interp(along, [0, 1], stages)
    return edge, stage, -1e30 if beds is None else np.interp(along, [0, 1], beds), conductance


def block_flow(kappa, source, probes, layers=8):
    """The heads on the unit square, with w = 0 all round, for kappa (y, x) on equal blocks.

    The elements are biquadratic, and shrink threefold towards each block's edges, `layers` times.
    """
    blocks = len(kappa)
    half = np.r_[0, 3.0 ** -np.arange(layers, 0, -1) / 2, 1 / 3]
    within = np.r_[half, 0.5, 1 - half[:0:-1]]
    ticks = np.r_[np.add.outer(np.arange(blocks), within).ravel(), blocks] / blocks
    basis = Basis(MeshQuad.init_tensor(ticks, ticks), ElementQuad2())
    column, row = (np.asarray(basis.global_coordinates()) * blocks).astype(int)
    matrix, load = STIFFNESS.assemble(basis, c=kappa[row, column]), LOAD.assemble(basis, c=source)
    head = solve(*condense(matrix, load, D=basis.get_dofs()))
    return _read(basis, ticks, head, probes)


def _read(basis, ticks, head, probes):
    """On a tensor grid, the elements' nodes are a finer one, with three to a side in each."""
    nodes = np.sort(np.r_[ticks, (ticks[1:] + ticks[:-1]) / 2])
    table = np.empty((len(nodes),) * 2)
    table[tuple(np.searchsorted((nodes[1:] + nodes[:-1]) / 2, basis.doflocs))] = head
    cell = np.clip(np.searchsorted(ticks, probes) - 1, 0, len(ticks) - 2)
    t = (probes - ticks[cell]) / np.diff(ticks)[cell]
    shapes = np.stack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)], axis=-1)
    x, y = np.moveaxis(2 * cell[..., None] + np.arange(3), 1, 0)
    return np.einsum("pi,pj,pij->p", shapes[:, 0], shapes[:, 1], table[x[..., None], y[:, None]])
