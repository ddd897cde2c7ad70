"""A unit is a size in metres and seconds, with a power of each. This reads one from words.

The grammar is that of column titles, in which "m3/d", "m3 d-1", "m3_d" and "cubic metres per day"
are all one unit. No quantity of ours grows with time, so a time divides whatever stands before it.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from aquifer.base import InputError
from stein_cf.arguments import check_choice

# A site may be measured in any of these.
METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0, "yr": 365.25 * 86_400}
SMALL_UNITS = ("mm", "cm", "in")  # These suit an sd or a radius, but seldom a head or a coordinate.


@dataclass(frozen=True)
class Unit:
    """This unit is `size` times metres^`length` times seconds^`time`.

    A unit that we cannot convert, such as a pressure, has a `length` of None.
    """

    size: float
    length: int | None = 0
    time: int = 0

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        """Return this unit, times a power of the other."""
        if self.length is None or other.length is None:
            return FOREIGN
        return Unit(
            self.size * other.size**power,
            self.length + power * other.length,
            self.time + power * other.time,
        )

    @property
    def symbol(self) -> str | None:
        """Return its symbol, if it is a length or a time in which a site may be measured."""
        sizes = {(1, 0): METRES, (0, 1): SECONDS}.get((self.length or 0, self.time), {})
        return next((name for name, size in sizes.items() if is_one(size / self.size)), None)


FOREIGN = Unit(1.0, None)
GALLON = 3.785411784e-3  # This is the US gallon, in cubic metres.
ACRE = 4046.8564224
LITRE = 1e-3

# Each pattern matches the whole of one word, in lower case and without accents.
PREFIXES = {"": 1.0, "k|kilo": 1e3, "d|deci": 0.1, "c|centi": 1e-2, "m|milli": 1e-3}
SIMPLE_UNITS = {
    **{f"({prefix})(m|met(re|er|ro)s?)": Unit(size, 1) for prefix, size in PREFIXES.items()},
    r"in|inch(es)?": Unit(METRES["in"], 1),
    r"(us)?ft(us)?|feet|foot": Unit(METRES["ft"], 1),  # The survey foot is only 2e-6 longer.
    r"yd|yards?": Unit(3 * METRES["ft"], 1),
    r"mi|miles?": Unit(METRES["mi"], 1),
    r"ha|hectares?": Unit(1e4, 2),
    r"ac|acres?": Unit(ACRE, 2),
    r"darcys?|darcies": Unit(9.869233e-13, 2),
    r"l|lit(re|er)s?|kg": Unit(LITRE, 3),  # Climate models give water by its mass.
    r"kl|kilolit(re|er)s?|cum|cbm": Unit(1.0, 3),
    r"ml|millilit(re|er)s?|cc": Unit(1e-3 * LITRE, 3),
    r"megalit(re|er)s?": Unit(1e6 * LITRE, 3),
    r"(us)?gal(lon)?s?": Unit(GALLON, 3),
    r"(i|imp|uk)gal(lon)?s?": Unit(4.54609 * LITRE, 3),
    r"mgal": Unit(1e6 * GALLON, 3),
    r"af|acft": Unit(ACRE * METRES["ft"], 3),
    r"s|se[ck]s?|seconds?": Unit(1.0, 0, 1),
    r"mins?|minutes?": Unit(SECONDS["min"], 0, 1),
    r"h|hrs?|hours?|uur|heures?": Unit(SECONDS["h"], 0, 1),
    r"d|days?|dag|tag|j|jours?|dias?": Unit(SECONDS["d"], 0, 1),
    r"wk|weeks?": Unit(7 * SECONDS["d"], 0, 1),
    r"mo|mon|mth|months?": Unit(SECONDS["yr"] / 12, 0, 1),
    r"a|y|yrs?|years?|annum|ans?|anos?|jaar|jahr": Unit(SECONDS["yr"], 0, 1),
    r"%|percent|pct": Unit(0.01),
    r"fraction": Unit(1.0),
    r"[khm]?pa|psi[ag]?|[dm]?bars?|atm": FOREIGN,
}
# Only their capitals tell these from other units.
CASED_UNITS = {"ML": "megalitre", "Ml": "megalitre", "mD": "darcy"}
SHORT_RATES = {
    r"(us)?gp([smhd])": r"gal / \2",
    r"igp([smhd])": r"igal / \1",
    r"cf([smhd])": r"ft3 / \1",
    r"lp([smhd])": r"l / \1",
    r"cms|cumecs?": "m3 / s",
    r"mgd": "mgal / d",
    r"mld": "megalitre / d",
    r"afy": "af / yr",
    r"(mm|cm|ft)p?(s|d|day|a|y|yr)": r"\1 / \2",
    r"mp?(s|d|day|yr)": r"m / \1",
}
POWER_WORDS = {"square": 2, "sq": 2, "cubic": 3, "cu": 3}
# These words stand before a unit, and either change nothing or become part of it.
QUALIFIERS = {"us": "", "survey": "", "international": "", "imperial": "i", "imp": "i", "uk": "i"}
WORD_AND_POWER = re.compile(r"(.*?)\^?(-?\d*)")


def leading_unit(words: Sequence[str]) -> tuple[Unit | None, int]:
    """Read a unit from the first of these words. Also return how many of them it takes.

    A word may end in a power, as "m2" and "s-1" do. A slash is a word of its own.
    """
    unit, taken = None, 0
    divides, power, prefix = False, 1, ""
    for at, word in enumerate(words):
        lower = word.casefold()
        if lower in ("/", "per") and unit:
            divides = True
        elif lower in POWER_WORDS:
            power = POWER_WORDS[lower]
        elif lower in QUALIFIERS:
            prefix += QUALIFIERS[lower]
        elif found := _one_word(prefix + word):
            factor, exponent = found
            is_time = factor.length == 0 and factor.time > 0
            if is_time and exponent > 1:
                break  # This is the "H2" of "m H2O", or the like.
            if unit and (divides or is_time or unit.time < 0):
                exponent = -abs(exponent)
            elif unit and exponent > 0 and (unit.length, factor.length) != (2, 1):
                break  # Only an area is followed by a length, as in "acre feet".
            unit, taken = (unit or Unit(1.0)).times(factor, exponent * power), at + 1
            divides, power, prefix = False, 1, ""
        else:
            break
    return unit, taken


def _one_word(word: str) -> tuple[Unit, int] | None:
    """Return the unit that one word names, and the power that follows it."""
    name, digits = WORD_AND_POWER.fullmatch(word).groups()  # type: ignore[union-attr]
    if len(digits.lstrip("-")) > 1 or digits == "-":
        return None
    name = CASED_UNITS.get(name, name).casefold()
    unit = next((unit for each, unit in SIMPLE_UNITS.items() if re.fullmatch(each, name)), None)
    for pattern, spelt in SHORT_RATES.items():
        if not unit and (found := re.fullmatch(pattern, name)):
            # In "gpm" and the like, the last letter stands for a minute.
            unit = leading_unit(re.sub(r"/ m$", "/ min", found.expand(spelt)).split())[0]
    return (unit, int(digits or 1)) if unit else None


def as_units(given: Mapping[str, str]) -> dict[str, str]:
    """Return the symbol for each of "length", "head" and "time" that is given."""
    known = {"length": METRES, "head": METRES, "time": SECONDS}
    if not isinstance(given, Mapping):
        raise InputError('units must be a dictionary, such as {"length": "m", "time": "d"}')
    units = {}
    for quantity, word in given.items():
        check_choice("each key of units", quantity, known)
        # A length may be followed by its datum, as in "mAOD".
        unit = leading_unit(
            [re.sub(r"(?i)^(m|ft)(a?m?sl|a?od|ahd|nap|n?nh?n)$", r"\1", str(word))]
        )[0]
        units[quantity] = (unit and unit.symbol) or word
        check_choice(f"units.{quantity}", units[quantity], known[quantity])
    return units


def base_units(unit: Unit) -> tuple[str, str] | None:
    """Return the length and the time of which a unit is made, as "m3/d" is of "m" and "d".

    A unit such as "l/s" has none.
    """
    for length, time in product(METRES, SECONDS):
        if is_one(METRES[length] ** (unit.length or 0) * SECONDS[time] ** unit.time / unit.size):
            return length, time
    return None


def is_one(factor: float) -> bool:
    """Tell whether a factor between two units is 1, apart from rounding."""
    return abs(factor - 1) < 1e-9
