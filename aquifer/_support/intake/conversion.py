"""Every quantity has a dimension, and this converts it from the unit that its title states.

The site has a unit of length and one of time, and its heads may have a unit of their own. The flow
equation, div(T grad h) + recharge = 0, then says what the unit of each other quantity must be.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from aquifer._support.intake.titles import is_depth, parse_title
from aquifer._support.intake.units import METRES, SECONDS, SMALL_UNITS, Unit, base_units, is_one
from aquifer.base import InputError


class Dimension(NamedTuple):
    """This holds the powers of the site's units in a quantity, and its `noun` for messages."""

    noun: str
    length: int
    head: int
    time: int

    def fits(self, unit: Unit) -> bool:
        return (unit.length, unit.time) == (self.length + self.head, self.time)


COORDINATE = Dimension("length, such as m or ft", 1, 0, 0)
BORE_RADIUS = Dimension("length, such as m or cm", 1, 0, 0)
ELEVATION = Dimension("length, such as m or ft", 0, 1, 0)
# This is for a difference of levels: a depth, a drawdown or an sd.
HEAD_DIFFERENCE = Dimension("length, such as m or cm", 0, 1, 0)
RECHARGE = Dimension("length per time, such as mm/yr", 0, 1, -1)
PUMPING_RATE = Dimension("volume per time, such as m3/d or l/s", 2, 1, -1)
SHARE = Dimension("pure number, or a percentage", 0, 0, 0)
TRANSMISSIVITY = Dimension("area per time, such as m2/d", 2, 0, -1)
CONDUCTIVITY = Dimension("length per time, such as m/d", 2, -1, -1)


@dataclass
class Converter:
    """This converts columns to the site's `units`, and keeps `notes` and `warnings` on its work.

    Where the site states no unit, the first column that has a plain one, such as m or m3/d, sets
    it. A column in any other unit is then refused, since we cannot know what to convert it to.
    """

    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # The heads follow a unit of length that the user states, but not that of a projection.
        self.stated_length = self.units.get("length")

    @property
    def known_units(self) -> dict[str, str]:
        """Return the units, with heads in the stated unit of length unless they have their own."""
        return ({"head": self.stated_length} if self.stated_length else {}) | self.units

    def factor(self, title: str, dimension: Dimension, place: str) -> float:
        """Return the factor from the unit of a column in `place` to the site's unit."""
        parsed = parse_title(title)
        named = f"{title!r} in {place}"
        unit = parsed.unit
        is_unclear = not parsed.is_understood and (not unit or dimension is ELEVATION)
        if is_unclear and dimension is not COORDINATE:
            self.warn(
                f"We do not know what {parsed.remark!r} means in {named}, so it was ignored. If it "
                "is a unit, or says that the values are measured downwards, convert them. "
                "Otherwise, take it out of the title."
            )
        if unit is None:
            return 1.0
        if not dimension.fits(unit):
            raise InputError(
                f"{place}: the unit of {title!r} is no {dimension.noun}, or is one that we do not "
                "know. Convert the column, or mend its title"
            )
        units = self._settle(unit, dimension, named)
        wanted = METRES[units["length"]] ** dimension.length
        wanted *= METRES[units["head"]] ** dimension.head * SECONDS[units["time"]] ** dimension.time
        if is_one(unit.size / wanted):
            return 1.0
        self.note(f"{named} was converted to {_symbol(dimension, units)}.")
        return unit.size / wanted

    def elevation_factor(self, title: str, place: str) -> float:
        """Return the factor for a level, such as a bottom or a stage. A depth is refused."""
        if is_depth(title):
            raise InputError(
                f"{place}: {title!r} is a depth, and an elevation is needed. Subtract it from the "
                "elevation that it was measured from"
            )
        return self.factor(title, ELEVATION, place)

    def note(self, *texts: str) -> None:
        self.notes += [text for text in texts if text not in self.notes]

    def warn(self, *texts: str) -> None:
        self.warnings += [text for text in texts if text not in self.warnings]

    def _settle(self, unit: Unit, dimension: Dimension, named: str) -> dict[str, str]:
        """Return the site's three units. Any that is needed but not known is taken from `unit`."""
        known = self.known_units
        needed = [key for key in ("length", "head", "time") if getattr(dimension, key)]
        if dimension.time and (length := known.get("length", known.get("head"))):
            known = {"length": length, "head": length} | known
        if unknown := [key for key in needed if key not in known]:
            length, time = base_units(unit) or ("", "")
            agrees = all(known[key] == length for key in needed if key in known and key != "time")
            may_be_small = dimension is ELEVATION or dimension is COORDINATE
            if not (length and agrees and (may_be_small or length not in SMALL_UNITS)):
                keys = ["length", "time"] if dimension.time and "length" not in known else unknown
                raise InputError(
                    f"{named} states a unit, and the site states none to convert it to; set "
                    + " and ".join(f"units.{key}" for key in keys)
                    + (", or write the unit in the heads' title" if keys == ["head"] else "")
                )
            known = {key: time if key == "time" else length for key in unknown} | known
            if "time" in unknown:
                self._tell_of_time(named, known)
        self.units |= {key: known[key] for key in needed}
        return {"length": "m", "head": "m", "time": "s"} | known

    def _tell_of_time(self, named: str, units: dict[str, str]) -> None:
        length = units.get("length") or units["head"]
        text = (
            f"{named} was taken as it stands, so every flow must be in {length} and "
            f"{units['time']}. To convert that column, state units.length and units.time."
        )
        # Pumps are rated by the minute or the hour, but models are seldom written in those.
        (self.warn if units["time"] in ("min", "h") else self.note)(text)


def _symbol(dimension: Dimension, units: dict[str, str]) -> str:
    """Write a dimension in the site's units, such as "m3/d"."""
    powers = {units["length"]: dimension.length}
    powers[units["head"]] = powers.get(units["head"], 0) + dimension.head
    above = [f"{name}{power if power > 1 else ''}" for name, power in powers.items() if power > 0]
    below = [name for name, power in powers.items() if power < 0]
    return "/".join([" ".join(above) or "1", *below, *[units["time"]] * bool(dimension.time)])
