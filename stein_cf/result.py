"""What `estimate` returns."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """An estimate of E[f], beside plain Monte Carlo's from the same draws.

    The four numbers are floats for one integrand, and arrays when `f` has an axis of integrands.

    Attributes
    ----------
    mean, stderr
        The estimate and its standard error, which allows for autocorrelation.
    mc_mean, mc_stderr
        The average of `f` over all the draws, and its standard error.
    method
        The estimator that gave `mean`; never ``"auto"``.
    warnings
        Reasons to doubt the result, and fall-backs that were taken.
    """

    mean: Any
    stderr: Any
    mc_mean: Any
    mc_stderr: Any
    method: str
    warnings: tuple[str, ...] = ()
