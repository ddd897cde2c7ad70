"""How far apart the nodes should be: closer at wells, at corners, and round small holes."""

from dataclasses import dataclass, field

import numpy as np

from aquifer.base import Array, Indices
from aquifer.site.edges import Ring

GROWTH = 0.29  # Of the spacing, with distance from a place that needs close nodes.
# The spacing at a corner, as a share of that round it.
FINEST = 0.0043
FINEST_AT_RIVER = 0.051
AT_CHANGE = 0.21  # At most, where the boundary condition changes, whatever the angle.


@dataclass(frozen=True)
class Spacing:
    """`widest` in general, and `closest` at the `places`, from which it grows steadily."""

    widest: float
    places: Array = field(default_factory=lambda: np.empty((0, 2)))
    closest: Array = field(default_factory=lambda: np.empty(0))

    def __call__(self, points: Array) -> Array:
        result = np.full(len(points), self.widest)
        for place, closest in zip(self.places, self.closest, strict=True):
            result = np.minimum(result, closest + GROWTH * np.hypot(*(points - place).T))
        return result

    def refine_at(self, places: Array, closest: Array) -> "Spacing":
        """Also `closest` at these places, where that would make a difference."""
        new = closest < 0.83 * self(places)
        places = np.r_[self.places, places[new]]
        closest = np.r_[self.closest, closest[new]]
        return Spacing(self.widest, places, closest)


def at_corners(ring: Ring, kept: Indices, kinds: np.ndarray, spacing: Array) -> Array:
    """The spacing that each kept vertex needs, given the kind of boundary on each edge.

    In a corner of angle a the head goes as r^p, with p = pi / a, or half that between a fixed head
    and a given flux. If p < 1 the gradient is infinite, and a spacing c there spreads an error
    (c / L)^2p over the site, where L is the length of the corner's arms. The spacing h elsewhere
    makes an error of about (h / L)^3, which sets c. A river is like a fixed head, but not close up.
    """
    ahead = np.diff(ring.vertices[kept] @ [1, 1j], append=ring.vertices[kept[0]] @ [1, 1j])
    behind = np.roll(ahead, 1)
    sides = kinds[[kept - 1, kept]]
    mixed = np.isin(sides, ("head", "river")).sum(axis=0) == 1
    power = np.pi / (np.pi - np.angle(ahead / behind)) / np.where(mixed, 2, 1)
    arms = np.maximum(np.abs(ahead), np.abs(behind))
    # Many short boundaries of one kind are just a way to give a curved profile.
    distinct = (sides[0] != sides[1]) | (arms > 3.1 * spacing)
    changed = (ring.owners[kept] != ring.owners[kept - 1]) & distinct
    # A change of condition shapes the flow far beyond its own edges, however short they are.
    arms = np.where(changed, ring.arc[-1] / 8, arms)
    share = np.minimum(spacing / arms, 1) ** np.maximum(1.5 / power - 1.5, 0)
    finest = np.where((sides == "river").any(axis=0), FINEST_AT_RIVER, FINEST)
    return spacing * np.clip(share, finest, np.where(changed, AT_CHANGE, 1))
