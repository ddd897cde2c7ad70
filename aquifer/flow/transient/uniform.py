"""In a uniform aquifer with no edges, the steady response at each shift has a closed form.

At the distance r from a well of unit rate, with a leaky layer of resistance c, the head is

    K0(q r) / (2 pi T),        q = sqrt((p S + 1 / c) / T).

Summed over the shifts, that gives the drawdown of Theis (1935), or with leakage that of Hantush and
Jacob (1955). A straight boundary is a mirror, in which each well has an image: one of the same sign
at a barrier, and one of the opposite sign at a river.
"""

import autograd.numpy as anp
import numpy as np

from aquifer.base import Array
from aquifer.flow.transient.bores import k0, near_a_line_source


def uniform_responses(
    wells: Array,
    radii: Array,
    places: Array,
    p: Array,
    aquifer: dict[str, Array],
    image_sign: int,
) -> Array:
    """Return the heads for a unit rate at each of the `wells`, as (wells, shifts, places).

    The `aquifer` has the numbers, by name. A boundary is at its "boundary_distance" from the
    origin, in its "boundary_direction". With an `image_sign` of 0 there is none.
    """
    transmissivity, ratio = aquifer["transmissivity"], aquifer["anisotropy_ratio"]
    q = anp.sqrt((p * aquifer["storativity"] + 1 / aquifer["resistance"]) / transmissivity)[:, None]
    # We work in the stretched coordinates in which the flow is isotropic.
    along = _unit_vector(aquifer["anisotropy_direction"])
    axes, scales = (
        anp.array([along, along[::-1] * np.array([-1, 1])]),
        ratio ** np.array([-0.25, 0.25]),
    )
    is_own_bore = np.all(wells[:, None] == places, axis=-1)
    wells, places = (each @ axes.T * scales for each in (wells, places))
    squared = anp.sum((wells[:, None] - places) ** 2, axis=-1)

    r = anp.sqrt(squared + is_own_bore * (radii[:, None] * anp.mean(scales)) ** 2)[:, None]
    heads = anp.where(is_own_bore[:, None], near_a_line_source(q * r), k0(q * r))
    if image_sign:
        normal = axes @ _unit_vector(aquifer["boundary_direction"]) / scales
        of_wells, of_places = (
            (aquifer["boundary_distance"] - each @ normal) / anp.sqrt(normal @ normal)
            for each in (wells, places)
        )
        # A place beyond the boundary is read as its mirror image, so that the heads stay finite.
        to_image = anp.sqrt(r[:, 0] ** 2 + 4 * anp.abs(of_wells[:, None] * of_places))
        heads = heads + image_sign * k0(q * to_image[:, None])
    return heads / (2 * np.pi * transmissivity)


def _unit_vector(degrees: Array) -> Array:
    return anp.array([anp.cos(np.pi / 180 * degrees), anp.sin(np.pi / 180 * degrees)])
