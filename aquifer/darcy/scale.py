"""Heads alone cannot tell the scale of kappa, and this check says when that matters.

If kappa, the sources and the conductances are all doubled, every head stays the same. So something
else must fix the scale: a known flow, a measured discharge, a measured permeability, or the prior.
"""

from collections.abc import Sequence

import numpy as np

from aquifer.base import Array, Remarks
from aquifer.forward.observations import Observations
from aquifer.priors.fields import Field
from aquifer.site.points import even_wells
from aquifer.site.properties.property import as_property
from aquifer.site.site import Site
from aquifer.site.states import State, SteadyState
from aquifer.site.values import is_prior

# A report looks for these words among the warnings, and then shows no flow.
SCALELESS = "the discharges and the water balance mean nothing"


def scale_remarks(
    site: Site,
    field: Field,
    observations: Observations,
    states: Sequence[State],
    draws: Array,
    is_synthetic: bool,
) -> Remarks:
    """Warn if nothing fixes the scale, and make a note if only the prior does."""
    measured = observations.rows("discharge", "log_kappa")
    if site.is_unit_square or len(measured) or _has_known_flow(site, states):
        return Remarks()
    wells = observations.places[observations.rows("head")]
    log_kappa = field.at(wells if len(wells) else even_wells(site).coordinates)
    spread = np.std([log_kappa(theta).mean() for theta in draws[:: len(draws) // 200 + 1]])
    text = (
        "Nothing in the data fixes the scale of kappa, since no flow is known: the heads would be "
        "the same if it, and every flow, were doubled. "
    )
    # The scale counts as unknown if the average of kappa is uncertain by a factor of three.
    if field.mean == 0 or spread > np.log(3):
        text += (
            f"So {SCALELESS}, and the map of transmissivity "
            "shows only ratios; the heads are not affected. Give a known recharge or pumping rate, "
            "a measured discharge or permeability, or the logarithm of a typical transmissivity "
            "as field.mean."
        )
        return Remarks(notes=(text,)) if is_synthetic else Remarks(warnings=(text,))
    return Remarks(notes=(f"{text}So the discharges are only as good as the prior on it.",))


def _has_known_flow(site: Site, states: Sequence[State]) -> bool:
    """Tell whether any recharge, rate, flux or conductance is a known number other than 0."""
    recharge = as_property(site.recharge)
    values = [*recharge.numbers[: len(recharge.zones) or 1], *(well.rate for well in site.wells)]
    for state in states:
        if isinstance(state, SteadyState):
            values += state.rates.values()
            continue
        # How fast a change spreads tells kappa too, if the storativity is known.
        values += [*state.slugs.values(), *as_property(site.storativity).numbers]
        values += [v for name in site.source_names for _, v in state.schedules.get(name, ())]
    for each in site.boundaries:
        values += each.values if each.kind == "flux" else [getattr(each, "conductance", 0.0)]
    return any(not is_prior(value) and value != 0 for value in values)
