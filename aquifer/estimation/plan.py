"""How a posterior is to be sampled, and what is to be predicted from it."""

from dataclasses import dataclass

from aquifer.base import InputError
from aquifer.estimation.request import Predictions
from aquifer.estimation.target_error import Stopping
from aquifer.sampling.chains import MOST_STORED
from aquifer.sampling.samplers import Sampler

CHAINS, MOST_CHAINS = 4, 256  # Four are the usual fewest for R-hat.
MAX_SOLVES = 200_000  # By default: a few minutes for the reference problem.
FEWEST_MAX_SOLVES, MOST_MAX_SOLVES = 100, 10**9


@dataclass(frozen=True)
class Plan:
    """The `seed` is the sampler's."""

    sampler: Sampler
    chains: int
    stopping: Stopping
    predictions: Predictions
    seed: int


def check_room(chains: int, draws: int, dimension: int) -> None:
    stored = chains * draws * dimension
    if stored > MOST_STORED:
        raise InputError(
            f"sampler.chains x sampler.draws x the number of unknowns is {stored:,}; "
            f"the limit is {MOST_STORED:,}"
        )
