"""This gives the values that a pumping test is read for, and warns of what a bore leaves out."""

from collections.abc import Sequence

import numpy as np

from aquifer.base import Array
from aquifer.darcy.site_values import SiteValues
from aquifer.darcy.transient.series import in_bores
from aquifer.forward.observations import Observations
from aquifer.priors.fields import Field
from aquifer.site.points import even_wells
from aquifer.site.schedules import TransientState
from aquifer.site.site import Site
from aquifer.site.values import is_prior, typical


def read_places(site: Site, states: Sequence[TransientState]) -> Array:
    """Return the distinct places that the states read, or some even ones if they read none."""
    places = np.unique(np.vstack([state.points.coordinates for state in states]), axis=0)
    return places if len(places) else even_wells(site).coordinates


def aquifer_values(
    site: Site, field: Field, values: SiteValues, places: Array, thetas: Array
) -> dict[str, Array]:
    """Return the values that a pumping test is read for, at each of the (n, d) thetas.

    Kappa is its geometric mean over the `places`. A resistance is that of a leaky layer over the
    whole site. Any value that theta holds as it is needs no entry.
    """
    kappa = np.exp(field.at(places)(thetas).mean(axis=-1))
    found = {"conductivity" if site.is_unconfined else "transmissivity": kappa}
    for block in values.blocks:
        if block.name == "storativity" and block.logarithmic:
            found["storativity"] = block.value_in(thetas)[:, 0]
    for number, each in enumerate(site.boundaries):
        if isinstance(each.area, str) and is_prior(getattr(each, "conductance", 0)):
            found["resistance"] = 1 / values.conductances(thetas)[:, number]
    return found


def bore_warnings(site: Site, table: Observations) -> list[str]:
    """Warn of any reading in a well's bore that lacks a part of what happens there."""
    wells = in_bores(site, table.places)
    is_change = np.isfinite(table.time) & (table.quantity == "drawdown")
    is_steady = np.isnan(table.time) & (table.kind != "log_kappa")
    warnings = []
    for number, well in enumerate(site.wells):
        is_pumped = typical(well.rate) != 0
        lacks_loss = (
            (wells == number) & ~is_change & (is_pumped | (is_steady & (table.state != "")))
        )
        if lacks_loss.any() and (well.skin != 0 or well.loss != 0):
            warnings.append(
                f"The skin and the loss of {well.name} count only for changes in time, so its "
                "steady head lacks them. Read that well as a drawdown in a transient state, or "
                "leave it out."
            )
        if (
            site.learns_anisotropy
            and not is_prior(well.skin)
            and np.any((wells == number) & (table.kind != "log_kappa"))
        ):
            warnings.append(
                f"Under an unknown anisotropy, the head in the bore of {well.name} errs as a skin "
                "of up to a half would make it. Give that well an unknown skin, or leave it out."
            )
    return warnings
