"""A real well has a width, a skin, and water in its casing. This adds those to a line source.

All is done on the steady responses at each shift p, where x = radius sqrt(p S / T). Close to a line
source the head is -(log(x / 2) + Euler's constant) / 2 pi T. In the bore of a real well it is

    K0(y) / (2 pi T y K1(y)),        y = x exp(-skin),

since a skin acts as a change of the radius. We add the difference.

A casing of area A takes p A h of the water, if the head in it is h (Papadopulos and Cooper, 1967).
A slug that raises the level by 1 puts the volume A into the well at once, which is a source of p A.

The formulae use ``autograd.numpy``, which finds their gradient.
"""

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from scipy import special

from aquifer.base import Array, Indices

k0 = primitive(special.k0)
defvjp(k0, lambda value, x: lambda d: -d * special.k1(x))


@primitive
def bessel_ratio(x: Array) -> Array:
    """Return K0(x) / K1(x)."""
    return special.k0e(x) / special.k1e(x)


defvjp(bessel_ratio, lambda ratio, x: lambda d: d * (ratio**2 + ratio / x - 1))


def near_a_line_source(x: Array) -> Array:
    """Return what K0(x) tends to as x falls to 0."""
    return -anp.log(x / 2) - np.euler_gamma


def with_bores(
    responses: Array,
    p: Array,
    rows: Indices,
    columns: Indices,
    radius: Array,
    casing: Array,
    skin: Array,
    transmissivity: Array,
    storativity: Array,
) -> tuple[Array, Array]:
    """Give some wells their bores. The responses are (stimuli, shifts, readings).

    Each well is the stimulus in one of the `rows`, and is read in one of the `columns`. The other
    arguments also have an entry for each well. Return the responses, followed by those to a slug in
    each well; and for each of those stimuli, the flow from each bore into the aquifer.
    """
    is_own_row = np.eye(len(responses))[rows]
    is_own_column = np.eye(responses.shape[-1])[columns]
    x = radius * anp.sqrt(p[:, None] * storativity / transmissivity)
    y = x * anp.exp(-skin)
    added = (bessel_ratio(y) / y - near_a_line_source(x)) / (2 * np.pi * transmissivity)
    responses = responses + anp.einsum("ws,kw->skw", is_own_row, added) @ is_own_column

    # The heads h in the bores solve h = h_0 - G (p A h), with G their responses to each other.
    holding = p[:, None] * np.pi * casing**2
    in_bores = anp.transpose(responses[:, :, columns], (1, 2, 0))
    among = np.eye(len(rows)) + in_bores[:, :, rows] * holding[:, None, :]
    released = -holding[:, :, None] * (anp.linalg.inv(among) @ in_bores)
    responses = responses + anp.einsum("kws,wkc->skc", released, responses[rows])
    flows = is_own_row.T[:, None, :] + anp.transpose(released, (2, 0, 1))

    def and_slugs(of_rates: Array) -> Array:
        return anp.concatenate([of_rates, holding.T[:, :, None] * of_rates[rows]])

    return and_slugs(responses), and_slugs(flows)
