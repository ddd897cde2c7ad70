"""This says what every method is given, and what it returns."""

from dataclasses import dataclass

from stein_cf.base import Array, Mask
from stein_cf.boundary import Boundary
from stein_cf.kernels import RadialKernel


@dataclass(frozen=True)
class Options:
    """This holds the arguments of `estimate` that shape the control functional."""

    kernel: RadialKernel
    boundary: Boundary
    bandwidth: float | None
    split: float | str
    order: int | None
    constant: float
    refit: bool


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
