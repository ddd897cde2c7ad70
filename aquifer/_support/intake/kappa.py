"""This tells what a column of permeabilities holds, and converts it to the site's kappa.

Kappa is a transmissivity if the flow is confined, and a conductivity under a water table. A column
may hold either, or a logarithm of either. Its unit tells which, and failing that its name does.
"""

import re
from dataclasses import dataclass

import numpy as np

from aquifer._support.intake.conversion import CONDUCTIVITY, TRANSMISSIVITY, Converter
from aquifer._support.intake.titles import parse_title
from aquifer.base import Array, InputError

LOGARITHM = re.compile(r"^(mean)?(log10|lg|ln|loge|naturallog|log)|(log10|ln|log)$")
# These match a bare name, which a shapefile may have cut short.
OF_TRANSMISSIVITY = re.compile(r"transmis|^(t|trans|kd)\d*$")
OF_CONDUCTIVITY = re.compile(r"conducti|hy(dr?)?cond|^(k|hk|k[hxfs]|kxx|ksat|hydraulic)\d*$")
OF_EITHER = re.compile(r"kappa|permea")
ERROR_OF_KAPPA = re.compile(r"^(sd|std|err)|(sd|std|error|factor)$")


@dataclass(frozen=True)
class Aquifer:
    """This says what kappa means on a site, whose `thickness` is None unless it is known."""

    is_unconfined: bool = False
    thickness: float | None = None


def logarithm_in(title: str) -> str:
    """Return the logarithm that a title names: "ln", "log10", "log" with no base, or ""."""
    found = LOGARITHM.search(parse_title(title).name)
    word = (found[2] or found[3]) if found else ""
    return {"lg": "log10", "loge": "ln", "naturallog": "ln"}.get(word, word)


def is_plain_kappa(title: str) -> bool:
    """Tell whether a title says that its column holds permeabilities, and not their logarithms."""
    return not logarithm_in(title) and (_names_kappa(title) or bool(parse_title(title).unit))


def kappa_titles(titles: list[str], aquifer: Aquifer) -> list[str]:
    """Return the titles that name a permeability. Those that are kappa on this site come first."""
    other = OF_TRANSMISSIVITY if aquifer.is_unconfined else OF_CONDUCTIVITY
    found = [title for title in titles if _names_kappa(title)]
    return sorted(found, key=lambda t: (bool(other.search(_quantity_name(t))), not logarithm_in(t)))


def kappa_factor(title: str, place: str, aquifer: Aquifer, converter: Converter) -> float:
    """Return the factor from what a column measures to the site's kappa."""
    unit, name = parse_title(title).unit, _quantity_name(title)
    if unit:
        is_conductivity, is_transmissivity = CONDUCTIVITY.fits(unit), TRANSMISSIVITY.fits(unit)
        if (is_conductivity and "transmis" in name) or (is_transmissivity and "conducti" in name):
            raise InputError(
                f"{place}: the name and the unit of {title!r} disagree. A transmissivity is an "
                "area per time, and a conductivity is a length per time; mend the title"
            )
    else:
        is_conductivity = bool(OF_CONDUCTIVITY.search(name))
        is_transmissivity = bool(OF_TRANSMISSIVITY.search(name))
    if aquifer.is_unconfined and is_transmissivity:
        raise InputError(
            f"{place}: {title!r} is a transmissivity, and for unconfined flow kappa is a "
            "conductivity. Divide it by the saturated thickness, and call it conductivity"
        )
    if aquifer.is_unconfined or not is_conductivity:
        dimension = CONDUCTIVITY if aquifer.is_unconfined else TRANSMISSIVITY
        return converter.factor(title, dimension, place)
    if aquifer.thickness:
        converter.note(
            f"{title!r} in {place} is a conductivity, so it was multiplied by the thickness of "
            f"{aquifer.thickness:g} to give the transmissivity."
        )
        return aquifer.thickness * converter.factor(title, CONDUCTIVITY, place)
    if name == "k" and not (unit or converter.units):  # In a site with no units, k may be kappa.
        converter.warn(
            f"{title!r} in {place} was taken for kappa, which here is a transmissivity. If it is a "
            "conductivity, give flow.thickness. If not, call it kappa."
        )
        return 1.0
    raise InputError(
        f"{place}: {title!r} is a conductivity, and for confined flow kappa is a transmissivity. "
        "Give flow.thickness as a number, and it is multiplied by that"
    )


def as_log_kappa(
    values: Array, title: str, log: bool | None, place: str, aquifer: Aquifer, converter: Converter
) -> Array:
    """Return the natural logarithm of the site's kappa.

    The user may have said whether to take the `log` of the values. If not, their title says.
    """
    logarithm = logarithm_in(title)
    if log and logarithm:
        raise InputError(f"{place}: {title!r} is a logarithm already, so leave out log = true")
    if is_plain_kappa(title) if log is None else log:
        named = repr(title) if title else "the values"
        converter.note(f"field.mean is the natural logarithm of {named} in {place}.")
        values = logarithms(values, place)
    elif logarithm == "log10":
        converter.note(f"{title!r} in {place} was converted to a natural logarithm.")
        values = np.log(10) * values
    elif logarithm == "log" and log is None and _quantity_name(title) not in ("kappa", ""):
        raise InputError(f"{place}: {title!r} does not say its base; call it ln_T or log10_T")
    elif log is None and not logarithm and np.nanmin(values) > 0:
        _doubt_logarithms(values, title, place, converter)
    return values + np.log(kappa_factor(title, place, aquifer, converter))


def logarithms(values: Array, place: str) -> Array:
    if np.any(values <= 0):
        raise InputError(
            f"{place}: it has the value {values[values <= 0][0]:g}, and kappa must be positive. "
            "Empty such cells; or if these are logarithms already, set field.mean.log = false"
        )
    return np.log(values)


def _doubt_logarithms(values: Array, title: str, place: str, converter: Converter) -> None:
    """Warn of values that are taken for logarithms, though nothing says that they are."""
    if parse_title(title).name in ("mean", "value") or (
        not title and re.search("(?i)ln|log", place)
    ):
        return
    with np.errstate(over="ignore"):
        lowest, highest = np.exp([np.nanmin(values), np.nanmax(values)])
    converter.warn(
        f"Nothing says whether {repr(title) if title else 'the grid'} in {place} holds kappa or "
        f"its natural logarithm. It was taken for the logarithm, so kappa is from {lowest:.3g} to "
        f"{highest:.3g}. If it is kappa, set field.mean.log = true; if not, set that to false."
    )


def _names_kappa(title: str) -> bool:
    name = _quantity_name(title)
    if not name or ERROR_OF_KAPPA.search(name):
        return not name and bool(logarithm_in(title))
    return any(each.search(name) for each in (OF_TRANSMISSIVITY, OF_CONDUCTIVITY, OF_EITHER))


def _quantity_name(title: str) -> str:
    """Return what a title names, without any logarithm. In "ln(T)" that stands in the brackets."""
    parsed = parse_title(title)
    return LOGARITHM.sub("", parsed.name) or parsed.remark.replace(" ", "")
