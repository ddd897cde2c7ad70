"""A threshold asks for the probability that a prediction is below some level, or above it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from aquifer._support.arguments import as_number, check_kind
from aquifer.base import Array, InputError

MOST_THRESHOLDS = 200
MOST_MAPPED_THRESHOLDS = 4
OF_A_MAP = " map"  # The name of a whole map ends in this way, as "head map" does.


class Threshold(NamedTuple):
    """This is the event that the prediction `name` lies on one `side` of a `level`.

    The side is "below" or "above". The `label` names the event's row in a result.
    """

    label: str
    name: str
    side: str
    level: float

    @property
    def is_mapped(self) -> bool:
        return self.name.endswith(OF_A_MAP)

    def excess(self, values: Array) -> Array:
        """Return how far the values lie beyond the level. The event is that this is positive."""
        return self.level - values if self.side == "below" else values - self.level


def as_thresholds(below: Any, above: Any) -> tuple[Threshold, ...]:
    """Take two dictionaries of levels, by the prediction's name. Either may be None.

    An event has the name of its prediction. If that has both thresholds, the side is added.
    """
    sides = {"below": {} if below is None else below, "above": {} if above is None else above}
    for side, levels in sides.items():
        check_kind(side, levels, Mapping, 'a level for each prediction, such as {"farm": 15.0}')
    if (count := sum(map(len, sides.values()))) > MOST_THRESHOLDS:
        raise InputError(f"there are {count:,} thresholds; the limit is {MOST_THRESHOLDS}")
    thresholds = []
    for side, levels in sides.items():
        for name, level in levels.items():
            check_kind(f"each name in {side}", name, str, 'text, such as "farm"')
            has_both = all(name in each for each in sides.values())
            label = f"{name} {side}" if has_both else name
            thresholds.append(Threshold(label, name, side, as_number(f"{side}[{name!r}]", level)))
    if (count := sum(each.is_mapped for each in thresholds)) > MOST_MAPPED_THRESHOLDS:
        raise InputError(
            f"{count} thresholds are for whole maps; the limit is {MOST_MAPPED_THRESHOLDS}"
        )
    return tuple(thresholds)
