"""This lays a grid over the site, for maps. They are NaN outside the domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from aquifer._support.arguments import as_count
from aquifer._support.lazy import xr
from aquifer.base import Array, Mask
from aquifer.site.domain import Domain

SQUARE_GRID = 49  # A square site has this many points on each side.
SHORTEST_GRID, LONGEST_GRID = 8, 400
FORECAST = "forecast_"  # The name of a map at a given time starts with this.
PROBABILITY = "probability_"  # The name of the map of a threshold's probability starts with this.
CAPTURE = "capture_"  # The name of the map of a well's capture zone starts with this.


@dataclass(frozen=True)
class Grid:
    x: Array
    y: Array
    inside: Mask

    @property
    def points(self) -> Array:
        """Return the points of the grid that are in the domain."""
        return np.stack(np.meshgrid(self.x, self.y), axis=-1)[self.inside]

    def dataset(self, maps: dict[str, Array]) -> xr.Dataset:
        """Make maps from values at the `points`."""
        filled = np.full((len(maps), *self.inside.shape), np.nan)
        filled[:, self.inside] = list(maps.values())
        named = {name: (("y", "x"), each) for name, each in zip(maps, filled, strict=True)}
        return xr.Dataset(named, coords={"x": self.x, "y": self.y})


def is_unit_square(maps: xr.Dataset) -> bool:
    """Tell whether these maps span the paper's domain, which has no units and lies nowhere."""
    return all(maps[axis].values[[0, -1]].tolist() == [0, 1] for axis in "xy")


def lay_grid(site: Domain, longer: int | None = None) -> Grid:
    """Lay square cells, with `longer` points on the longer side, or by default about 2400
    inside.
    """
    if longer is not None:
        as_count("grid", longer, SHORTEST_GRID, LONGEST_GRID)
    sides = site.extent[1] - site.extent[0]
    longer = longer or min(round((SQUARE_GRID - 1) * sides.max() / site.size) + 1, LONGEST_GRID)
    counts = np.maximum(np.round((longer - 1) * sides / sides.max()).astype(int) + 1, 5)
    x, y = map(np.linspace, *site.extent, counts)
    return Grid(x, y, site.contains(np.stack(np.meshgrid(x, y), axis=-1)))
