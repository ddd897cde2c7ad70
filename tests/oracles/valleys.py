"""Imaginary surveys of winding valleys in bedrock, from finite differences on a fine grid.

No water crosses a valley's walls, except where side streams bring some in. It leaves at the lower
end, and in some valleys also through a gap in one wall. The table of wells says nothing of that.
"""

import numpy as np
import shapely
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

CELL = 0.004  # The valley's length is 1.
# These are a valley's length and the fall of its head: in metres, feet, and kilometres with metres.
UNITS = [(30_000, 200), (60_000, 400), (12, 40)]


def valley(seed, count):
    """Return a valley's outline, the places of `count` wells, and their measured heads."""
    rng = np.random.default_rng([seed, 28])
    along = np.linspace(0, 1, 201)
    heading = sum(
        rng.normal(0, 0.8 / k**0.5) * np.sin(np.pi * k * along + rng.uniform(0, 6))
        for k in (2, 3, 4)
    )
    middle = np.cumsum(np.exp(1j * heading)) / 200
    half_width = rng.uniform(0.02, 0.04) * (
        1 + 0.35 * np.sin(rng.uniform(5, 14) * along + rng.uniform(0, 6))
    )
    banks = [middle + side * 1j * np.exp(1j * heading) * half_width for side in (1, -1)]
    quads = np.stack([banks[0][:-1], banks[0][1:], banks[1][1:], banks[1][:-1]], axis=1)
    pieces = shapely.convex_hull(shapely.multipoints(np.stack([quads.real, quads.imag], axis=-1)))
    polygon = shapely.Polygon(shapely.union_all(pieces).exterior).simplify(CELL / 8)

    lower, upper = np.reshape(polygon.bounds, (2, 2))
    x, y = np.meshgrid(*(np.arange(a, b, CELL / 2) for a, b in zip(lower, upper, strict=True)))
    inside = shapely.contains_xy(polygon, x, y)
    log_kappa = sum(
        share
        * (rough := gaussian_filter(rng.normal(size=x.shape), length / CELL * 2))
        / rough[inside].std()
        for share, length in ((0.9, rng.uniform(0.02, 0.06)), (0.4, 0.008))
    )
    kappa = np.exp(rng.uniform(0.5, 1.2) * log_kappa[inside])
    z, kappa = (x + 1j * y)[inside], kappa / np.exp(np.log(kappa).mean())

    def near(places):
        return np.abs(z[:, None] - np.atleast_1d(places)).min(axis=1) < 1.5 * CELL

    def on_a_wall(first, last):
        at = rng.integers(first, last)
        return near(banks[rng.integers(2)][at : at + rng.integers(2, 6)])

    supply = np.full(len(z), rng.uniform(0, 0.5) / len(z))
    streams = [
        near(np.linspace(banks[0][0], banks[1][0], 40)),
        *(on_a_wall(10, 180) for _ in range(rng.integers(4, 12))),
    ]
    for cells, inflow in zip(
        streams, np.r_[rng.uniform(0.3, 1), rng.exponential(0.15, 11)], strict=False
    ):
        supply += inflow * cells / max(cells.sum(), 1)
    leak = 2.0 * near(np.linspace(banks[0][-1], banks[1][-1], 40))
    if rng.random() < 0.4:
        gap = on_a_wall(100, 170)
        supply -= rng.uniform(0.1, 0.4) * supply.sum() * gap / max(gap.sum(), 1)

    number = np.cumsum(inside).reshape(inside.shape) - 1
    matrix, each = sparse.diags_array(leak + 1e-12), sparse.eye_array(len(z), format="csr")
    for one, other in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        left, right = (number[side][inside[one] & inside[other]] for side in (one, other))
        drop = each[left] - each[right]
        matrix = (
            matrix + drop.T @ sparse.diags_array(2 / (1 / kappa[left] + 1 / kappa[right])) @ drop
        )
    head = spsolve(matrix.tocsc(), supply)

    places = rng.uniform(lower, upper, (400 * count, 2))
    places = places[shapely.contains_xy(polygon.buffer(-CELL), *places.T)][:count]
    nearest = KDTree(np.column_stack([z.real, z.imag])).query(places, 4)[1]
    values = head[nearest].mean(axis=1)
    length, fall = UNITS[seed % len(UNITS)]
    noise = np.exp(rng.uniform(np.log(0.001), np.log(0.005)))
    heads = fall * (rng.uniform(1, 8) + values / np.ptp(values) + rng.normal(0, noise, count))
    corner = rng.uniform(10, 20, 2)
    return length * (shapely.get_coordinates(polygon) + corner), length * (places + corner), heads
