"""Finite elements on any site whose edges lie on the lines of a grid: an independent yardstick."""

import numpy as np
import shapely
from skfem import (
    Basis,
    BilinearForm,
    ElementTriP2,
    FacetBasis,
    LinearForm,
    MeshTri,
    condense,
    solve,
)
from skfem.helpers import dot, grad


def fem_flow(outline, holes, boundaries, log_kappa, probes, recharge=0.0, wells=(), cells=40):
    """The heads at the probes, and the discharge through each boundary.

    A boundary is (line, kind, function of x and y, conductance), and a well (x, y, rate). The grid
    has `cells` a side, and is refined towards the wells and the ends of every edge.
    """
    polygon = shapely.Polygon(outline, holes)
    ends = [shapely.get_coordinates(shape) for shape in [polygon, *(b[0] for b in boundaries)]]
    places = np.vstack([*ends, np.reshape(wells, (-1, 3))[:, :2]])
    mesh = MeshTri.init_tensor(*(_ticks(places[:, axis], cells) for axis in (0, 1)))
    mesh = mesh.restrict(np.flatnonzero(shapely.contains_xy(polygon, *_middles(mesh))))
    for level in range(14):
        gaps = np.linalg.norm(_middles(mesh).T[:, None] - places, axis=2).min(axis=1)
        mesh = mesh.refined(np.flatnonzero(gaps < 2 * np.ptp(places) / cells / 2**level))

    basis = Basis(mesh, ElementTriP2(), intorder=5)
    stiffness = BilinearForm(lambda u, v, w: np.exp(log_kappa(*w.x)) * dot(grad(u), grad(v)))
    matrix, load = stiffness.assemble(basis), LinearForm(lambda v, w: recharge * v).assemble(basis)
    for x, y, rate in wells:
        load += rate * basis.point_source(np.array([x, y]))

    head, fixed, terms = basis.zeros(), {}, {}
    rim = mesh.boundary_facets()
    middles = shapely.points(mesh.p[:, mesh.facets[:, rim]].mean(axis=1).T)
    for number, (line, kind, function, conductance) in enumerate(boundaries):
        facets = rim[shapely.dwithin(line, middles, 1e-9)]
        if kind == "head":
            fixed[number] = dofs = basis.get_dofs(facets).all()
            head[dofs] = function(*basis.doflocs[:, dofs])
            continue
        edge = FacetBasis(mesh, basis.elem, facets=facets)
        leak = conductance * BilinearForm(lambda u, v, w: u * v).assemble(edge)
        given = LinearForm(lambda v, w, f=function: f(*w.x) * v).assemble(edge)
        terms[number] = leak, given * (conductance if kind == "river" else 1)
        matrix, load = matrix + leak, load + terms[number][1]

    known = np.concatenate([np.zeros(0, int), *fixed.values()])
    head = solve(*condense(matrix, load, x=head, D=known))
    discharges = {number: (load - matrix @ head)[dofs].sum() for number, dofs in fixed.items()}
    discharges |= {number: (leak @ head - given).sum() for number, (leak, given) in terms.items()}
    return basis.probes(probes.T) @ head, np.array([discharges[n] for n in sorted(discharges)])


def _ticks(required, cells):
    required = np.unique(required)
    counts = np.ceil(cells * np.diff(required) / np.ptp(required)).astype(int) + 1
    return np.unique(np.concatenate(list(map(np.linspace, required, required[1:], counts))))


def _middles(mesh):
    return mesh.p[:, mesh.t].mean(axis=1)
