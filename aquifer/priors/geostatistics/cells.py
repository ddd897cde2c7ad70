"""This spreads points evenly over a site, for the midpoint rule and as pilot points."""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array, Indices
from aquifer.priors.geostatistics.covariance import Stationary
from aquifer.site.site import Site


@dataclass(frozen=True)
class Cells:
    """These are those cells of a grid whose centres lie in a site.

    `index` has each one's column and row.
    """

    extent: Array
    counts: Indices
    index: Indices

    @property
    def shares(self) -> Array:
        """Return the centres, as shares of the site's extent."""
        return (self.index + 0.5) / self.counts

    @property
    def centres(self) -> Array:
        return self.extent[0] + self.shares * (self.extent[1] - self.extent[0])

    def matrix_of(self, correlation: Stationary) -> Array:
        """Return the correlations between all the centres.

        Each distinct lag is evaluated only once.
        """
        shape = 2 * self.counts - 1
        lags = np.indices(tuple(shape)).reshape(2, -1).T - (self.counts - 1)
        steps = (self.extent[1] - self.extent[0]) / self.counts
        values = correlation(lags * steps, np.zeros((1, 2)))[:, 0]
        places = self.index @ [shape[1], 1]
        return values[len(values) // 2 + np.subtract.outer(places, places)]


def lay_cells(site: Site, side: int) -> Cells:
    """Lay a grid with about side^2 cells in the site."""
    sides = site.extent[1] - site.extent[0]
    counts = np.maximum(np.round(side * sides / site.size).astype(int), 4)
    every = Cells(site.extent, counts, np.indices(counts).reshape(2, -1).T)
    return Cells(site.extent, counts, every.index[site.contains(every.centres)])


def even_points(count: int, site: Site) -> Array:
    """Return points in even rows from the lower left, or spread evenly if rows do not suit the
    site.
    """
    rows = np.array_split(np.arange(count), round(np.sqrt(count)))
    unit = [
        ((i + 0.5) / len(row), (j + 0.5) / len(rows))
        for j, row in enumerate(rows)
        for i in range(len(row))
    ]
    sides = site.extent[1] - site.extent[0]
    if sides.max() < 1.5 * sides.min() and site.polygon.area > 0.99 * sides.prod():
        return site.extent[0] + np.array(unit) * sides
    # Each point is first the furthest from those before it, then moves to the middle of its share.
    cells = lay_cells(site, int(5 * np.sqrt(count)) + 20).centres
    points = np.empty((count, 2))
    gaps = np.full(len(cells), np.inf)
    for number in range(count):
        points[number] = cells[np.argmax(gaps)]
        gaps = np.minimum(gaps, np.linalg.norm(cells - points[number], axis=1))
    from scipy.cluster.vq import kmeans2, vq  # Few runs need it, so the others need not load it.

    points = cells[vq(kmeans2(cells, points, iter=30, minit="matrix")[0], cells)[0]]
    return points[np.lexsort(points.T)]
