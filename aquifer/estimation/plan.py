"""A `Plan` says how a posterior is to be sampled, and what is to be predicted from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from aquifer.base import InputError
from aquifer.estimation.discretisation.choice import MOST_CHOSEN
from aquifer.estimation.stopping import Aim, Stopping
from aquifer.forward.request import Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import MOST_STORED
from aquifer.sampling.samplers.base import CHAINS, Sampler

MOST_CHAINS = 256
FEWEST_MAX_SOLVES, MOST_MAX_SOLVES = 100, 10**9


@dataclass(frozen=True)
class Plan:
    """This holds all that a run needs to know beside its posterior. The `seed` is the sampler's.

    If the run is to choose the nodes, it may take `most_nodes`. The `estimator` holds the arguments
    of `stein_cf.estimate` for the means of the unknowns.
    """

    sampler: Sampler
    chains: int
    stopping: Stopping
    predictions: Predictions
    seed: int
    most_nodes: int | None = None
    estimator: Mapping[str, Any] = field(default_factory=lambda: {"method": "auto"})

    def describe(self) -> dict[str, Any]:
        """Return the plan as the keys of an experiment file."""
        stopping = self.stopping
        sampler = self.sampler.describe() | {
            "chains": self.chains,
            "draws": None if stopping.open else stopping.draws,
            "target_error": stopping.target_error,
        }
        sampler |= stopping.aim.describe()
        sampler |= {"max_solves": stopping.max_solves} if stopping.max_solves else {}
        table = {"seed": self.seed, "sampler": sampler, "predictions": self.predictions.describe()}
        return table | (
            {} if self.estimator == {"method": "auto"} else {"estimator": self.estimator}
        )


def make_plan(
    posterior: Posterior,
    sampler: Sampler,
    chains: int | None,
    draws: int | None,
    target_error: float | None,
    max_solves: int | None,
    predictions: Predictions,
    seed: int,
    aim: Aim | None = None,
) -> Plan:
    """Make a plan, and fill in whatever was left open."""
    target, aim = posterior.target, aim or Aim()
    if aim.is_at_a_prediction(posterior.names) and not predictions.solves:
        raise InputError(
            f"sampler.target_for is {aim.at!r}, which is not an unknown. To aim at a prediction, "
            "predictions.solves must be above 0"
        )
    sampler.check(posterior.dimension)
    # Draws are for each chain, so whoever gives them alone has the usual number of chains in mind.
    usual = CHAINS if draws and not sampler.needs_many_chains else sampler.default_chains(target)
    chains = chains or min(usual, max((max_solves or MOST_MAX_SOLVES) // 100, CHAINS))
    is_open = sampler.goes_on_until_mixed and not (draws or target_error)
    draws = draws or sampler.default_draws(
        posterior.dimension, chains, to_a_target=bool(target_error)
    )
    check_room(chains, min(draws, (max_solves or MOST_MAX_SOLVES) // chains), posterior.dimension)
    stopping, most_nodes = Stopping(draws, target_error, max_solves, is_open, aim), None
    if posterior.forward.placement:
        own = posterior.forward.resolution
        solves = chains * (sampler.warmup + draws) * sampler.solves_a_step(target) * own.solve_cost
        most_nodes = min(own.nodes * stopping.budget // solves, MOST_CHOSEN, own.most_nodes)
    return Plan(sampler, chains, stopping, predictions, seed, most_nodes)


def check_room(chains: int, draws: int, dimension: int) -> None:
    stored = chains * draws * dimension
    if stored > MOST_STORED:
        raise InputError(
            f"sampler.chains x sampler.draws x the number of unknowns is {stored:,}; "
            f"the limit is {MOST_STORED:,}"
        )
