"""A property that varies over the site is a base, times one number for each zone:

    value(x) = base(x) * numbers[zone(x)].

The last number is for the ground that no zone holds. Any may be a prior, and the value is linear in
them. So a solver lays out one column for each, once.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import shapely

from aquifer._support.arguments import as_array, as_list, as_number
from aquifer._support.columns import is_table, table_columns
from aquifer._support.hashing import object_hash
from aquifer.base import Array, InputError
from aquifer.site.domain import Domain
from aquifer.site.grid import lay_grid
from aquifer.site.properties.raster import Raster, as_raster
from aquifer.site.shapes.zones import MOST_ZONES, as_zones, polygons_in, share_out, zone_numbers
from aquifer.site.values import Value, as_value, is_prior, typical
from stein_cf.display import Displayed, TextTable

GRID_COLUMNS = ("x", "y", "value")
LARGEST_GAP = 0.01  # A gap of this share of the site's area, or of its size, needs no value.


class Property(Displayed):
    """A property is a recharge, a bottom, a top or a field's mean that varies over the site.

    Parameters
    ----------
    values
        A grid, as ``(x, y, array)`` with a row for each y, or as a DataArray with the coordinates
        x and y. NaN is for no value. Or a table with the columns x, y and value, whose points may
        be scattered. Or a list with a number or a prior for each of the `zones`; one prior stands
        for an independent copy in each.
    zones
        Each is a list of vertices, two corners of a box, or a shapely polygon. Where two overlap,
        the later prevails.
    multipliers
        These scale a grid or one number: a number or a prior for each zone, or one for the site if
        there are no zones. In a field's mean they multiply kappa, and a prior must be `LogNormal`.
    elsewhere
        The value where the grid or the zones give none. Without it, they must cover the site.

    Examples
    --------
    >>> x, y = np.array([250, 750]), np.array([150, 450])
    >>> rain = aq.Property((x, y, [[1e-3, 2e-3], [1e-3, 4e-3]]), multipliers=aq.LogNormal(1, 1.5))
    >>> lake = aq.FixedHead(edges=[3], head=20)
    >>> wet = aq.Site(site.polygon, [lake], recharge=rain)
    >>> clay = aq.Property([aq.Gaussian(2, 1)], zones=[[(600, 0), (650, 400)]], elsewhere=6)
    >>> aq.Darcy(wet, aq.KarhunenLoeve(wet, 2, mean=clay)).names
    ['theta_1', 'theta_2', 'mean_log_kappa_1', 'log_recharge_multiplier']
    """

    def __init__(
        self,
        values: Any,
        *,
        zones: Any = (),
        multipliers: Any = None,
        elsewhere: Value = None,
    ) -> None:
        self.zones = as_zones(zones)
        self.base: Raster | float = _as_grid(values) or 1.0
        self.multiplies = isinstance(self.base, Raster) or multipliers is not None
        self.covers = elsewhere is not None
        if not self.multiplies:
            rest = as_value("elsewhere", elsewhere) if self.covers else None
            self.numbers = self._for_each_zone("values", values, rest)
            return
        if self.zones and multipliers is None:
            raise InputError("a Property's zones, beside a grid, need multipliers")
        if not isinstance(self.base, Raster):
            self.base = as_number("values that have multipliers", values)
        elif self.covers:
            self.base = self.base.with_rest(as_number("elsewhere, beside a grid,", elsewhere))
        given = 1.0 if multipliers is None else multipliers
        self.numbers = self._for_each_zone("multipliers", given, 1.0)

    # What follows is for the rest of the package.

    def named(self, name: str) -> list[tuple[str, Value]]:
        """Return its numbers, with the names that they have as unknowns."""
        stem = f"{name}_multiplier" if self.multiplies else name
        names = [f"{stem}_{zone}" for zone in range(1, len(self.zones) + 1)]
        return list(zip([*names, stem], self.numbers, strict=True))

    def base_at(self, points: Array, spacing: float = 0.0) -> Array:
        if isinstance(self.base, Raster):
            return self.base.at(points, spacing)
        return np.full(len(points), self.base)

    def in_zones(self, points: Array) -> Array:
        """Return a column for each of its numbers, which is 1 where that number holds."""
        return np.eye(len(self.numbers))[zone_numbers(self.zones, points)]

    def columns(self, points: Array, spacing: float = 0.0) -> Array:
        """Return the matrix from its numbers to its values at points that are `spacing` apart."""
        return self.base_at(points, spacing)[:, None] * self.in_zones(points)

    def typical_at(self, points: Array) -> Array:
        return self.columns(points) @ list(map(typical, self.numbers))

    def integrals(self, shapes: np.ndarray, site: Domain) -> Array:
        """Return the matrix from its numbers to its integral over each polygon, within the site."""
        found = np.zeros((len(shapes), len(self.numbers)))
        tree = shapely.STRtree(shapes)
        for number, zone in enumerate(share_out(self.zones, site.polygon)):
            shapely.prepare(zone)
            rows = tree.query(zone, "intersects")
            pieces = shapes[rows]
            for cut in np.flatnonzero(~shapely.covers(zone, pieces)):
                pieces[cut] = polygons_in(pieces[cut] & zone)
            if isinstance(self.base, Raster):
                found[rows, number] = self.base.integrals(pieces)
            else:
                found[rows, number] = self.base * shapely.area(pieces)
        return found

    def check_covers(self, name: str, site: Domain) -> None:
        try:
            rest = share_out(self.zones, site.polygon)[-1]
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if self.covers:
            return
        if isinstance(self.base, Raster):
            points = lay_grid(site).points
            gaps = self.base.gaps(points)
            x, y = points[np.argmax(gaps)]
            if gaps.max() <= LARGEST_GAP * site.size:
                return
        elif self.zones and not self.multiplies and rest.area > LARGEST_GAP * site.polygon.area:
            x, y = rest.representative_point().coords[0]
        else:
            return
        raise InputError(
            f"{name} has no value at ({x:.7g}, {y:.7g}), which is on the site. Check its "
            "coordinates, or give the value for such ground as `elsewhere`"
        )

    @property
    def geometry(self) -> Hashable:
        """Return all that describes it except its numbers."""
        return object_hash([self.base, self.zones])

    def __str__(self) -> str:
        parts = [f"{len(self.zones)} zones"] if self.zones else []
        if isinstance(self.base, Raster):
            parts.insert(0, f"a grid of {len(self.base.x)} by {len(self.base.y)}")
        return ", in ".join(parts) or str(self.numbers[0])

    def _table(self) -> TextTable:
        unknown = sum(map(is_prior, self.numbers))
        return TextTable("Property", [], [["values", str(self)], ["unknowns", str(unknown)]])

    def _for_each_zone(self, name: str, given: Any, rest: Value) -> list[Value]:
        """Return a number for each zone, and one for the rest, which by default is the zones'
        average.
        """
        numbers = [as_value(name, each) for each in as_list(name, given, MOST_ZONES)]
        count = len(self.zones) or 1
        if len(numbers) not in (1, count):
            raise InputError(
                f"a Property has {len(self.zones)} zones and {len(numbers)} {name}; give one for "
                "each zone. A grid is (x, y, array)"
            )
        if not self.zones:
            return numbers
        numbers *= count // len(numbers)
        return [*numbers, float(np.mean(list(map(typical, numbers)))) if rest is None else rest]


def as_varying(name: str, given: Any, site: Domain) -> Property | Value:
    """Check a number, a prior or a `Property` that covers the site.

    A grid or a table becomes one.
    """
    if not isinstance(given, Property):
        if not _is_grid(given):
            return as_value(name, given)
        given = Property(given)
    given.check_covers(name, site)
    return given


def as_property(given: Property | Value) -> Property:
    return given if isinstance(given, Property) else Property(given)


def _is_grid(given: Any) -> bool:
    three_arrays = isinstance(given, tuple) and len(given) == 3 and hasattr(given[0], "__len__")
    return three_arrays or is_table(given) or hasattr(given, "dims")


def _as_grid(given: Any) -> Raster | None:
    name = "a Property's grid"
    if not _is_grid(given):
        return None
    if is_table(given):
        columns = table_columns(name, given, GRID_COLUMNS, ())
        given = tuple(columns[key] for key in GRID_COLUMNS)
    elif hasattr(given, "dims"):
        if set(given.squeeze().dims) != {"x", "y"} or not {"x", "y"} <= set(given.coords):
            raise InputError(f"{name} needs the coordinates x and y, but has {given.dims}")
        given = given["x"], given["y"], given.squeeze().transpose("y", "x")
    x, y, values = given
    try:
        values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name}: the values must be an array of numbers") from None
    return as_raster(name, as_array("x", x), as_array("y", y), values)
