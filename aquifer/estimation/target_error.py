"""Sampling until the error is small enough: with more draws, more checks, or a finer solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aquifer._support.workers import Map
from aquifer.base import Array
from aquifer.estimation.budget import Budget, Reweighting
from aquifer.estimation.checks import HIGHEST_HEAD_ERROR, HIGHEST_SHIFT
from aquifer.estimation.moments import best_estimate
from aquifer.estimation.refinement import Ladder
from aquifer.inversion.darcy import RESOLVED_NODES
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Extend
from aquifer.sampling.diagnostics import diagnose

FIRST_NODES = 400  # On a plain rectangle, a target is first sought on as few as these.
MOST_CORRECTED = 8  # Times the target. A larger shift is cheaper to avoid than to pin down.
MOST_CHECKED = 512  # Draws on one rung of the ladder.
SOLVERS_SHARE = 0.55  # Of the target. A smaller error is left for the draws to make up.
# Control functionals' errors fall as a power of the draws between these two.
SLOWEST, FASTEST = 0.5, 1.0
GROWTH = (1.3, 4.0)  # The least and the most by which the draws are multiplied.
FIRST_MARGIN = 1.5  # By which an error that no earlier one confirms must beat the target.


@dataclass(frozen=True)
class Goal:
    """The draws for each chain at first; any `error` to reach; and limits on the way.

    A solve on k times the experiment's nodes counts as k of the `most_solves`. The draws
    may hold `most_stored` numbers. If some are in hand already, they were made on `nodes`.
    """

    draws: int
    error: float | None
    most_solves: int
    most_stored: int
    nodes: int | None = None


class Pursuit:
    """The latest `posterior`, its `chains`, and what is known of their errors.

    An error bar can be small by luck, and a run that stopped at the first small one would claim
    too much. So from one look to the next, the `estimate`'s never falls faster than a real one can.
    """

    def __init__(
        self,
        posterior: Posterior,
        sampler: Callable[[Posterior], Extend],
        goal: Goal,
        names: list[str],
        spread: Map,
    ) -> None:
        self._sampler, self._goal, self._names, self._spread = sampler, goal, names, spread
        self._unit, self._abandoned = posterior.model.nodes, list[tuple[int, int]]()
        nodes, model = self._unit, posterior.model
        if goal.error and model.rectangle and model.solver == "collocation":
            nodes = min(nodes, max(nodes // 3, FIRST_NODES))
        self._start(_on_nodes(posterior, goal.nodes or nodes))

    def reach(self) -> str | None:
        """Go on until the goal is met. If it cannot be, say why."""
        while (target := self._goal.error) is not None:
            budget = self.weights.budget(self._draws)
            if self._too_coarse(budget, target) and self._refine():
                continue
            sampling = self._margin * self.estimate.stderr[: len(self._names)]
            over = np.hypot(sampling, budget.error()) > target
            if self.diagnostics.mixed and not over.any():
                return None
            # More draws come first, since they also show better what the solver does.
            falling = np.hypot(sampling, budget.noise)
            fixed = np.sqrt(np.maximum(budget.error() ** 2 - budget.noise**2, 0))
            room = np.sqrt(target**2 - np.minimum(fixed, SOLVERS_SHARE * target) ** 2)
            if not self.diagnostics.mixed or np.any(falling > room):
                if not self._lengthen(float(np.max(falling / room)) / self._margin):
                    return "budget"
            elif not (self._sharpen(budget, int(np.argmax(over * fixed))) or self._refine()):
                if fixed.max() > 0.95 * target:
                    return "solver"
                if not self._lengthen(float(np.max(falling / np.sqrt(target**2 - fixed**2)))):
                    return "budget"
        return None

    @property
    def solves(self) -> tuple[int, int]:
        """Those for sampling, with any on solvers since given up; and those on the ladder."""
        counts = [count for count, _ in self._work]
        finer = sum(counts[len(counts) - len(self.ladder.rungs) + 1 :])
        return sum(counts) - finer, finer

    def _start(self, posterior: Posterior) -> None:
        posterior.build()
        self.posterior, self._extend = posterior, self._sampler(posterior)
        self._look(self._goal.draws, None)
        self._first_cost, self._rate = self.chains.evaluations, FASTEST
        self.ladder = Ladder(posterior, self.chains, self._spread)
        count = min(16 * len(self._names), 64)
        self.ladder.add_rung(posterior.model.finer(RESOLVED_NODES), count, self.chains)
        self.weights: Reweighting = self.ladder.reweighting(self.chains)

    def _look(self, draws: int, least: Array | None) -> None:
        self.chains = self._extend(draws)
        self.diagnostics = diagnose(self.chains, self._names)
        found = best_estimate(self.chains, self.posterior.prior.support, self._names)
        self._margin = FIRST_MARGIN if least is None else 1.0
        self._own_error = found.stderr
        floor = 0 if least is None else least
        self.estimate = replace(found, stderr=np.maximum(found.stderr, floor))

    def _lengthen(self, excess: float) -> bool:
        """Draw enough more to cut the error by this factor, as far as the limits allow."""
        length = self.chains.draws.shape[1]
        before, trusted = self._own_error, self.diagnostics.mixed
        growth = np.clip((1.1 * excess) ** (1 / self._rate), *GROWTH) if trusted else 2
        affordable = 1 + self._left(self.posterior.model.nodes) / self.chains.evaluations
        storable = self._goal.most_stored / self.chains.draws.size
        draws = int(length * min(growth, affordable, storable))
        if draws < 1.05 * length:
            return False
        self._look(draws, before * (length / draws) ** FASTEST if trusted else None)
        then, now = (each[: len(self._names)].max() + 1e-300 for each in (before, self._own_error))
        self._rate = float(np.clip(np.log(then / now) / np.log(draws / length), SLOWEST, FASTEST))
        self.weights = self.ladder.reweighting(self.chains)
        return True

    def _sharpen(self, budget: Budget, worst: int) -> bool:
        """Pin down the solver's shift: by a higher rung, or by more draws on the weakest."""
        rungs, before = self.ladder.rungs, self.solves[1]
        if not self.weights.sound:
            return False
        if budget.remainder[worst] > budget.doubt[worst]:
            top, count = rungs[-1].model, min(len(rungs[-1].predicted), 32)
            if top.nodes > top.most_nodes or count > self._left(2 * top.nodes):
                return False
            self.ladder.add_rung(replace(top, nodes=2 * top.nodes), count, self.chains)
        else:
            level = int(np.argmax([rung.doubt for rung in rungs]))
            count = 2 * len(rungs[level].predicted)
            if count > min(MOST_CHECKED, self._left(rungs[level].model.nodes)):
                return False
            self.ladder.widen(level, count, self.chains)
        self.weights = self.ladder.reweighting(self.chains)
        return self.solves[1] > before

    def _refine(self) -> bool:
        """Start again on a finer solver, if there is one and twice the first look is affordable."""
        model = self.posterior.model
        nodes = max(2 * model.nodes, min(4 * model.nodes, RESOLVED_NODES))
        if nodes > model.most_nodes or 2 * self._first_cost > self._left(nodes):
            return False
        self._abandoned = self._work
        self._start(_on_nodes(self.posterior, nodes))
        return True

    def _too_coarse(self, budget: Budget, target: float) -> bool:
        largest = np.minimum(HIGHEST_SHIFT * self._draws.std(axis=(0, 1)), MOST_CORRECTED * target)
        reduced = self.posterior.model.nodes < self._unit
        return bool(
            not self.weights.sound
            or np.any(np.abs(budget.shift) - (0 if reduced else 2) * budget.noise > largest)
            or (reduced and self.ladder.head_error > HIGHEST_HEAD_ERROR)
        )

    def _left(self, nodes: int) -> float:
        """How many more solves can be afforded on so many nodes."""
        return (
            self._goal.most_solves * self._unit - sum(n * size for n, size in self._work)
        ) / nodes

    @property
    def _work(self) -> list[tuple[int, int]]:
        """How many solves were made, and on how many nodes."""
        finer = [(len(rung.predicted), rung.model.nodes) for rung in self.ladder.rungs[1:]]
        return [*self._abandoned, (self.chains.evaluations, self.posterior.model.nodes), *finer]

    @property
    def _draws(self) -> Array:
        return self.chains.draws[:, :: self.chains.stride]


def _on_nodes(posterior: Posterior, nodes: int) -> Posterior:
    if nodes == (model := posterior.model).nodes:
        return posterior
    kind = model.finer() if nodes > model.nodes else model
    return replace(posterior, model=replace(kind, nodes=nodes))
