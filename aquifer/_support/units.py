"""This reads the units that a column's title may state, such as "sd (cm)" or "Q_l/s"."""

import re
from collections.abc import Mapping
from unicodedata import normalize

from aquifer.base import InputError
from stein_cf.arguments import check_choice

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048, "mi": 1609.344}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0, "yr": 365.25 * 86_400}
SMALL_UNITS = ("mm", "cm", "in")  # These suit an sd or a radius, but seldom a head or a coordinate.
GALLON = 3.785411784e-3  # This is the US gallon, in cubic metres.
# A transmissivity may be given in gallons per day per foot.
SQUARE_METRES = {"m2": 1.0, "ft2": METRES["ft"] ** 2, "gal": GALLON / METRES["ft"]}
CUBIC_METRES = {"m3": 1.0, "ft3": METRES["ft"] ** 3, "l": 1e-3, "gal": GALLON}

UNIT_SPELLINGS = {
    "mm": r"mm|millimet(re|er)s?",
    "cm": r"cm|centimet(re|er)s?",
    "km": r"km|kilomet(re|er)s?",
    "m": r"m(a?m?sl|aod|od|ahd|nap|n?nh?n|bgl|bgs|btoc|bmp)?|met(re|er)s?",
    "ft": r"ft(a?m?sl|bgs|bls|us)?|feet|foot",
    "in": r"inch(es)?",
    "mi": r"mi|miles?",
    "s": r"s|sec|seconds?",
    "min": r"min|minutes?",
    "h": r"h|hr|hours?",
    "d": r"d|days?",
    "yr": r"a|y|yr|years?",
}
SHORT_RATES = {"gpm": "gal/min", "gpd": "gal/d", "cfs": "ft3/s", "lps": "l/s", "m3d": "m3/d"}


def symbol(word: str, among: dict[str, float]) -> str | None:
    """Return the symbol of a unit, such as "ft" for "Feet", or None if it is not `among` these."""
    word = word.casefold()
    return next((s for s in among if s == word or re.fullmatch(UNIT_SPELLINGS[s], word)), None)


def as_units(given: Mapping[str, str]) -> dict[str, str]:
    """Return the symbol for each of "length", "head" and "time" that is given."""
    known = {"length": METRES, "head": METRES, "time": SECONDS}
    if not isinstance(given, Mapping):
        raise InputError('units must be a dictionary, such as {"length": "m", "time": "d"}')
    units = {}
    for quantity, word in given.items():
        check_choice("each key of units", quantity, known)
        units[quantity] = symbol(str(word), known[quantity]) or word
        check_choice(f"units.{quantity}", units[quantity], known[quantity])
    return units


def in_brackets(title: str) -> str:
    return " ".join(re.findall(r"[(\[]([^()\[\]]*)", title)).strip()


def length_unit(title: str) -> str | None:
    """Return the unit of length that a title states.

    Outside brackets, "in" is only a preposition.
    """
    words = [word for word in re.findall(r"[^\W_]+", title)[1:] if word.casefold() != "in"]
    found = (symbol(word, METRES) for word in [in_brackets(title), *words])
    return next(filter(None, found), None)


def rate_unit(title: str) -> tuple[str, str] | None:
    """Return the units of volume and of time that a title states, or None."""
    return per_time(title, "m3|ft3|l|gal")


def per_time(title: str, amounts: str) -> tuple[str, str] | None:
    """Return which of the `amounts`, such as "m2|ft2", a title states, and per which unit
    of time.
    """
    # This turns superscripts into digits.
    text = normalize("NFKC", title).casefold().replace("^", "")
    for short, whole in SHORT_RATES.items():
        text = text.replace(short, whole)
    found = re.search(rf"(?<![a-z])({amounts})(?: ?/ ?|[ _]per[ _]|[ _])([a-z]+)", text)
    time = symbol(found[2], SECONDS) if found else None
    return (found[1], time) if found and time else None


def length_factor(unit: str, wanted: str) -> float:
    return METRES[unit] / METRES[wanted]


def rate_factor(unit: tuple[str, str], length: str, time: str) -> float:
    """Return the factor that converts a rate in this `unit` to length^3 / time."""
    return CUBIC_METRES[unit[0]] / METRES[length] ** 3 * SECONDS[time] / SECONDS[unit[1]]
