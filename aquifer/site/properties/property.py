"""A property that varies over the site is a base, times one number for each zone:

    value(x) = base(x) * numbers[zone(x)].

The last number is for the ground that no zone holds. Any may be a prior, and the value is linear in
them. So a solver lays out one column for each, once.
"""

from collections.abc import Hashable
from copy import copy
from typing import Any

import numpy as np
import shapely

from aquifer._support.arguments import as_list, as_number
from aquifer._support.hashing import object_hash
from aquifer._support.intake.conversion import COORDINATE, Converter
from aquifer._support.intake.kappa import Aquifer
from aquifer._support.intake.missing import marks_text, refuse_marks
from aquifer.base import Array, InputError
from aquifer.site.domain import Domain
from aquifer.site.grid import lay_grid
from aquifer.site.properties.arrays import GRID_NAME, GivenGrid, as_given_grid, is_grid
from aquifer.site.properties.quantities import in_site_units
from aquifer.site.properties.raster import Raster, as_raster
from aquifer.site.shapes.zones import MOST_ZONES, as_zones, polygons_in, share_out, zone_numbers
from aquifer.site.values import Value, as_value, is_prior, typical
from stein_cf.display import Displayed, TextTable

LARGEST_GAP = 0.01  # A gap of this share of the site's area, or of its size, needs no value.
LARGEST_FILLED = 0.1  # It is worth a warning if small gaps add up to this share of the site.


class Property(Displayed):
    """A property is a recharge, storativity, bottom, top or field's mean that varies in space.

    Parameters
    ----------
    values
        A grid, as ``(x, y, array)`` with a row for each y, or as a DataArray with the coordinates
        x and y. Or a table with the columns x, y and value, whose points may be scattered. Or a
        list with a number or a prior for each of the `zones`; one prior stands for an independent
        copy in each. NaN, a mask, or a mark such as -9999 is for no value. A unit in a column's
        title or a DataArray's attributes is converted to the site's.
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

    # This is the grid as it was given, until a site has converted it.
    _given: GivenGrid | None = None

    def __init__(
        self,
        values: Any,
        *,
        zones: Any = (),
        multipliers: Any = None,
        elsewhere: Value = None,
    ) -> None:
        self.zones = as_zones(zones)
        self.covers = elsewhere is not None
        self.base: Raster | float = 1.0
        if is_grid(values):
            self._given = grid = as_given_grid(values)
            self._rest = as_number("elsewhere, beside a grid,", elsewhere) if self.covers else None
            self._raster = as_raster(GRID_NAME, grid.x, grid.y, grid.values, keep_gaps=self.covers)
            self.base = self._with_rest(self._raster)
        self.multiplies = isinstance(self.base, Raster) or multipliers is not None
        if not self.multiplies:
            rest = as_value("elsewhere", elsewhere) if self.covers else None
            self.numbers = self._for_each_zone("values", values, rest)
            return
        if self.zones and multipliers is None:
            raise InputError("a Property's zones, beside a grid, need multipliers")
        if not isinstance(self.base, Raster):
            self.base = as_number("values that have multipliers", values)
        given = 1.0 if multipliers is None else multipliers
        self.numbers = self._for_each_zone("multipliers", given, 1.0)

    # What follows is for the rest of the package.

    def on_site(
        self, quantity: str, site: Domain, converter: Converter, aquifer: Aquifer
    ) -> "Property":
        """Return the same property in the site's units. Its grid must reach the site."""
        if (grid := self._given) is None:
            return self
        place = f"the grid of {quantity}"
        if grid.marks:
            converter.note(f"In {place}, {marks_text(grid.marks)} was taken for no value.")
        x_title, y_title, title = grid.titles
        x = grid.x * converter.factor(x_title, COORDINATE, place)
        y = grid.y * converter.factor(y_title, COORDINATE, place)
        values = in_site_units(grid.values, title, quantity, place, converter, aquifer)
        raster = self._raster
        if not all(
            np.array_equal(*pair, equal_nan=True)
            for pair in zip(grid[:3], (x, y, values), strict=True)
        ):
            raster = as_raster(GRID_NAME, x, y, values, keep_gaps=self.covers)
        if raster.share_covered(site.polygon) <= 1e-9:
            (left, *_, right), (lower, *_, upper) = raster.borders
            raise InputError(
                f"{place} has no value anywhere on the site. It spans x = {left:.7g} to "
                f"{right:.7g} and y = {lower:.7g} to {upper:.7g}; check its coordinates"
            )
        other = copy(self)
        other._given, other.base = None, self._with_rest(raster)
        return other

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

    def check_covers(self, name: str, site: Domain, remarks: Converter) -> None:
        """Refuse a property that leaves much of the site with no value, and tell of small gaps."""
        try:
            rest = share_out(self.zones, site.polygon)[-1]
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        if isinstance(self.base, Raster):
            if self.covers:
                return
            points = lay_grid(site).points
            gaps, covered = self.base.gaps(points), self.base.share_covered(site.polygon)
            x, y = points[np.argmax(gaps)]
            if gaps.max() <= LARGEST_GAP * site.size:
                return tell_of_gaps(f"The grid of {name}", 1 - covered, remarks)
        elif self.zones and not (self.multiplies or self.covers):
            if rest.area <= LARGEST_GAP * site.polygon.area:
                return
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

    def _with_rest(self, raster: Raster) -> Raster:
        return raster if self._rest is None else raster.with_rest(self._rest)

    def _for_each_zone(self, name: str, given: Any, rest: Value) -> list[Value]:
        """Return a number for each zone, and one for the rest, which by default is the zones'
        average.
        """
        numbers = [as_value(name, each) for each in as_list(name, given, MOST_ZONES)]
        refuse_marks(name, list(map(typical, numbers)))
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


def as_varying(
    name: str, given: Any, site: Domain, converter: Converter, aquifer: Aquifer | None = None
) -> Property | Value:
    """Check a number, a prior or a `Property` that covers the site, and convert any grid's unit.

    A grid or a table becomes a `Property`.
    """
    if not isinstance(given, Property):
        if not is_grid(given):
            return as_value(name, given)
        given = Property(given)
    given = given.on_site(name, site, converter, aquifer or Aquifer())
    given.check_covers(name, site, converter)
    return given


def tell_of_gaps(subject: str, share: float, remarks: Converter) -> None:
    """Say which `share` of the site takes its value from the nearest pixel that has one."""
    if share > LARGEST_GAP:
        (remarks.warn if share > LARGEST_FILLED else remarks.note)(
            f"{subject} has no value on {share:.0%} of the site, which takes that of the nearest "
            "pixel. To give it another, set `elsewhere`."
        )


def as_property(given: Property | Value) -> Property:
    return given if isinstance(given, Property) else Property(given)
