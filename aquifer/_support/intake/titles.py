"""A title has a name, perhaps a unit, and perhaps a remark: "Water level (ft above NAVD88)".

Whatever follows the name and is no unit is the remark. We know the remarks that name a datum or a
date. Any other may be a unit or a direction that we would misread, so it is never passed in
silence.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from unicodedata import combining, normalize

from aquifer._support.intake.units import FOREIGN, Unit, leading_unit

# These match a remark without its spaces and punctuation. The first is for a height above the sea
# or a national datum, and the second for a level that is measured from the well or the ground.
FROM_THE_SEA = (
    r"a?m?sl|a?od|ahd|nap|n?nh?n|ngf|taw|s?nm|slm|npm|moh|u?m|navd|ngvd|cgvd|ign|egm|wgs|above|over"
    r"|u|uber|ueber|boven|tov|mean|sea|level|datum|ordnance|elevation|rel|relative|to|in|of"
    r"|[a-z]|\d{1,2}|(18|19|20)\d\d"
)
FROM_THE_GROUND = (
    r"ground|surface|land|grade|terrain|casing|collar|top|pipe|wellhead|headworks|measuring"
    r"|reference|maaiveld|gelande|repere|^(u|tov)?([grpm]ok|mv|mp)$|^[ab]?(g[ls]|ls|toc|mp|rp)$"
)
# This matches a title that says "depth" or "below", or abbreviates "below ground level".
DOWNWARDS = re.compile(
    r"depth(?! averag)|drawdown|below|beneath|under(?!g)|unter|onder|tiefe|abstich|diepte"
    r"|prof[ou]nd"
    r"|(?<![a-z])(dtw|dip|down|(m|ft)?b ?(g ?[ls]?|ls|ns|to?c|mp|rp|d|m?sl)|u ?(gok|rok|pok|mp))"
    r"(?![a-z])"
)
# This matches a datum that is written against its unit, as in "mAOD" and "ftbgs".
GLUED_DATUM = re.compile(
    r"^((?i:c?m|ft))((?i:a?msl|asl|slm|a?od|ahd|nap|ngf|n?nh?n|snm|b(g[ls]?|ls|ns|to?c|mp|rp))|[A-Z]{3,}\d*)$"
)
TRAILING_REMARK = re.compile(r"(?i)a?m?sl|aod|ahd|nap|ngf|b(g[ls]|toc)|deg")
DOTTED = re.compile(r"(?i)(?<![a-z])(([a-z]\.){2,}([a-z](?![a-z]))?|a[ _](m[ _])?s[ _]l(?![a-z]))")
TITLE_WORD = re.compile(r"[^\W\d_]+(?:\^?-?\d+)?|\d+|[/%]")
SCALE = re.compile(r"\s*[x*\N{MULTIPLICATION SIGN}]?\s*(?:(?:10\^|1e)([-+]?\d\d?)|1(0+))\s+", re.I)
SUPERSCRIPTS = re.compile("[\u207b\u00b9\u00b2\u00b3\u2070-\u2079]+")
SHAPEFILE_LETTERS = 10  # A shapefile cuts the title of a field to this many characters.


@dataclass(frozen=True)
class ParsedTitle:
    """This holds a title's parts. The `name` and the `remark` are in lower case, with no accents.

    The name has no spaces or punctuation, and the remark has a space between its words.
    """

    name: str
    unit: Unit | None
    remark: str

    @property
    def is_understood(self) -> bool:
        """Tell whether the remark is no more than a datum or a date."""
        return all(re.fullmatch(rf"({FROM_THE_SEA})(-?\d+)?", word) for word in self.remark.split())


@lru_cache(maxsize=4096)
def parse_title(title: str) -> ParsedTitle:
    """Split a title into its parts. A unit stands in brackets, or after the name."""
    text = _plain_letters(title)
    outside, *bracketed = re.split(r"[(\[{]", text)
    words = _words(outside)
    start, unit, rest = _find_unit(words, in_brackets=False)
    while not unit and start > 1 and TRAILING_REMARK.fullmatch(words[start - 1]):
        start, rest = start - 1, words[start - 1 :]
    for content in bracketed:
        scale = SCALE.match(content)
        inside = _words(content[scale.end() :] if scale else content)
        at, own, after = _find_unit(inside, in_brackets=True)
        if own and (not unit or own.length != 0):
            exponent = int(scale[1] or len(scale[2])) if scale else 0
            own = own.times(Unit(10.0), exponent)
            # A title that states two different units has none that we can trust.
            unit = FOREIGN if unit and unit.length and unit != own else own
            rest = [*rest, *inside[:at], *after]
        else:
            rest = [*rest, *_words(content)]
    name = "".join(words[:start]).casefold()
    remark = " ".join(word for word in rest if word != "/").casefold()
    return ParsedTitle(re.sub(r"[\W_]", "", name), unit, remark)


def bare_name(title: str) -> str:
    """Return a title without its unit, case, spaces or punctuation."""
    return parse_title(title).name


def is_called(title: str, names: Collection[str]) -> bool:
    """Tell whether a title has one of these bare names, or is one that a shapefile has cut."""
    name = bare_name(title)
    was_cut = len(title) == SHAPEFILE_LETTERS and len(name) > 7
    return name in names or (was_cut and any(each.startswith(name) for each in names))


def length_unit(title: str) -> str | None:
    """Return the symbol of the unit of length that a title states."""
    unit = parse_title(title).unit
    return unit.symbol if unit and unit.length == 1 else None


def time_unit(title: str) -> Unit | None:
    """Return the unit of time that a title states, as "t (s)" and "elapsed minutes" do."""
    units = (leading_unit([word])[0] for word in _words(_plain_letters(title)))
    found = [unit for unit in units if unit and (unit.length, unit.time) == (0, 1)]
    return found[-1] if found else None


def is_time(title: str) -> bool:
    """Tell whether a title is that of elapsed times, or of times of day."""
    first, *rest = [word.casefold() for word in _words(_plain_letters(title))] or [""]
    if first in (
        "t",
        "time",
        "times",
        "elapsed",
        "elapsedtime",
        "duration",
        "zeit",
        "tijd",
        "temps",
    ):
        # A "T (m2/d)" is a transmissivity, and a "T (°C)" is a temperature.
        return first != "t" or not rest or bool(time_unit(rest[-1]) and "/" not in rest)
    return (
        len(first) > 2
        and not first.startswith(("year", "month"))
        and not rest
        and bool(time_unit(first))
    )


def is_depth(title: str) -> bool:
    """Tell whether the title says that its column is no elevation, but is measured downwards or
    from the ground.
    """
    words = " ".join(re.findall(r"[^\W_]+", _plain_letters(title).casefold()))
    remark = parse_title(title).remark.replace(" ", "")
    return bool(DOWNWARDS.search(words) or re.search(FROM_THE_GROUND, remark))


def _plain_letters(title: str) -> str:
    """Drop the accents, and write each superscript after a caret."""
    text = normalize("NFKD", SUPERSCRIPTS.sub(lambda found: f"^{found[0]}", title[:200]))
    return "".join(c for c in text if not combining(c)).replace("\N{MINUS SIGN}", "-")


def _words(text: str) -> list[str]:
    """Split text into words. An abbreviation with dots, such as "a.s.l.", is one word."""
    text = DOTTED.sub(lambda found: re.sub(r"[. _]", "", found[0]) + " ", text.replace("**", "^"))
    found = TITLE_WORD.findall(text)
    return [part for word in found for part in GLUED_DATUM.sub(r"\1 \2", word).split()]


def _find_unit(words: list[str], *, in_brackets: bool) -> tuple[int, Unit | None, list[str]]:
    """Find the first unit among these words. Return where it starts, and the words after it."""
    for start in range(0 if in_brackets else 1, len(words)):
        following = leading_unit(words[start + 1 :])[0]
        # In "head in ft" the word "in" is a preposition, and in "in yr-1" it is the inch.
        is_preposition = words[start].casefold() == "in" and bool(following and following.length)
        first = start + is_preposition
        unit, taken = leading_unit(words[first:])
        is_whole_bracket = in_brackets and taken == len(words)
        if unit is None or _is_something_else(unit, words[first : first + taken], is_whole_bracket):
            continue
        rest = words[first + taken :]
        if rest[:1] in (["/"], ["per"]) and not TRAILING_REMARK.fullmatch("".join(rest[1:2])):
            unit = FOREIGN  # It is divided by something that we do not know.
        return start, unit, rest
    is_ratio = in_brackets and re.search(r"[a-z] (/|per) [a-z]", " ".join(words).casefold())
    return len(words), FOREIGN if is_ratio else None, []


def _is_something_else(unit: Unit, words: list[str], is_whole_bracket: bool) -> bool:
    """Tell whether words that could be a unit are probably not meant as one.

    The "min" of "h_min" is no minute, the "l1" of "top_l1" is no litre, and the "s" of
    "drawdown (s)" is a symbol.
    """
    letters = words[0].rstrip("0123456789").casefold()
    if len(words) == 1 and len(letters) == 1:
        return letters not in "m%"
    is_short = (len(words) == 1 and letters == "in") or (unit.length == 0 and unit.time != 0)
    return is_short and not is_whole_bracket
