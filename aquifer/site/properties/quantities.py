"""Each property has a dimension, and a grid of it is converted from what its title states."""

from aquifer._support.intake.columns import titled
from aquifer._support.intake.conversion import RECHARGE, SHARE, Converter
from aquifer._support.intake.kappa import Aquifer, as_log_kappa, kappa_titles, logarithms
from aquifer._support.intake.missing import far_values
from aquifer._support.intake.titles import is_called
from aquifer.base import Array, InputError
from stein_cf.base import listed

# We look for these titles, and for the field's mean also for any that names a permeability.
VALUE_TITLES = {
    "bottom": "bottom botm bot base bottomelevation bedrock",
    "top": "top topelevation",
    "recharge": "recharge rch rech",
    "storativity": "storativity storage storagecoefficient s specificyield sy",
    "mean": "mean",
}
NEUTRAL_TITLES = ("value", "z")  # These say nothing of what a column holds.


def chosen_title(
    place: object, titles: list[str], quantity: str, given: str | None, aquifer: Aquifer
) -> str:
    """Return the title that was `given`, or else one that is usual for the quantity, or the only
    one.
    """
    usual = VALUE_TITLES.get(quantity, "").split()
    if given:
        found = [titles[at] for at in titled(given, titles)]
    else:
        found = [title for name in usual for title in titles if is_called(title, [name])]
        if quantity == "mean":
            found += kappa_titles(titles, aquifer)
        found += [title for title in titles if is_called(title, NEUTRAL_TITLES) or len(titles) == 1]
    if not found:
        raise InputError(
            f"{place}: no column is {given or [*usual, 'value'][0]!r}; it has "
            f"{listed(titles, 12) or 'no values'}. "
            'Name one, as in { file = "...", column = "..." }'
        )
    return found[0]


def in_site_units(
    values: Array,
    title: str,
    quantity: str,
    place: str,
    converter: Converter,
    aquifer: Aquifer,
    log: bool | None = None,
) -> Array:
    """Convert the values of a "recharge", "storativity", "bottom", "top" or field's "mean"."""
    if quantity == "mean":
        return as_log_kappa(values, title, log, place, aquifer, converter)
    if quantity == "recharge":
        values = values * converter.factor(title, RECHARGE, place)
    elif quantity == "storativity":
        values = values * converter.factor(title, SHARE, place)
    else:
        converter.warn(*far_values(values, f"the {quantity}"))
        values = values * converter.elevation_factor(title, place)
    return logarithms(values, place) if log else values
