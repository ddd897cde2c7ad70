"""This says how far apart the nodes should be.

They are closer at wells, corners and small holes.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from aquifer.base import Array, Indices, Mask
from aquifer.flow.nodes.network import SAME
from aquifer.site.boundaries import LEAKY
from aquifer.site.edges import Ring

# The spacing grows at this rate with the distance from a place that needs close nodes.
GROWTH = 0.29
# At a corner, the spacing is at least this share of the spacing round it.
FINEST = 0.0043
FINEST_AT_RIVER = 0.051
FINEST_AT_ZONE = 0.045
STEEP_GROWTH = 0.55  # The spacing grows faster from the corners of zones, which may be many.
# Where the boundary condition changes, the spacing is at most this share, whatever the angle.
AT_CHANGE = 0.21


@dataclass(frozen=True)
class Spacing:
    """The spacing is `widest` in general, and `closest` at the `places`, from which it grows
    steadily.
    """

    widest: float
    places: Array = field(default_factory=lambda: np.empty((0, 2)))
    closest: Array = field(default_factory=lambda: np.empty(0))
    growths: Array = field(default_factory=lambda: np.empty(0))

    def __call__(self, points: Array) -> Array:
        result = np.full(len(points), self.widest)
        # A place counts only within its reach, so most have no part near a few points.
        reach = ((self.widest - self.closest) / self.growths)[:, None]
        lower, upper = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
        counts = np.all((self.places > lower - reach) & (self.places < upper + reach), axis=1)
        order = np.argsort(points[:, 0])
        x, y = points[order].T
        for at in np.flatnonzero(counts):
            (across, up), within = self.places[at], reach[at, 0]
            near = slice(*np.searchsorted(x, [across - within, across + within]))
            own = self.closest[at] + self.growths[at] * np.hypot(x[near] - across, y[near] - up)
            result[near] = np.minimum(result[near], own)
        result[order] = result.copy()
        return result

    def refine_at(self, places: Array, closest: Array, growth: float = GROWTH) -> "Spacing":
        """Return a spacing that is also `closest` at these places, wherever that makes a
        difference.
        """
        new = closest < 0.83 * self(places)
        places = np.r_[self.places, places[new]]
        closest = np.r_[self.closest, closest[new]]
        return Spacing(
            self.widest, places, closest, np.r_[self.growths, np.full(new.sum(), growth)]
        )


@dataclass(frozen=True, eq=False)
class Grading:
    """A grading says where a solver's error calls for closer nodes.

    It serves for any number of them.

    Attributes
    ----------
    places, shares
        Points in the site's frame, and the spacing at each as a share of the widest.
    slope
        The rate at which that share grows with the distance from a place.
    even
        The share of the nodes that the widest spacing alone would take.
    """

    places: Array
    shares: Array
    slope: float
    even: float


EVEN = Grading(np.empty((0, 2)), np.empty(0), np.inf, 1.0)


def at_corners(ring: Ring, kept: Indices, kinds: np.ndarray, spacing: Array) -> Array:
    """Return the spacing that each kept vertex needs, given the kind of boundary on each edge.

    In a corner of angle a the head goes as r^p, with p = pi / a, or half that between a fixed head
    and a given flux. If p < 1 the gradient is infinite, and a spacing c there spreads an error
    (c / L)^2p over the site, where L is the length of the corner's arms. The spacing h elsewhere
    makes an error of about (h / L)^3, which sets c. A river is like a fixed head, but not close up.
    There it is like a given flux, so the corner where it meets a fixed head is singular too.
    """
    ahead = np.diff(ring.vertices[kept] @ [1, 1j], append=ring.vertices[kept[0]] @ [1, 1j])
    behind = np.roll(ahead, 1)
    sides = kinds[[kept - 1, kept]]
    mixed = np.isin(sides, ("head", *LEAKY)).sum(axis=0) == 1
    finest = np.where(np.isin(sides, LEAKY).any(axis=0), FINEST_AT_RIVER, FINEST)
    head_ends = (sides == "head").sum(axis=0) == 1
    mixed |= head_ends
    finest[head_ends] = FINEST
    power = np.pi / (np.pi - np.angle(ahead / behind)) / np.where(mixed, 2, 1)
    arms = np.maximum(np.abs(ahead), np.abs(behind))
    # Many short boundaries of one kind are just a way to give a curved profile.
    distinct = (sides[0] != sides[1]) | (arms > 3.1 * spacing)
    changed = (ring.owners[kept] != ring.owners[kept - 1]) & distinct
    # A change of condition shapes the flow far beyond its own edges, however short they are.
    arms = np.where(changed, ring.arc[-1] / 8, arms)
    share = _share_for(power, spacing / arms)
    return spacing * np.clip(share, finest, np.where(changed, AT_CHANGE, 1))


def at_inner_corners(edges: Array, kinds: np.ndarray, spacing: float) -> tuple[Array, Array, Mask]:
    """Return the vertices of inner lines, the spacing that each needs, and which belong only to
    zones.

    The (n, 2, 2) `edges` have the `kinds` "ring", "head", "zone", or any other for a river. The
    widest corner at a vertex counts, as in `at_corners`. At a high contrast, a zone's edge is like
    a fixed head to one side and like a wall to the other. Where several zones meet, p can be as
    near 0 as the contrast makes it (Kellogg, 1974).
    """
    starts = edges.reshape(-1, 2)
    arms = (edges[:, ::-1] - edges).reshape(-1, 2) @ [1, 1j]
    kinds = np.repeat(kinds, 2)
    leaves_ring = (kinds == "ring") & (np.arange(len(arms)) % 2 == 1)  # The outside is to its left.
    places = np.unique(starts[kinds != "ring"], axis=0)
    needed, of_zones = np.empty(len(places)), np.empty(len(places), bool)
    for number, near in enumerate(KDTree(starts).query_ball_point(places, SAME)):
        own = np.array(near)[np.argsort(np.angle(arms[near]))]
        directions = np.angle(arms[own])
        widest = np.diff(directions, append=directions[0] + 2 * np.pi)[~leaves_ring[own]].max()
        power = np.pi / widest / (2 if "ring" in kinds[own] else 1)
        length = np.abs(arms[own][kinds[own] != "ring"]).max()
        if len(own) == 1:  # A tip shapes the flow far beyond its own edge, however short that is.
            length = 0.5
        if np.sum(kinds[own] == "zone") > 2:
            power = min(power, 0.25)
        of_zones[number] = np.isin(kinds[own], ("ring", "zone")).all()
        finest = FINEST if "head" in kinds[own] else FINEST_AT_RIVER
        share = float(_share_for(power, spacing / length))
        needed[number] = spacing * max(share, FINEST_AT_ZONE if of_zones[number] else finest)
    return places, needed, of_zones


def _share_for(power: Array, spacing_in_arms: Array) -> Array:
    """Return c / h, from (c / L)^2p = (h / L)^3. `at_corners` explains the letters."""
    return np.minimum(spacing_in_arms, 1) ** np.maximum(1.5 / power - 1.5, 0)
