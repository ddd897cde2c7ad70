"""Running to a target error: with more draws, more finer solves, or a finer solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from aquifer._support.seeds import Stream, generator
from aquifer._support.workers import ParallelMap
from aquifer.base import Array
from aquifer.estimation.discretisation.budget import Budget, Reweighting, no_reweighting
from aquifer.estimation.discretisation.checks import HIGHEST_HEAD_ERROR, HIGHEST_SHIFT
from aquifer.estimation.discretisation.choice import Chosen
from aquifer.estimation.discretisation.refinement import Level, RefinementLevels
from aquifer.estimation.moments import best_estimate, combined, integrands
from aquifer.flow.choice import RESOLVED_NODES
from aquifer.inversion.darcy import Darcy
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import MOST_STORED, Chains, Extend
from aquifer.sampling.diagnostics import diagnose
from aquifer.sampling.surrogate.integration import SurrogateIntegral

MOST_CORRECTED = 8  # Times the target. A larger shift is cheaper to avoid than to pin down.
MOST_CHECKED = 512  # Draws on one refinement level. Beyond that, a finer solver is cheaper.
SOLVERS_SHARE = 0.55  # Of the target. A smaller error is left for the draws to make up.
# Control functionals' errors fall as a power of the draws between these two.
SLOWEST, FASTEST = 0.5, 1.0
GROWTH = (1.3, 4.0)  # The least and the most by which the draws are multiplied.
FIRST_MARGIN = 1.5  # By which an error that no earlier one confirms must beat the target.
INTEGRALS_SHARE = 0.4  # Of the target: the error that is sought with the surrogate's help.
GOOD_RATE = 0.6  # Of acceptance. With a lower one, the surrogate is too poor to help.
EMULATED_DRAWS = (
    8000  # They show the solver's shift far better than the first few hundred real ones.
)
TRIAL_DRAWS = 80  # Of each chain, to try a solver.
WANTED_ESS = 400  # Of every unknown, if the draws are left open (Vehtari et al., 2021).
MOST_GROWTH = 3  # Of those draws. Chains that need more have a fault that the user should hear of.

Obstacle = Literal["budget", "solver"]


@dataclass(frozen=True)
class Stopping:
    """The `draws` of each chain at first, any `target_error` to go on to, and the budget for that.

    A solve on k times the model's own nodes counts as k of the `max_solves`. If the draws are
    `open`, there are more of them until the chains have mixed well.
    """

    draws: int
    target_error: float | None
    max_solves: int
    open: bool = False


@dataclass(frozen=True)
class Outset:
    """What is settled before sampling.

    Attributes
    ----------
    chosen
        If the run chooses its nodes, the model that was found. It may go on to `most_nodes`.
    nodes, draws
        Those of a checkpoint's draws, which are to be gone on from; and how many it must keep.
    """

    chosen: Chosen | None = None
    most_nodes: int = 0
    nodes: int | None = None
    draws: int = 0


class Sampling:
    """The latest `posterior`, its `chains`, and what is known of their errors.

    Making one does the sampling. Afterwards, `obstacle` says why any target was missed.

    An error bar can be small by luck, and a run that stopped at the first small one would claim
    too much. So from one `estimate` to the next, the error never falls faster than a real one can.
    """

    def __init__(
        self,
        posterior: Posterior,
        warm_up: Callable[[Posterior], Extend],
        stopping: Stopping,
        outset: Outset,
        seed: int,
        map_tasks: ParallelMap,
    ) -> None:
        self._warm_up = warm_up
        self._stopping = stopping
        self._seed = seed
        self._map_tasks = map_tasks
        self._abandoned: list[tuple[int, int]] = []  # As in `_work`, on solvers since given up.
        self._own_nodes = 1
        self._finer = outset.chosen.finer if outset.chosen else None
        if given := posterior.darcy:
            model = outset.chosen.model if outset.chosen else given
            self._own_nodes = nodes = model.nodes
            if stopping.target_error and model.nodes == given.nodes:
                nodes = model.discretisation.first_nodes
            posterior = posterior.with_model(model.on_nodes(outset.nodes or nodes))

        if stopping.target_error:
            self._start(posterior, max(stopping.draws, outset.draws))
        else:
            self._sample_all(posterior, outset)
        self.obstacle = self._run_to_target()

    def finer_than(self, model: Darcy) -> Darcy:
        """One that is already set up, if there is one."""
        finer = model.finer()
        built = [level.model for level in self.finer_levels if level.model.nodes == finer.nodes]
        return next(iter(built), finer)

    def budget_of(self, f: Callable[[Array], Array]) -> Budget:
        """The solver's part in the error of the mean of a function of theta."""
        chains, weights = self._emulated or (self.chains, self.weights)
        return weights.budget(f(chains.draws[:, :: chains.stride]))

    def _sample_all(self, posterior: Posterior, outset: Outset) -> None:
        """With no target. If the nodes are open and no fit has tested them, a few draws do."""
        if outset.chosen and not posterior.target.guess:
            trial = min(self._stopping.draws, TRIAL_DRAWS)
            self._start(posterior, trial)
            while not outset.nodes and self._would_warn():
                if not self._restart_finer(trial, outset.most_nodes):
                    break
            self._draw(self._enough_draws())
            self._reweight()
        else:
            self._warm_up_on(posterior)
            self._draw(self._enough_draws())
            self._check_solver()
        self._check_where_it_shifts()
        self._estimate(None)

    def _would_warn(self) -> bool:
        assert self.refinement
        too_rough = self.refinement.head_error > HIGHEST_HEAD_ERROR
        return too_rough or self._is_too_coarse(self.budget_of(_itself), np.inf)

    def _run_to_target(self) -> Obstacle | None:
        """Go on until any target is met. If it cannot be, say why."""
        target = self._stopping.target_error
        while target is not None:
            budget = self.budget_of(_itself)
            if self._is_too_coarse(budget, target) and self._restart_finer():
                continue
            if not self._is_estimated:
                self._estimate(None)
                continue
            sampling = self._margin * self.estimate.stderr[: self.posterior.dimension]
            over = np.hypot(sampling, budget.error()) > target
            if self.diagnostics.mixed and not over.any():
                return None
            # More draws come first, since they also show better what the solver does.
            falling = np.hypot(sampling, budget.noise)
            fixed = np.sqrt(np.maximum(budget.error() ** 2 - budget.noise**2, 0))
            room = np.sqrt(target**2 - np.minimum(fixed, SOLVERS_SHARE * target) ** 2)
            if not self.diagnostics.mixed or np.any(falling > room):
                excess = float(np.max(falling / room)) / self._margin
            elif self._check_more(budget, int(np.argmax(over * fixed))) or self._restart_finer():
                continue
            elif fixed.max() > 0.95 * target:
                return "solver"
            else:
                excess = float(np.max(falling / np.sqrt(target**2 - fixed**2)))
            if not self._draw_more(excess):
                return "budget"
        return None

    @property
    def finer_levels(self) -> list[Level]:
        return self.refinement.levels[1:] if self.refinement else []

    @property
    def solves(self) -> int:
        """Those for sampling, with all that were made on solvers since given up."""
        return sum(count for count, _ in self._work[: len(self._abandoned) + 1])

    @property
    def integral_solves(self) -> int:
        return self._integral.solves if self._integral else 0

    def _start(self, posterior: Posterior, draws: int) -> None:
        self._warm_up_on(posterior)
        self._draw(draws)
        self._first_cost = self.chains.evaluations
        self._check_solver()

    def _warm_up_on(self, posterior: Posterior) -> None:
        posterior.build()
        self.posterior = posterior
        self._extend = self._warm_up(posterior)
        self._rate = FASTEST
        self._is_estimated = False

    def _check_solver(self) -> None:
        """And for a target, set up any surrogate as a control variate."""
        posterior = self.posterior
        self._integral = self._surrogate_integral() if self._stopping.target_error else None
        self.refinement: RefinementLevels | None = None
        if model := posterior.darcy:
            finer = model.finer(RESOLVED_NODES)
            if self._finer and self._finer.nodes == finer.nodes:
                finer = self._finer
            self.refinement = RefinementLevels(posterior, model, self.chains, self._map_tasks)
            self.refinement.add_level(finer, min(16 * posterior.dimension, 64), self.chains)
        self._reweight()

    def _check_where_it_shifts(self) -> None:
        """Under a large shift, the finer posterior lies where our draws and checks are few."""
        shifts = np.abs(self.budget_of(_itself).shift)
        large = np.any(shifts > HIGHEST_SHIFT * self._draws.std(axis=(0, 1)))
        if self.refinement and large and self.weights.enough_effective:
            count = 2 * len(self.refinement.levels[1].predicted)
            self.refinement.check_more_draws(1, count, self.chains, 1 + self.weights.gains)
            self._integral = self._surrogate_integral()
            self._reweight()

    def _surrogate_integral(self) -> SurrogateIntegral | None:
        proposal = self.chains.proposal
        if not (proposal and self.chains.accepted.mean() > GOOD_RATE):
            return None
        rng = generator(self._seed, Stream.SURROGATE)
        return SurrogateIntegral(self.posterior.target, proposal, rng, self._map_tasks)

    def _enough_draws(self) -> int:
        draws = first = self._stopping.draws
        while self._stopping.open:
            chains = self._extend(draws)
            found = diagnose(chains, self.posterior.names)
            if found.mixed and found.ess.min() >= WANTED_ESS:
                break
            growth = np.clip(1.2 * WANTED_ESS / np.nan_to_num(found.ess.min(), nan=1), 1.2, 1.5)
            most = min(
                MOST_GROWTH * first,
                draws * self._stopping.max_solves / chains.evaluations,
                draws * MOST_STORED / chains.draws.size,
            )
            if most < 1.1 * draws:
                break
            draws = int(min(growth * draws, most))
        return draws

    def _draw(self, draws: int) -> None:
        self.chains = self._extend(draws)
        self.diagnostics = diagnose(self.chains, self.posterior.names)

    def _estimate(self, least_error: Array | None) -> None:
        found = best_estimate(self.chains, self.posterior.joint_prior.support, self.posterior.names)
        self._own_error = found.stderr
        self._margin = FIRST_MARGIN if least_error is None else 1.0
        floor = 0 if least_error is None else least_error
        self.estimate = replace(found, stderr=np.maximum(found.stderr, floor))
        if self._integral and (target := self._stopping.target_error):
            if not self._is_estimated:
                affordable = self._solves_left(nodes_of(self.posterior)) / 2
                self._integral.refine(INTEGRALS_SHARE * target, affordable)
                self._reweight()
            of_surrogate = self._integral.mean_and_stderr(partial(integrands, chains=self.chains))
            self.estimate = combined(self.estimate, *of_surrogate)
        self._is_estimated = True

    def _draw_more(self, excess: float) -> bool:
        """Enough to cut the error by this factor, as far as the limits allow."""
        length = self.chains.draws.shape[1]
        before = self._own_error
        trusted = self.diagnostics.mixed
        fastest = FASTEST if self.chains.has_scores else SLOWEST
        rate = min(self._rate, fastest)
        growth = np.clip((1.1 * excess) ** (1 / rate), *GROWTH) if trusted else 2
        affordable = 1 + self._solves_left(nodes_of(self.posterior)) / self.chains.evaluations
        storable = MOST_STORED / self.chains.draws.size
        draws = int(length * min(growth, affordable, storable))
        if draws < 1.05 * length:
            return False
        self._draw(draws)
        self._estimate(before * (length / draws) ** fastest if trusted else None)
        means = slice(self.posterior.dimension)
        fall = (before[means].max() + 1e-300) / (self._own_error[means].max() + 1e-300)
        self._rate = float(np.clip(np.log(fall) / np.log(draws / length), SLOWEST, FASTEST))
        self._reweight()
        return True

    def _check_more(self, budget: Budget, worst: int) -> bool:
        """Pin down the solver's shift: by a finer level, or by more draws on the weakest."""
        if not (self.refinement and self.weights.enough_effective):
            return False
        levels = self.refinement.levels
        before = self._work
        if budget.remainder[worst] > budget.emulation_error[worst]:
            finest = levels[-1].model
            count = min(len(levels[-1].predicted), 32)
            too_fine = finest.nodes > finest.discretisation.most_nodes
            if too_fine or count > self._solves_left(2 * finest.nodes):
                return False
            self.refinement.add_level(finest.on_nodes(2 * finest.nodes), count, self.chains)
        else:
            weakest = int(np.argmax([level.emulation_error for level in levels]))
            count = 2 * len(levels[weakest].predicted)
            if count > min(MOST_CHECKED, self._solves_left(levels[weakest].model.nodes)):
                return False
            self.refinement.check_more_draws(weakest, count, self.chains)
        self._reweight()
        return self._work != before

    def _restart_finer(self, draws: int | None = None, most: float = np.inf) -> bool:
        """Start again on a finer solver, if there is one and the budget has room to spare."""
        model = self.posterior.darcy
        if not model:
            return False
        nodes = max(2 * model.nodes, min(4 * model.nodes, RESOLVED_NODES))
        too_fine = nodes > min(model.discretisation.most_nodes, max(most, self._own_nodes))
        if too_fine or 2 * self._first_cost > self._solves_left(nodes):
            return False
        self._abandoned = self._work
        self._start(self.posterior.with_model(model.on_nodes(nodes)), draws or self._stopping.draws)
        return True

    def _is_too_coarse(self, budget: Budget, target: float) -> bool:
        """On fewer nodes than the user asked for, the solver gets no benefit of any uncertainty."""
        if not self.refinement:
            return False
        largest = np.minimum(HIGHEST_SHIFT * self._draws.std(axis=(0, 1)), MOST_CORRECTED * target)
        reduced = nodes_of(self.posterior) < self._own_nodes
        shift = np.abs(budget.shift) if reduced else np.abs(budget.shift) - 2 * budget.noise
        return bool(
            not self.weights.enough_effective
            or np.any(shift > largest)
            or (reduced and self.refinement.head_error > HIGHEST_HEAD_ERROR)
        )

    def _reweight(self) -> None:
        self._emulated: tuple[Chains, Reweighting] | None = None
        if not self.refinement:
            self.weights = no_reweighting(self._draws.shape[:2])
            return
        self.weights = self.refinement.reweighting(self.chains)
        # Very uneven weights would magnify the emulator's own errors.
        few = self._draws[..., 0].size < EMULATED_DRAWS
        if self._integral and few and self.weights.enough_effective:
            emulated = self._integral.emulated_draws(EMULATED_DRAWS)
            self._emulated = emulated, self.refinement.reweighting(emulated)

    def _solves_left(self, nodes: int) -> float:
        """How many more can be afforded on so many nodes."""
        spent = sum(count * size for count, size in self._work)
        return (self._stopping.max_solves * self._own_nodes - spent) / nodes

    @property
    def _work(self) -> list[tuple[int, int]]:
        """How many solves were made, and on how many nodes."""
        finer = [(len(level.predicted), level.model.nodes) for level in self.finer_levels]
        solves = self.chains.evaluations + self.integral_solves
        return [*self._abandoned, (solves, nodes_of(self.posterior)), *finer]

    @property
    def _draws(self) -> Array:
        """Those whose outputs were kept."""
        return self.chains.draws[:, :: self.chains.stride]


def nodes_of(posterior: Posterior) -> int:
    """The cost of a solve. The user's own model has only one resolution, which counts as 1."""
    return posterior.darcy.nodes if posterior.darcy else 1


def _itself(points: Array) -> Array:
    return points
