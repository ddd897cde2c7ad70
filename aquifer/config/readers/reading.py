"""The readers of one experiment's files share a coordinate system, units, and an account of their
work.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aquifer._support.intake.columns import is_in_degrees
from aquifer._support.intake.conversion import COORDINATE, Converter, Dimension
from aquifer.base import Array, InputError
from aquifer.site import crs
from aquifer.site.site import site_units
from aquifer.storage.account import account_of, account_text
from stein_cf.io import Table

# A projection may misstate distances by this much. Web maps are off by 30% at latitude 40.
WORST_SCALE = 0.01


@dataclass
class Reading(Converter):
    """Beside converting units, this brings every coordinate to the site's system, `working`.

    Attributes
    ----------
    assumed, degrees
        The systems to assume for coordinates that state none, if they are lengths or degrees.
    extent
        The corners of the box round the outline, in the `assumed` system.
    place_titles
        The user's own titles for x, y and name, which serve every table that has them.
    accounts
        How each file was read, as `account_of` gives it.
    copies
        The text of each grid and each state's readings, for the result to keep.
    """

    working: str | None = None
    assumed: str | None = None
    degrees: str = crs.LONGITUDE_LATITUDE
    extent: Array | None = None
    accounts: list[dict[str, Any]] = field(default_factory=list)
    copies: dict[str, str] = field(default_factory=dict)
    place_titles: dict[str, str] = field(default_factory=dict)

    def choose_system(
        self, stated: str | None, outline: Array, own: str | None, place: str
    ) -> None:
        """Choose the working system, from the `stated` domain.crs and an outline in the system
        `own`.
        """
        own = None if own == crs.LOCAL else own
        stated = None if stated == crs.LOCAL else stated
        given = stated or own
        if given is None or not len(outline):
            return
        if crs.is_geographic(given) and given != crs.SOME_DEGREES:
            self.degrees = given
        own = self.degrees if own == crs.SOME_DEGREES else own or given
        self.working = self.assumed = given
        if crs.is_geographic(given):
            self.working = self.assumed = crs.suitable_projection(outline, own, place)
        elif not crs.has_gis("pyproj"):
            crs.check_is_projected(given, outline, place)
            self.note(
                f"Without pyproj, {given[:40]} is taken on trust: its unit, and whether it keeps "
                "distances true, are not checked. The extra `gis` brings pyproj."
            )
        elif (error := crs.scale_error(self._to(outline, own, place), given, place)) > WORST_SCALE:
            wrong = f"{crs.describe(given)} misstates distances here by {error:.0%}"
            if stated:
                self.warnings.append(
                    f"{wrong}. Give a domain.crs that suits the site, such as UTM."
                )
            else:
                self.working = crs.suitable_projection(outline, own, place)
                self.note(f"{wrong}, so the site is in another projection.")
        self.units = site_units(self.units, self.working)
        inside = crs.transform(outline, own, self.assumed, place)
        self.extent = np.array([inside.min(axis=0), inside.max(axis=0)])

    def located(self, points: Any, place: str, own: str | None = None) -> Array:
        """Bring (n, 2) points to the working system.

        They are in the system `own`, or state none.
        """
        points = np.reshape(points, (-1, 2)).astype(float)
        source = self.system_of(points, place, own) if len(points) else None
        return self._to(points, source, place) if source else points

    def system_of(self, points: Array, place: str, own: str | None) -> str | None:
        """Return the system from which points must be projected, or None if they need not be."""
        if own == crs.LOCAL:
            return None
        if self.working is None:
            if own and crs.is_geographic(own):
                raise InputError(
                    f"{place}: it has longitude and latitude, but the outline states no coordinate "
                    'system; set domain.crs to the outline\'s, such as "EPSG:32612", or give x '
                    "and y in the outline's own lengths"
                )
            if own:
                crs.check_is_projected(own, points, place)
            return None
        in_degrees = own == crs.SOME_DEGREES or (own is None and self._are_degrees(points))
        source = self.degrees if in_degrees else own or self.assumed
        if not source or source == self.working:
            return None
        self.note(
            f"{place} was projected from {crs.describe(source)} to {crs.describe(self.working)}."
        )
        return source

    def table_points(self, table: Table, own: str | None) -> Array:
        """Return a table's x and y in the site's system and unit. None of them may be missing."""
        own = own or system_of(table)
        x, y = table.columns["x"], table.columns["y"]
        if not own or own == crs.LOCAL:
            x, y = (self.converted(table, key, COORDINATE) for key in "xy")
        elif unit := crs.length_unit_of(own):
            to_own = Converter({"length": unit}, self.notes)
            x, y = (
                table.columns[k] * to_own.factor(table.titles[k], COORDINATE, table.path.name)
                for k in "xy"
            )
        return self.located(np.column_stack([x, y]), table.path.name, own)

    def converted(self, table: Table, key: str, dimension: Dimension) -> Array:
        """Return a column in the site's units."""
        return table.columns[key] * self.factor(table.titles[key], dimension, table.path.name)

    def record(self, table: Table) -> None:
        """Record how a table was read, once its rows are settled."""
        account = account_of(table)
        if account not in self.accounts:
            self.accounts.append(account)
            self.note(account_text(account))
        self.warn(*table.doubts)

    def _to(self, points: Array, source: str, place: str) -> Array:
        assert self.working
        return crs.transform(points, source, self.working, place)

    def _are_degrees(self, points: Array) -> bool:
        """Tell whether points are in the range of degrees, and as lengths would be far from the
        site.
        """
        assert self.extent is not None
        margin = np.ptp(self.extent, axis=0).max()
        near = (points > self.extent[0] - margin) & (points < self.extent[1] + margin)
        return crs.could_be_degrees(points) and not near.all(axis=1).any()


def system_of(table: Table) -> str | None:
    """Return the mark for degrees if the titles of x and y say so, and otherwise None."""
    return crs.SOME_DEGREES if all(is_in_degrees(table.titles[key]) for key in ("x", "y")) else None
