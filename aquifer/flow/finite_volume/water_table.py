"""This gives the saturated thickness b of an unconfined aquifer, and its discharge potential.

The flow is -kappa b(w) grad w, where b is w - bottom, but no more than top - bottom. Where the
bottom is level, that is -kappa grad Phi for Girinskii's potential Phi, with Phi' = b:

    b(w)   = film + ramp(w - bottom - film) - ramp(w - top),
    Phi(w) = film w + R(w - bottom - film) - R(w - top),        where R' = ramp.

Dry ground keeps a thin film, so that its recharge can leave and its head stays defined.
"""

from dataclasses import dataclass

import numpy as np

from aquifer.base import Array
from aquifer.flow.finite_volume.ramp import ramp
from aquifer.site.site import Site

# The ramps are this wide, as a share of the relief of the given heads and the bottom.
RAMP_WIDTH = 2e-3
FILM = 0.25  # The film is this thick, as a share of that width.
FLOOR_DEPTH = 0.2  # The floor is this share of the relief below all the given heads and the bottom.
FLATTEST = 1e-3  # A site has at least this relief, as a share of its size.
MOST_INVERSION_STEPS = 60


def drying_width(site: Site) -> float:
    relief = np.ptp(np.r_[site.given_heads, site.layer.typical_bottom(site)])
    return RAMP_WIDTH * max(float(relief), FLATTEST * site.size)


def floor_level(site: Site) -> float:
    """Return a level that no head comes near, except that of a well which has run dry."""
    lowest = min(site.given_heads.min(), site.layer.typical_bottom(site).min())
    return float(lowest - FLOOR_DEPTH * drying_width(site) / RAMP_WIDTH)


def surface_columns(site: Site, points: Array, spacing: float) -> Array:
    """Return the matrices from the numbers of the bottom and any top to their levels at
    the points.
    """
    each = [surface.columns(points, spacing) for surface in site.layer.surfaces.values()]
    if len(each) == 1:
        return np.array(each)
    bottom, top = each
    return np.array([np.c_[bottom, 0 * top], np.c_[0 * bottom, top]])


@dataclass(frozen=True)
class WaterTable:
    """This is the potential at places whose bottom and any top are the rows of `levels`."""

    levels: Array
    width: float

    @property
    def film(self) -> float:
        return FILM * self.width

    def derivatives(self, head: Array, *orders: int) -> list[Array]:
        """Return Phi's derivatives of these orders.

        Order 0 is the potential, and 1 is the thickness.
        """
        found = self._ramps(head, 0, orders)
        if len(self.levels) > 1:
            found = [a - b for a, b in zip(found, self._ramps(head, 1, orders), strict=True)]
        for values, order in zip(found, orders, strict=True):
            if order < 2:
                values += self.film * (1 if order else head)
        return found

    def in_levels(self, head: Array, order: int) -> Array:
        """Return the slopes of one of Phi's derivatives in the bottom and any top, along a new
        first axis.
        """
        signs = (-1, 1)[: len(self.levels)]
        return np.array([s * self._ramps(head, n, (order + 1,))[0] for n, s in enumerate(signs)])

    def head(self, potential: Array) -> Array:
        """Return the head that has this potential.

        Phi is convex, so Newton's method cannot fail.
        """
        bottom = self.levels[0]
        above_film = potential - self.film * bottom
        head = bottom + np.sqrt(2 * np.maximum(above_film, 0))
        for _ in range(MOST_INVERSION_STEPS):
            found, thickness = self.derivatives(head, 0, 1)
            step = (potential - found) / thickness
            head = head + step
            if not np.any(np.abs(step) > 1e-6 * self.width):
                break
        return head

    def _ramps(self, head: Array, surface: int, orders: tuple[int, ...]) -> list[Array]:
        level = self.levels[surface] + (0 if surface else self.film)
        return ramp(head - level, self.width, *(order - 1 for order in orders))
