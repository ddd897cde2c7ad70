"""One forward solve, with its error."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from aquifer.base import Array, SolveError
from aquifer.inversion.maps import drawn_maps
from aquifer.inversion.model import Model

HIGHEST_ERROR = 0.005  # As a share of the range of the fixed heads.


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The flow for one theta.

    Attributes
    ----------
    points, heads
        The observation points, and the heads there.
    covariance
        Of those heads, from the probabilistic solver; otherwise None.
    error
        The largest difference from a finer solve.
    maps
        `log_kappa` and `head` on a grid.
    warnings
        Reasons to doubt the result.
    """

    points: Array
    heads: Array
    covariance: Array | None
    error: float
    maps: xr.Dataset
    warnings: tuple[str, ...]


def solve(model: Model, theta: Array) -> Solution:
    """Solve, and compare with a finer model."""
    with np.errstate(all="ignore"):
        heads, covariance = model.predict(theta)
        if not np.isfinite(heads).all():
            raise SolveError("the heads are not finite")
        error = float(np.abs(heads - model.finer().heads_or_nan(theta)).max())
        maps = drawn_maps(model, theta[None]).isel(draw=0)
    warnings = []
    if not error <= HIGHEST_ERROR * np.ptp(list(model.site.heads.values())):
        warnings.append(
            f"The solver does not resolve this field: a finer solve moves the heads by up to "
            f"{error:.2g}. Raise solver.nodes from {model.nodes}, or use a smaller theta."
        )
    return Solution(
        points=model.probes,
        heads=heads,
        covariance=covariance,
        error=error,
        maps=maps,
        warnings=tuple(warnings),
    )
