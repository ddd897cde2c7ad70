"""A `Sampling` holds the draws in hand, what is known of their errors, and what they have cost.

Each function here is one step of a run. It takes a `Sampling` and returns a new one, and leaves the
old one as it was. `fixed_draws.py` and `target_error.py` decide which steps to take, and when to
stop.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.news import tell
from aquifer._support.seeds import Stream, generator
from aquifer._support.solves.ledger import allowance, if_solves_last, solves_left, unless_out
from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.estimation.discretisation.budget import Budget, Reweighting, no_reweighting
from aquifer.estimation.discretisation.checks import HIGHEST_HEAD_ERROR, HIGHEST_SHIFT
from aquifer.estimation.discretisation.refinement import (
    Level,
    Refinement,
    begin_refinement,
    with_level,
)
from aquifer.estimation.moments import best_estimate, combined, integrands, with_control
from aquifer.estimation.stopping import Obstacle, Stopping
from aquifer.forward.model import Model
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains, Extend
from aquifer.sampling.diagnostics import Diagnostics, diagnose
from aquifer.sampling.surrogate.integration import SurrogateIntegral
from stein_cf import Estimate

# This many draws from the surrogate cost no solve, and show the solver's effect on the posterior
# far better than a few hundred real draws do.
EMULATED_DRAWS = 8000

NOT_MIXED = "The chains have not yet mixed well"

Work = tuple[tuple[int, int], ...]  # Each pair is a number of solves, and the nodes they were on.


@dataclass(frozen=True)
class Setup:
    """This holds what stays the same throughout a run.

    Attributes
    ----------
    warm_up
        This starts and tunes chains on a posterior, and returns the function that extends them.
    usual_nodes
        The nodes that the user asked for, or that the run chose. The budget counts solves on these.
    built
        Finer models that are already set up, and need not be built again.
    """

    warm_up: Callable[[Posterior], Extend]
    stopping: Stopping
    estimator: Mapping[str, Any]
    seed: int
    map_tasks: ParallelMap
    usual_nodes: int
    built: tuple[Model, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """This holds the `chains` on the latest `posterior`, with their `diagnostics`.

    Attributes
    ----------
    extend
        ``extend(n)`` gives the same chains with n draws each.
    refinement, weights
        The finer solvers that have checked the model, and the reweighting to the finest of them.
    integral, emulated
        The surrogate as a control variate, if it is in use; and its draws with their reweighting.
    first_cost, abandoned
        The solves that the first draws took, and the work on solvers that have since been given up.
    """

    setup: Setup
    posterior: Posterior
    extend: Extend
    chains: Chains
    diagnostics: Diagnostics
    weights: Reweighting
    refinement: Refinement | None = None
    integral: SurrogateIntegral | None = None
    emulated: tuple[Chains, Reweighting] | None = None
    first_cost: int = 0
    abandoned: Work = ()

    @property
    def nodes(self) -> int:
        return self.posterior.forward.resolution.nodes

    @property
    def kept_draws(self) -> Array:
        """Return the draws at which the model's predictions were kept."""
        return self.chains.draws[:, :: self.chains.stride]

    @property
    def finer_levels(self) -> tuple[Level, ...]:
        return self.refinement.levels[1:] if self.refinement else ()

    @property
    def integral_solves(self) -> int:
        return self.integral.solves if self.integral else 0

    @property
    def solves(self) -> int:
        """Return the solves for sampling, with all that were made on solvers since given up."""
        return sum(count for count, _ in self.work[: len(self.abandoned) + 1])

    @property
    def work(self) -> Work:
        """Return every solve that has been made, the finer solvers' included."""
        finer = ((len(level.predicted), level.nodes) for level in self.finer_levels)
        checked = len(self.refinement.levels[0].predicted) if self.refinement else 0
        solves = self.chains.evaluations + self.integral_solves + checked
        return (*self.abandoned, (solves, self.nodes), *finer)

    def solves_left(self, nodes: int) -> float:
        """Return how many more solves on this many nodes the budget allows."""
        spent = sum(count * size for count, size in self.work)
        planned = (self.setup.stopping.budget * self.setup.usual_nodes - spent) / nodes
        return min(planned, solves_left())

    def draws_to_check(self) -> Chains:
        """Return the draws from which the solver's checks are picked.

        These are the surrogate's if there is one, because a few hundred real draws may miss an arm
        of the posterior in which the solver errs.
        """
        return self.integral.emulated_draws(EMULATED_DRAWS) if self.integral else self.chains

    def budget_of(self, f: Callable[[Array], Array] = lambda theta: theta) -> Budget:
        """Return the solver's part in the error of the mean of a function of theta."""
        chains, weights = self.emulated or (self.chains, self.weights)
        return weights.budget(f(chains.draws[:, :: chains.stride]))

    @property
    def aim_weights(self) -> Array:
        """Return the matrix that takes the means' squared errors to those that a target is for."""
        sd = self.chains.draws.std(axis=(0, 1))
        return self.setup.stopping.aim.weights(self.posterior.names, sd)

    @property
    def sure_shift(self) -> Array:
        """Return how far the solver has surely moved each mean.

        A solver with fewer nodes than the user asked for gets no benefit of the doubt.
        """
        budget = self.budget_of()
        doubt = 0 if self.nodes < self.setup.usual_nodes else 2 * budget.noise
        return np.maximum(np.abs(budget.shift) - doubt, 0)

    def is_too_coarse(self) -> bool:
        """Tell whether the solver moves the posterior by more than we would care to correct."""
        if not self.refinement:
            return False
        reduced = self.nodes < self.setup.usual_nodes
        return bool(
            not self.weights.enough_effective
            or np.any(self.sure_shift > HIGHEST_SHIFT * self.kept_draws.std(axis=(0, 1)))
            or (reduced and self.refinement.head_error > HIGHEST_HEAD_ERROR)
        )

    def finer_than(self, model: Model, fewest: int = 0) -> Model | None:
        """Return ``model.finer(fewest)``, or the same model if it is already set up."""
        if (finer := model.finer(fewest)) is None:
            return None
        built = [*(level.model for level in self.finer_levels), *self.setup.built]
        return next((m for m in built if m.resolution.nodes == finer.resolution.nodes), finer)


