"""This says what every method is given, and what it returns."""

from dataclasses import dataclass

import numpy as np

from stein_cf.base import Array, Mask
from stein_cf.boundary import Boundary, gentle
from stein_cf.kernels import KERNELS, RadialKernel


@dataclass(frozen=True)
class Options:
    """This holds the arguments of `estimate` that shape the control functional.

    It also says how clearly the chains have `missed` a tail, on a scale from 0 to 1.
    """

    kernel: RadialKernel = KERNELS["matern72"]
    boundary: Boundary = gentle
    bandwidth: float | None = None
    split: float | str = 0.5
    order: int | None = None
    constant: float = np.inf
    refit: bool = False
    missed: float = 0.0


@dataclass(frozen=True)
class Outcome:
    """This holds an estimate and its variance, for each integrand.

    A method may also give its quadrature `weights`, and mark the integrands that are `unhelped`, or
    for which flexible fits are `leaking` into a region that the chains missed.
    """

    mean: Array
    variance: Array
    weights: Array | None = None
    unhelped: Mask | bool = False
    leaking: Mask | bool = False
