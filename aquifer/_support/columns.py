"""Tables of places, with their columns under whatever names people give them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aquifer.base import Array, InputError
from aquifer.site.site import Site
from stein_cf.io.sheets import CODE_PAGE
from stein_cf.io.tables import Table, column_name, read_table

# The first name of each is our own. Case, spaces, punctuation and units do not count.
NAMES = {
    "x": "x easting east eastings xcoord xcoordinate coordx utmx xutm utme utmeasting pointx",
    "y": "y northing north northings ycoord ycoordinate coordy utmy yutm utmn utmnorthing pointy",
    "head": "head waterlevel level heads hydraulichead piezometrichead observedhead measuredhead "
    "groundwaterlevel gwlevel gwl wl watertable watertableelevation waterlevelelevation "
    "groundwaterelevation h",
    "sd": "sd std stdev stddev standarddeviation sigma uncertainty",
    "rate": "rate q",
    "radius": "radius",
    "ring": "ring",
    "name": "name well wellname wellid wellno wellnumber borehole piezometer station stationid "
    "site siteid siteno id label point",
}
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\xa0]")
UNIT = re.compile(r"_(m|ft|km|masl|mamsl)$")


@dataclass(frozen=True)
class Columns:
    """Gives a row's cells our names. `given` has the user's own name for any of them."""

    path: Path
    required: Sequence[str]
    optional: Sequence[str]
    given: Mapping[str, str]

    def __call__(self, cells: list[str]) -> list[str]:
        found = {key: self._matches(key, cells) for key in (*self.required, *self.optional)}
        names = [""] * len(cells)
        if not all(found[key] for key in (*self.required, *self.given)):
            return names
        claimed = {found[key][0] for key in self.given}
        for key, places in found.items():
            places = [at for at in places if key in self.given or at not in claimed]
            if len(places) > 1 and key != "name":
                raise InputError(
                    f"{self.path}: more than one column could be {key}: "
                    f"{' and '.join(repr(cells[at]) for at in places[:3])}; keep one"
                    + ", or name it in observations.columns"
                    * ("head" in self.required)
                )
            if places:
                names[places[0]] = key
        return names

    def _matches(self, key: str, cells: list[str]) -> list[int]:
        """The cells that could be this column; only those that match best, if some match better."""
        wanted = self.given.get(key, key)
        usual = [] if key in self.given else NAMES[key].split()
        plain = [re.sub(r"[\W_]", "", UNIT.sub("", column_name(cell))) for cell in cells]
        tiers = (
            [at for at, c in enumerate(cells) if key in self.given and _same(c, wanted)],
            [at for at, cell in enumerate(cells) if column_name(cell) == column_name(wanted)],
            [at for name in usual for at, cell in enumerate(plain) if cell == name],
        )
        return next(filter(None, tiers), [])


def read_columns(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str],
    most_rows: int,
    given: Mapping[str, str] | None = None,
    sheet: str | None = None,
    code_page: str | None = None,
) -> Table:
    """Read the columns. An optional "name" is text, and x and y alone need no header."""
    given = given or {}

    def choose(names: list[str]) -> list[str]:
        numbers = [key for key in (*required, *optional) if key in names and key != "name"]
        return numbers if set(required) <= set(names) else []

    *most, last = (repr(given[k]) if k in given else k for k in dict.fromkeys([*required, *given]))
    expected = f"{', '.join(most)} and {last}"
    if "head" in required:
        expected += " (for other names, set observations.columns)"
    table = read_table(
        path,
        choose,
        expected,
        naming=Columns(path, required, optional, given),
        texts=["name"],
        sheet=sheet,
        code_page=code_page or CODE_PAGE,
        unnamed=required if len(required) == 2 else (),
        most_rows=most_rows,
    )
    for names in table.texts.values():
        names[:] = [UNPRINTABLE.sub(" ", name).strip() for name in names]
    return table


def whole_columns(path: Path, table: Table, keys: Sequence[str]) -> Array:
    """The columns side by side, where no value may be missing."""
    values = np.column_stack([table.columns[key] for key in keys])
    for row, column in np.argwhere(np.isnan(values)):
        raise InputError(f"{path}, line {table.lines[row]}: {keys[column]} is missing")
    if not len(values):
        raise InputError(f"{path}: there are no rows under the column names")
    return values


def filled_names(names: Iterable[str], noun: str) -> tuple[str, ...]:
    """The names, with one such as "well_3" in place of each blank."""
    return tuple(name or f"{noun}_{number}" for number, name in enumerate(names, start=1))


def check_inside(site: Site, points: Array, places: Sequence[str], noun: str) -> None:
    """Refuse the first point that is outside the site, naming its place in the input."""
    outside = np.flatnonzero(~site.contains(points))
    if not len(outside):
        return
    (x, y), ((left, bottom), (right, top)) = points[outside[0]], site.extent
    message = (
        f"{places[outside[0]]}: the {noun} at ({x:.10g}, {y:.10g}) is outside the domain, which "
        f"spans x = {left:.10g} to {right:.10g} and y = {bottom:.10g} to {top:.10g}"
    )
    if site.contains(points[:, ::-1]).all():
        message += ". Are x and y swapped?"
    elif len(outside) > 1:
        message += f". In all, {len(outside)} of {len(points)} are outside"
    elif left < x < right and bottom < y < top:
        message += ". It lies in a hole, or beyond the outline"
    raise InputError(message)


def _same(left: str, right: str) -> bool:
    return left.casefold().split() == right.casefold().split()