@dataclass(frozen=True, kw_only=True)
class Finished(Sampling):
    """This `Sampling` has stopped, and has its `estimate` and any `obstacle` to its target."""

    estimate: Estimate
    obstacle: Obstacle | None = None


def first_draws(setup: Setup, posterior: Posterior, draws: int) -> Sampling:
    """Warm up new chains, and take this many draws from each."""
    posterior.build()
    extend = setup.warm_up(posterior)
    chains = extend(draws)
    return Sampling(
        setup=setup,
        posterior=posterior,
        extend=extend,
        chains=chains,
        diagnostics=diagnose(chains, posterior.names),
        weights=no_reweighting(chains),
        first_cost=chains.evaluations,
    )


def more_draws(sampling: Sampling, draws: int, why: str) -> Sampling:
    """Go on until each chain has this many draws. `reweight` must follow before any budget."""
    tell(f"{why}, so each chain goes on from {sampling.chains.draws.shape[1]} draws to {draws}.")
    chains = sampling.extend(draws)
    return replace(sampling, chains=chains, diagnostics=diagnose(chains, sampling.posterior.names))


def check_solver(sampling: Sampling) -> Sampling:
    """Solve again at a few draws with a finer model, if there is one."""
    setup, model = sampling.setup, sampling.posterior.forward
    if setup.stopping.target_error:
        sampling = use_surrogate(sampling)
    if finer := sampling.finer_than(model, model.resolution.resolved_nodes):
        with if_solves_last("the check by a finer solver"):
            # With many unknowns, the two solvers' Jacobians may take d + 1 solves each.
            dimension = sampling.posterior.dimension
            count = int(min(32 * dimension, 64, max(solves_left() / 2 - dimension - 1, 4)))
            draws = sampling.draws_to_check()
            refinement = begin_refinement(sampling.posterior, draws)
            refinement = with_level(refinement, finer, count, draws, setup.map_tasks)
            sampling = replace(sampling, refinement=refinement)
    return reweight(sampling)


def restart_finer(sampling: Sampling, draws: int, most_nodes: float) -> Sampling | None:
    """Start again on a finer solver. Return None if there is none, or the budget has no room."""
    setup, model = sampling.setup, sampling.posterior.forward
    own = model.resolution
    nodes = max(2 * own.nodes, min(4 * own.nodes, own.resolved_nodes))
    too_fine = nodes > min(own.most_nodes, max(most_nodes, setup.usual_nodes))
    if too_fine or 2 * sampling.first_cost > sampling.solves_left(nodes):
        return None
    finer = model.on_nodes(nodes)
    # The new solver must be one that the sampler can use, and that can be checked in its turn.
    lost_gradient = finer.gradient_fault and not model.gradient_fault
    if finer is model or lost_gradient or finer.finer() is None:
        return None
    tell(f"The solver is too coarse, so sampling starts again with {finer.resolution.size}.")
    begun = unless_out(first_draws, setup, sampling.posterior.with_model(finer), draws)
    return check_solver(replace(begun, abandoned=sampling.work)) if begun else None


def use_surrogate(sampling: Sampling) -> Sampling:
    """Take up the sampler's surrogate as a control variate, if most of its proposals were good."""
    setup, chains = sampling.setup, sampling.chains
    if not (chains.proposal and chains.accepted.mean() > 0.6):
        return replace(sampling, integral=None)
    rng = generator(setup.seed, Stream.SURROGATE)
    with allowance(solves_left() / 3):
        target = sampling.posterior.target
        integral = unless_out(SurrogateIntegral, target, chains.proposal, rng, setup.map_tasks)
    return replace(sampling, integral=integral)


def reweight(sampling: Sampling) -> Sampling:
    """Bring the weights up to date, after a change to the draws, the checks or the surrogate."""
    refinement = sampling.refinement
    if not refinement:
        return replace(sampling, weights=no_reweighting(sampling.chains), emulated=None)
    weights, emulated = refinement.reweighting(sampling.chains), None
    few = sampling.kept_draws[..., 0].size < EMULATED_DRAWS
    # Very uneven weights would magnify the emulator's own errors.
    if sampling.integral and few and weights.enough_effective:
        draws = sampling.integral.emulated_draws(EMULATED_DRAWS)
        emulated = draws, refinement.reweighting(draws)
    return replace(sampling, weights=weights, emulated=emulated)


def estimate_means(sampling: Sampling, least_error: Array | float = 0.0) -> tuple[Estimate, Array]:
    """Return the best estimate of the means and variances, and the control functional's errors.

    In the estimate, those errors are taken to be at least `least_error`.
    """
    posterior, chains, integral = sampling.posterior, sampling.chains, sampling.integral
    found = best_estimate(
        chains, posterior.joint_prior.support, posterior.names, sampling.setup.estimator
    )
    if chains.control and sampling.setup.estimator["method"] == "auto":
        found = with_control(found, chains)
    estimate = replace(found, stderr=np.maximum(found.stderr, least_error))
    if integral and integral.tests:
        estimate = combined(estimate, *integral.mean_and_stderr(partial(integrands, chains=chains)))
    return estimate, found.stderr
