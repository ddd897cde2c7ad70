"""This lists the samplers by name, and chooses the default."""

from typing import Any

from aquifer.base import InputError
from aquifer.sampling.kernels.kernel import Kernel
from aquifer.sampling.samplers.base import Sampler
from aquifer.sampling.samplers.costly import DelayedAcceptance, EnsembleSmoother
from aquifer.sampling.samplers.gradient_free import Emcee, Pcn
from aquifer.sampling.samplers.langevin import Mala, PlainMala
from aquifer.sampling.samplers.own import OwnSampler
from aquifer.sampling.samplers.smc import Smc
from aquifer.sampling.samplers.trajectories import Hmc, Nuts
from aquifer.sampling.surrogate.training import MOST_SURROGATE_UNKNOWNS
from stein_cf.arguments import brief_repr, check_choice

SAMPLERS: dict[str, type[Sampler]] = {
    each.name: each
    for each in (Mala, Hmc, PlainMala, Nuts, Pcn, Emcee, Smc, EnsembleSmoother, DelayedAcceptance)
}


def default_sampler(dimension: int, has_gradient: bool = True) -> str:
    """Name the default sampler.

    A surrogate can be trained in a few dimensions. In more, trajectories go furthest. With no
    gradient, an emulator lends them its own.
    """
    if not has_gradient:
        return DelayedAcceptance.name
    return Mala.name if dimension <= MOST_SURROGATE_UNKNOWNS else Hmc.name


def is_kernel(given: Any) -> bool:
    """Tell whether this is a kernel, or a class of kernels."""
    return isinstance(given, Kernel) or (isinstance(given, type) and issubclass(given, Kernel))


def as_sampler(given: Any) -> Sampler:
    """Make a sampler from its name, or from the user's kernel or its class."""
    if isinstance(given, Sampler):
        return given
    if is_kernel(given):
        try:
            kernel = given() if isinstance(given, type) else given
        except TypeError as error:
            raise InputError(f"give an instance of {given.__name__}, since {error}") from None
        return OwnSampler(kernel=kernel, warmup=kernel.warmup)
    if not isinstance(given, str):
        raise InputError(
            f"the sampler must be a name such as 'mala', a Sampler, or your own Kernel, not "
            f"{brief_repr(given)}"
        )
    check_choice("sampler", given, SAMPLERS)
    return SAMPLERS[given]()
