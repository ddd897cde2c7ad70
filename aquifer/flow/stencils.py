"""Local radial-basis stencils give finite differences on any nodes. This is RBF-FD (Flyer,
Fornberg, Bayona and Barnett, 2016).

Around each centre, values at the nearest nodes are interpolated by polyharmonic splines r^m
plus polynomials. A derivative of that interpolant is a weighted sum of the values, with weights
w from one small system:

    [ |x_i - x_j|^m   P ] [ w ]   [ the derivative of each spline     ]
    [       P'        0 ] [ . ] = [ the derivative of each polynomial ]

There is no shape parameter, and the polynomial degree sets the order of accuracy.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from aquifer._support.adjoint import Stacked
from aquifer.base import Array, Indices, Mask

SYSTEMS_AT_A_TIME = 64  # This many systems are solved at a time, to bound the memory.
REGULARISATION = 1e-6  # This keeps a system regular when two nodes almost coincide.


@dataclass(frozen=True)
class Stencils:
    """This holds each centre's neighbours, and their weights in the value and in its derivatives.

    The arrays are (centres, size), but for `gradient`, which is (centres, size, 2). If a group of
    centres shares each row of neighbours, the weights have a first axis for the group's members.
    """

    columns: int
    neighbours: Indices
    value: Array
    gradient: Array
    laplacian: Array

    def matrix(self, weights: Array) -> sparse.csr_array:
        """Return one set of weights as a matrix from nodes to centres."""
        centres, size = self.neighbours.shape
        layout = (weights.flatten(), self.neighbours.flatten(), size * np.arange(centres + 1))
        return sparse.csr_array(layout, shape=(centres, self.columns))

    def stacked(self, weights: Array) -> Stacked:
        """Return several sets of weights as one operator, which stacks what they give."""
        return Stacked(sparse.vstack([self.matrix(each) for each in weights]), len(weights))


def nearest(nodes: Array, centres: Array, size: int) -> Indices:
    """Return the `size` nodes nearest to each centre, in order."""
    # On a lattice many nodes tie for last place. A nudge keeps rounding from picking among them.
    nudge = 1e-6 * np.ptp(nodes, axis=0) * [1, 0.37]
    return KDTree(nodes).query(centres + nudge, size)[1]


def stencils(
    nodes: Array,
    centres: Array,
    neighbours: Indices,
    *,
    degree: int | Indices,
    power: int,
    used: Mask | None = None,
) -> Stencils:
    """Build stencils from r^`power` and polynomials up to `degree`, which may differ by centre.

    The degree is at least 2. If `used` is given, the other neighbours get no weight, and those that
    are used may lie anyhow: two may almost coincide, or all may lie in a line. The weights may then
    be wild, but they exist.

    The `centres` are (n, 2). Or they are (g, n, 2), if groups of g centres share their neighbours,
    and so their system.
    """
    degrees = np.broadcast_to(degree, len(neighbours))
    groups = np.stack(list(centres), axis=1) if centres.ndim > 2 else centres[:, None]
    middles = groups.mean(axis=1, keepdims=True)
    offsets = nodes[neighbours] - middles
    radius = np.sqrt(np.einsum("ckx,ckx->ck", offsets, offsets).max(axis=1))[:, None, None]
    offsets /= radius
    places = (groups - middles) / radius
    # On a lattice most stencils are copies of a few, and only those few are solved for.
    layout = np.hstack([offsets, places[:, 1:]])
    layout = np.c_[np.round(layout.reshape(-1, 2 * layout.shape[1]), 11) + 0.0, degrees]
    layout = np.ascontiguousarray(layout if used is None else np.c_[layout, used])
    marks = layout.view(f"V{layout.itemsize * layout.shape[1]}").ravel()
    _, first, copies = np.unique(marks, return_index=True, return_inverse=True)
    weights = np.empty((groups.shape[1], len(first), neighbours.shape[1], 4))
    for each in np.unique(degrees):
        rows = np.flatnonzero(degrees[first] == each)
        for block in np.array_split(rows, -(-len(rows) // SYSTEMS_AT_A_TIME)):
            own = first[block]
            part = None if used is None else used[own]
            weights[:, block] = _weights(offsets[own], places[own], int(each), power, part)
    weights = weights[:, copies] if centres.ndim > 2 else weights[0, copies]
    weights /= radius ** np.array([0, 1, 1, 2])
    value = weights[..., 0]
    gradient = weights[..., 1:3]
    laplacian = weights[..., 3]
    return Stencils(len(nodes), neighbours, value.copy(), gradient.copy(), laplacian.copy())


def interpolation(
    nodes: Array, places: Array, *, size: int, degree: int, power: int
) -> sparse.csr_array:
    """Return the matrix from values at the nodes to values at the places."""
    local = stencils(nodes, places, nearest(nodes, places, size), degree=degree, power=power)
    return local.matrix(local.value)


def _weights(offsets: Array, places: Array, degree: int, m: int, used: Mask | None) -> Array:
    """Return the weights at (count, g, 2) `places`, as (g, count, size, 4).

    They are for the value, d/dx, d/dy and the Laplacian.
    """
    count, size, _ = offsets.shape
    x, y = offsets[..., 0], offsets[..., 1]
    polynomials = _monomials(offsets, degree)
    terms = polynomials.shape[-1]
    squared = (x[:, :, None] - x[:, None]) ** 2 + (y[:, :, None] - y[:, None]) ** 2
    splines = np.sqrt(squared)
    for _ in range(m // 2):  # This is several times quicker than a power, and works since m is odd.
        splines *= squared

    system = np.zeros((count, size + terms, size + terms))
    system[:, :size, :size] = splines
    system[:, :size, size:] = polynomials
    system[:, size:, :size] = polynomials.transpose(0, 2, 1)
    if used is not None:
        # Think of kriging: a little noise on each value, endless noise on one not used, and a
        # wide but finite prior on each polynomial. The spline's sign makes it a covariance.
        noise = np.c_[np.where(used, REGULARISATION, 1e30), np.full((count, terms), -1e-14)]
        np.einsum("cii->ci", system)[:] += (-1) ** (m // 2 + 1) * noise

    x, y = x[..., None] - places[:, None, :, 0], y[..., None] - places[:, None, :, 1]
    r = np.sqrt(x**2 + y**2)
    of_splines = np.stack([r**2, -m * x, -m * y, np.full_like(r, m**2)], axis=-1)
    of_splines *= r[..., None] ** (m - 2)
    of_polynomials = np.einsum("cgs,std->ctgd", _monomials(places, degree), _derivatives(degree))
    known = np.hstack([of_splines, of_polynomials]).reshape(count, size + terms, -1)
    weights = np.linalg.solve(system, known)[:, :size]
    return np.moveaxis(weights.reshape(of_splines.shape), 2, 0)


def _exponents(degree: int) -> list[tuple[int, int]]:
    """Return the powers of x and of y in the monomials 1, x, y, x^2, xy, y^2, and so on."""
    return [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]


def _monomials(points: Array, degree: int) -> Array:
    x, y = points[..., 0], points[..., 1]
    x_to, y_to = (np.cumprod([np.ones_like(x), *[each] * degree], axis=0) for each in (x, y))
    return np.stack([x_to[i] * y_to[j] for i, j in _exponents(degree)], axis=-1)


@cache
def _derivatives(degree: int) -> Array:
    """Return the array whose entry [s, t] is the amount of monomial s in t and its derivatives."""
    exponents = _exponents(degree)
    amounts = np.zeros((len(exponents), len(exponents), 4))
    for t, (i, j) in enumerate(exponents):
        # Each part gives the kind of derivative, a factor, and the exponents that are left.
        parts = [(0, 1, (i, j)), (1, i, (i - 1, j)), (2, j, (i, j - 1))]
        parts += [(3, i * (i - 1), (i - 2, j)), (3, j * (j - 1), (i, j - 2))]
        for kind, factor, left in parts:
            if factor:
                amounts[exponents.index(left), t, kind] += factor
    return amounts
