"""These are the layouts in which five agencies give out water levels.

Each `AgencyLayout` says which of the agency's columns is which of ours, and in what unit. Its
`translate` does whatever else a row needs. Above all it gives a reading a "flag", which is the
agency's reason to doubt that it is the level of the water at rest. The titles here are in lower
case, with no accents, spaces or punctuation.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from aquifer._support.intake.columns import label_key
from aquifer.site.crs import SOME_DEGREES

Cells = dict[str, str]

# A level that the tide, a river or the weather has moved is still that of the aquifer. These are
# the codes for those and for a static or a revised level, both in use today and from before 2021.
USGS_NATURAL = {"", "1", "4", "5", "9", "A", "B", "X"}
USGS_NATURAL_WORDS = r"static|tide|sw.?affected|surface.?water|revised|none|nan|na$"
USGS_STATUS = {
    "2": "the true level is lower",
    "3": "the true level is higher",
    "C": "frozen",
    "D": "dry",
    "F": "flowing",
    "O": "obstructed",
    "P": "pumping",
    "R": "recently pumped",
    "S": "pumping nearby",
}
# These parameter codes are for a water level above a datum, and for a depth below the land.
USGS_ELEVATIONS = {"62610": "NGVD29", "62611": "NAVD88", "72150": "LMSL"}
USGS_DEPTH = "72019"
ADES_JUDGEMENTS = "(qualification|nature|etat).*"


@dataclass(frozen=True)
class AgencyLayout:
    """This describes one agency's tables, both of readings and of sites.

    Attributes
    ----------
    signatures
        A header is this agency's if it has all the titles in any one of these.
    columns
        For each of our names, the agency's titles for it. The first that a table has is taken.
    flags
        This matches the titles of the columns that judge a reading.
    translate
        This changes a row's cells, which are by our names, given all its cells by their titles.
    """

    agency: str
    signatures: tuple[str, ...]
    columns: Mapping[str, str]
    flags: str
    unit: str
    crs: str
    day_first: bool
    translate: Callable[[Cells, Cells], None]


def _usgs(ours: Cells, row: Cells) -> None:
    """Read the water levels of the National Water Information System, or of the Water Data API.

    Both may give one reading three times: as a depth, and above each of two vertical datums.
    """
    ours["name"] = ours["name"].removeprefix("USGS-")
    code = row.get("parametercode", "")
    if code in USGS_ELEVATIONS:
        ours["vertical"] = USGS_ELEVATIONS[code]
    elif code == USGS_DEPTH:
        ours["head"], ours["depth"] = "", row["value"]
    elif code:
        ours["head"], ours["flag"] = "", f"parameter {code} is no water level"
    if code and row.get("unitofmeasure", "ft") != "ft":
        ours["flag"] = ours["flag"] or f"its unit is {row['unitofmeasure']}"
    for status in re.findall(r"\w+", row.get("levstatuscd", "")):
        if status.upper() not in USGS_NATURAL | {"NA", "NAN"}:
            ours["flag"] = USGS_STATUS.get(status.upper(), f"status {status}")
    for qualifier in re.split(r"[,;]", re.sub(r"""[\[\]'"{}]""", "", row.get("qualifier", ""))):
        if qualifier.strip() and not re.search(USGS_NATURAL_WORDS, label_key(qualifier)):
            ours["flag"] = label_key(qualifier)


def _california(ours: Cells, row: Cells) -> None:
    """Read the Department of Water Resources' periodic measurements, which are above NAVD 88."""
    quality = label_key(row.get("wlmqadesc", ""))
    if quality not in ("", "good", "provisional", "na", "nan"):
        ours["flag"] = quality


def _dino(ours: Cells, row: Cells) -> None:
    """Read DINOloket's files, in which a well may have several screens, numbered from the top."""
    number = ours["screen"].removesuffix(".0").zfill(3)
    ours["name"], ours["screen"] = f"{ours['name']}-{number}", number
    if remark := row.get("bijzonderheid", ""):
        ours["flag"] = "dry" if label_key(remark) in ("d", "droog") else f"bijzonderheid {remark}"


def _ades(ours: Cells, row: Cells) -> None:
    """Read the French portal's chronicles, or those of its interface Hub'Eau."""
    for title, cell in row.items():
        is_judgement = re.fullmatch(ADES_JUDGEMENTS, title)
        if is_judgement and re.match(
            r"incorrect|incertain|influenc|dynamique|(point )?(a )?sec", label_key(cell)
        ):
            ours["flag"] = label_key(cell)


def _south_australia(ours: Cells, row: Cells) -> None:
    """Read WaterConnect's water levels. Each row has its own zone of the Map Grid of Australia."""
    ours["name"] = ours["name"] or row.get("dhno", "")
    if (zone := row.get("zone", row.get("mgazone", "")).removesuffix(".0")) in ("52", "53", "54"):
        ours["crs"] = f"EPSG:283{zone}"
    for start, reason in (("dry", "dry"), ("anom", "anomalous"), ("pump", "pumping")):
        if any(
            label_key(cell) in ("y", "yes")
            for title, cell in row.items()
            if title.startswith(start)
        ):
            ours["flag"] = reason


LAYOUTS = (
    AgencyLayout(
        agency="the U.S. Geological Survey",
        signatures=(
            "siteno levva",
            "siteno sllevva",
            "siteno declatva declongva",
            "monitoringlocationid parametercode value",
            "monitoringlocationnumber x y",
        ),
        columns={
            "name": "siteno monitoringlocationid id monitoringlocationnumber",
            "x": "declongva x longitude",
            "y": "declatva y latitude",
            "date": "levdt time",
            "head": "sllevva value",
            "depth": "levva",
            "datum": "altva altitude",
            "vertical": "sldatumcd altdatumcd verticaldatum",
            "screen": "welldepthva wellconstructeddepth",
        },
        flags="levstatuscd|qualifier|parametercode",
        unit="ft",
        crs=SOME_DEGREES,
        day_first=False,
        translate=_usgs,
    ),
    AgencyLayout(
        agency="California's Department of Water Resources",
        signatures=("sitecode gwe", "sitecode wse", "sitecode latitude longitude"),
        columns={
            "name": "sitecode",
            "x": "longitude",
            "y": "latitude",
            "date": "msmtdate",
            "head": "gwe wse",
            "screen": "welldepth",
        },
        flags="wlmqadesc",
        unit="ft",
        crs=SOME_DEGREES,
        day_first=False,
        translate=_california,
    ),
    AgencyLayout(
        agency="DINO",
        signatures=("locatie filternummer standcmtovnap", "locatie filternummer xcoordinaat"),
        columns={
            "name": "locatie",
            "x": "xcoordinaat",
            "y": "ycoordinaat",
            "date": "peildatum",
            "head": "standcmtovnap",
            "screen": "filternummer",
        },
        flags="bijzonderheid",
        unit="cm",
        crs="EPSG:28992",
        day_first=True,
        translate=_dino,
    ),
    AgencyLayout(
        agency="ADES",
        signatures=(
            "identifiantnationalbss cotengf",
            "codenationalbss cotengf",
            "identifiantnationalbss xwgs84 ywgs84",
            "codebss niveaunappeeau",
            "codebss x y",
        ),
        columns={
            "name": "identifiantnationalbss codenationalbss codebss",
            "x": "xwgs84 x",
            "y": "ywgs84 y",
            "date": "datedelamesure datemesure",
            "head": "cotengf niveaunappeeau",
            "screen": "profondeurinvestigationmaximale profondeurinvestigation",
        },
        flags=ADES_JUDGEMENTS,
        unit="m",
        crs=SOME_DEGREES,
        day_first=True,
        translate=_ades,
    ),
    AgencyLayout(
        agency="South Australia's WaterConnect",
        signatures=("dhno rswl", "unitno rswl", "dhno mgaeasting", "dhno easting northing"),
        columns={
            "name": "unitno unithyphen dhno",
            "x": "easting mgaeasting",
            "y": "northing mganorthing",
            "date": "obsdate waterleveldate",
            "head": "rswl",
        },
        flags="(dry|anom|pump).*",
        unit="m",
        crs="",
        day_first=True,
        translate=_south_australia,
    ),
)
