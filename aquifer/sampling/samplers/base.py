"""`Sampler` says what every sampler must do, and has the defaults that they share."""

from dataclasses import dataclass
from typing import Any, ClassVar

from aquifer._support.arguments import as_count
from aquifer.sampling.chains import Extend, Job
from aquifer.sampling.surrogate.training import MOST_SURROGATE_UNKNOWNS
from aquifer.sampling.target import Target

# These limits hold for a chain's steps in warm-up, and again after it.
FEWEST_STEPS, MOST_STEPS = 20, 1_000_000
CHAINS = 4  # The default is the usual fewest chains for R-hat.
STEPS_A_TRAJECTORY = 30  # A typical trajectory takes this many steps.


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """This base class has what the samplers share.

    Each discards `warmup` steps of every chain, and tunes in those.

    Examples
    --------
    >>> isinstance(aq.Nuts(warmup=200), aq.Sampler)
    True
    """

    name: ClassVar[str]
    needs_gradient: ClassVar[bool] = True
    one_solve_a_step: ClassVar[bool] = True
    # This applies only if the number of draws is left open.
    goes_on_until_mixed: ClassVar[bool] = False
    # If so, its own number of chains is the default even for a user who gives their length.
    needs_many_chains: ClassVar[bool] = False
    # Under a limit, warm-up may take this share of the solves.
    warm_up_share: ClassVar[float] = 0.5

    warmup: int = 300

    def __post_init__(self) -> None:
        as_count("warmup", self.warmup, FEWEST_STEPS, MOST_STEPS)

    def warm_up(self, target: Target, chains: int, job: Job) -> Extend:
        """Start and tune the chains, and return the function that goes on to sample."""
        raise NotImplementedError

    def check(self, dimension: int) -> None:
        """Refuse a setting that does not suit a posterior with this many unknowns."""

    def describe(self) -> dict[str, Any]:
        """Return the sampler as keys of an experiment file's table [sampler]."""
        return {"kind": self.name, "warmup": int(self.warmup)}

    def default_draws(self, dimension: int, chains: int, *, to_a_target: bool) -> int:
        """Return the number of draws for each chain.

        A step of one solve goes less far as d grows, so such a sampler needs more of them.
        """
        if to_a_target:  # These need only be enough for a first estimate of the error.
            return max((320 if dimension <= MOST_SURROGATE_UNKNOWNS else 1600) // chains, 50)
        if dimension <= 4 or not self.one_solve_a_step:
            return 1000
        return min(400 * dimension, 4000, 1_000_000 // dimension)

    def default_chains(self, target: Target) -> int:
        """Return the number of chains, for a user who gives neither that nor their length."""
        return CHAINS

    def solves_a_step(self, target: Target) -> int:
        """Return roughly how many solves one step of one chain takes."""
        return 1 if self.one_solve_a_step else STEPS_A_TRAJECTORY
