"""A `Layer` is the aquifer in section: its bottom and top, if it has a water table, and
its pores.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aquifer._support.intake.conversion import Converter
from aquifer._support.intake.kappa import Aquifer
from aquifer.base import Array, InputError
from aquifer.site.domain import Domain
from aquifer.site.grid import lay_grid
from aquifer.site.properties.property import Property, as_property, as_varying
from aquifer.site.values import Value, as_value, is_prior, typical


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer describes the aquifer as seen from the side.

    A `bottom` makes the flow unconfined, and any field may be None.
    """

    bottom: Property | None = None
    top: Property | None = None
    porosity: Value = None
    thickness: Value = None

    @property
    def surfaces(self) -> dict[str, Property]:
        named = {"bottom": self.bottom, "top": self.top}
        return {name: each for name, each in named.items() if each is not None}

    @property
    def pores(self) -> list[tuple[str, Value]]:
        """Return the porosity and any thickness.

        Their product is the water under unit area, or in unit volume.
        """
        named = [("porosity", self.porosity), ("thickness", self.thickness)]
        return [(name, value) for name, value in named if value is not None]

    @property
    def has_unknown_levels(self) -> bool:
        return any(is_prior(number) for each in self.surfaces.values() for number in each.numbers)

    @property
    def geometry(self) -> Hashable:
        return tuple(each.geometry for each in self.surfaces.values()), self.has_unknown_levels

    @property
    def for_kappa(self) -> Aquifer:
        """Return what decides the meaning of a measured permeability."""
        thickness = None if is_prior(self.thickness) else self.thickness
        return Aquifer(self.bottom is not None, thickness)

    def typical_bottom(self, site: Domain) -> Array:
        assert self.bottom is not None
        return self.bottom.typical_at(lay_grid(site).points)

    def check_pores(self) -> None:
        if self.porosity is None or (self.bottom is None and self.thickness is None):
            needed = "a porosity and a thickness" if self.bottom is None else "a porosity"
            raise InputError(
                f"a travel time needs {needed}; state that in [flow], or as the Site's argument"
            )


def as_layer(
    site: Domain, bottom: Any, top: Any, porosity: Value, thickness: Value, converter: Converter
) -> Layer:
    if bottom is None and top is not None:
        raise InputError("a top is for unconfined flow, which needs a bottom too")
    if bottom is not None and thickness is not None:
        raise InputError("unconfined flow finds its own saturated thickness; leave thickness out")
    layer = Layer(
        None if bottom is None else as_property(as_varying("bottom", bottom, site, converter)),
        None if top is None else as_property(as_varying("top", top, site, converter)),
        None if porosity is None else as_value("porosity", porosity, positive=True),
        None if thickness is None else as_value("thickness", thickness, positive=True),
    )
    if porosity is not None and typical(layer.porosity) > 1:
        raise InputError(f"porosity is {typical(layer.porosity):g}; it is a share, such as 0.25")
    if layer.top is not None:
        points = lay_grid(site).points
        room = layer.top.typical_at(points) - layer.typical_bottom(site)
        if room.min() <= 0:
            x, y = points[np.argmin(room)]
            raise InputError(
                f"the top is not above the bottom at ({x:.7g}, {y:.7g}). Both are elevations, on "
                "the datum of the heads"
            )
    return layer


def as_storativity(given: Any, site: Domain, converter: Converter) -> Property:
    """Check a storativity, which is a share of a volume, and so lies between 0 and 1."""
    storativity = as_property(as_varying("storativity", given, site, converter))
    for number in storativity.numbers:
        as_value("storativity", number, positive=True)
    values = storativity.typical_at(lay_grid(site).points)
    if not 0 < values.min() <= values.max() <= 1:
        raise InputError(
            f"storativity is {values.max() if values.min() > 0 else values.min():g}, but it must "
            "lie between 0 and 1. It is about 1e-4 if confined, and 0.1 under a water table"
        )
    return storativity
