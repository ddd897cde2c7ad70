"""This holds what a library or a file has to say about its draws."""

from dataclasses import dataclass, field
from typing import Any

from stein_cf.base import Array, Caveat
from stein_cf.draws import Bounds
from stein_cf.io.columns import Layout


@dataclass(frozen=True)
class Source:
    """This holds arrays, or nests of them, whose leading axes are the `layout`'s.

    What is unknown is None.

    Attributes
    ----------
    x, score, log_density
        The draws in the coordinates that the sampler moved in, and the density in the same.
    natural
        The parameters as the model states them, if those are not `x`.
    diverging
        Whether each draw's trajectory diverged.
    further
        From a file, the other quantities that were asked for.
    why_no_score
        What to tell a user who gives no score, if there is none here.
    """

    layout: Layout
    x: Any
    score: Any = None
    log_density: Any = None
    natural: Any = None
    diverging: Any = None
    further: dict[str, Array] = field(default_factory=dict)
    bounds: Bounds = None
    caveats: tuple[Caveat, ...] = ()
    why_no_score: str = (
        "the gradient of the log density, as an array, a function of one draw, a PyMC model, or "
        "the variable 'score' in an ArviZ object's sample_stats"
    )
