"""A run predicts all that follows from theta: the fit to the data, and whatever the model maps."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aquifer._support.solves.ledger import charge, solves_left
from aquifer._support.workers import ParallelMap, in_turn, side_by_side
from aquifer.base import Array, Indices
from aquifer.estimation.discretisation.budget import Budget, Reweighting
from aquifer.estimation.discretisation.refinement import GOLDEN
from aquifer.estimation.summaries import Sampled, summarise
from aquifer.estimation.unsolved import AllDraws
from aquifer.forward.maps import Maps, Predicted, Quantities, Solved, Summaries
from aquifer.forward.model import Model
from aquifer.forward.request import FEWEST_SOLVES, Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from stein_cf.draws import FEWEST_DRAWS

MOST_HELD = 20_000_000  # The solutions at all the draws may hold this many values, in 160 MB.
# A finer model solves again at this many draws. That shows the size of its change, within a factor.
PAIRED_DRAWS = 8


@dataclass(frozen=True)
class _Thinned:
    """This keeps one in `every` so many of the draws that have outputs, with their weights."""

    posterior: Posterior
    chains: Chains
    weights: Reweighting
    every: int
    level: float

    @property
    def kept(self) -> Indices:
        return np.arange(0, self.chains.draws.shape[1], self.every * self.chains.stride)

    def budget(self, values: Array) -> Budget:
        return self.weights.budget(values, self.every)

    def summarise(self, parts: Iterable[Sampled]) -> Iterator[Summaries]:
        chains, stride = self.chains, self.chains.stride
        known = chains.draws[:, ::stride], chains.scores[:, ::stride], chains.outputs
        bounds = self.posterior.joint_prior.support
        return summarise(parts, AllDraws(*known, self.every), bounds, self.level)


def predict(
    posterior: Posterior,
    wanted: Predictions,
    chains: Chains,
    weights: Reweighting,
    finer: Model | None,
    map_tasks: ParallelMap,
) -> Predicted | None:
    """Summarise the quantities at evenly spaced draws. Return None if the model fails at any.

    A `finer` model shows the solver's error in the quantities.
    """
    model = posterior.forward
    count, length, _ = chains.draws.shape
    affordable = 0.75 * solves_left() - PAIRED_DRAWS - count if model.maps else np.inf
    most = max(min(wanted.solves, MOST_HELD // model.resolution.nodes) // count, FEWEST_SOLVES)
    every = -(-length // (chains.stride * int(np.clip(affordable / count, 2 * FEWEST_DRAWS, most))))
    thinned = _Thinned(posterior, chains, weights, every, wanted.level)

    predicted: Predicted | None = Predicted({}, {}, {}, thinned.kept)
    if model.maps:
        predicted = _from_maps(
            model.maps, finer.maps if finer else None, wanted, thinned, map_tasks
        )
    if predicted is None:
        return None
    # The model's values for the observations came with the draws, so these need no solve.
    fits = {
        f"{kind} fit": next(thinned.summarise([Sampled(outputs, thinned.budget(outputs))]))
        for kind, outputs in posterior.observations.by_kind(chains.outputs[:, ::every]).items()
        if f"{kind} fit" not in predicted.columns
    }
    return replace(predicted, columns=predicted.columns | fits)


def _from_maps(
    maps: Maps, finer: Maps | None, wanted: Predictions, thinned: _Thinned, map_tasks: ParallelMap
) -> Predicted | None:
    posterior = thinned.posterior
    by_chain = thinned.chains.draws[:, thinned.kept]
    draws, blocks = by_chain.reshape(-1, posterior.dimension), posterior.blocks[1:]
    paired = slice(None, None, -(-len(draws) // PAIRED_DRAWS))
    truth = None if posterior.truth is None else posterior.truth[None]
    jobs = [(finer, draws[paired]), (finer or maps, truth)]

    charge(len(draws) + sum(len(at) for own, at in jobs if at is not None and own))

    def solve_few() -> list[Solved | None]:
        with np.errstate(over="ignore", invalid="ignore"):
            return [
                own.solve(at, wanted, blocks, in_turn) if own and at is not None else None
                for own, at in jobs
            ]

    # Setting up the finer solver takes about as long as all the other's solves.
    solved, (fine, true) = side_by_side(
        map_tasks, partial(maps.solve, draws, wanted, blocks, map_tasks), solve_few
    )
    if solved.failed:
        return None

    parts = list(solved.quantities([each for each in (fine, true) if each]))
    names: dict[str, list[str]] = defaultdict(list)
    values: dict[str, list[Array]] = defaultdict(list)

    def read(part: Quantities) -> Sampled:
        found = part.read(solved)
        shaped = found.reshape(*by_chain.shape[:2], -1)
        if part.names:
            names[part.kind] += part.names
            values[part.kind].append(shaped)
        budget = thinned.budget(shaped)
        if fine:
            budget = budget.with_changes(part.read(fine) - found[paired])
        return Sampled(shaped, budget, is_named=bool(part.names))

    pieces: dict[str, list[Summaries]] = defaultdict(list)
    for part, columns in zip(parts, thinned.summarise(map(read, parts)), strict=True):
        pieces[part.kind].append(columns | {"truth": part.read(true)[0]} if true else columns)
    summaries = {
        kind: {key: np.concatenate([each[key] for each in found]) for key in found[0]}
        for kind, found in pieces.items()
    }
    if "head" in values:
        heads = values["head"][0].reshape(len(draws), -1)
        summaries["head"] |= _noisy_interval(thinned, heads, wanted.points.coordinates)
    joined = {kind: np.concatenate(found, axis=-1) for kind, found in values.items()}
    predicted = Predicted(summaries, dict(names), joined, thinned.kept)
    return solved.completed(predicted, fine, true, map_tasks)


def _noisy_interval(thinned: _Thinned, heads: Array, places: Array) -> Summaries:
    """Return the interval for a new measurement of each head: the head plus the heads' noise.

    Each draw takes evenly spaced quantiles of its noise, at an offset of its own, so that together
    they are as even as one fine set. With 20,000 in all, even a 99.9% interval has ten beyond it.

    Noise that is correlated in space is partly known from the misfits at the wells nearby. That
    moves the measurement's mean away from the model's head.
    """
    posterior, chains = thinned.posterior, thinned.chains
    likelihood, like = posterior.joint_likelihood, posterior.observations.water_levels
    draws = chains.draws[:, thinned.kept].reshape(len(heads), -1)
    fitted = chains.outputs[:, :: thinned.every].reshape(len(heads), -1)
    row, centres, scales = likelihood.new_measurements(like, places, fitted, draws)
    count = -(-20_000 // len(draws))
    offsets = (0.5 + GOLDEN * np.arange(len(draws))) % 1
    probabilities = (np.arange(count) + offsets[:, None]) / count
    ends = [(1 - thinned.level) / 2, (1 + thinned.level) / 2]
    standard = likelihood.errors(row, scales[:, 0], draws, probabilities) / scales[:, :1]
    lower, upper = np.transpose(
        [
            np.quantile(centre[:, None] + scale[:, None] * standard, ends)
            for centre, scale in zip((heads + centres).T, scales.T, strict=True)
        ]
    )
    moved = {"noisy_mean": np.mean(heads + centres, axis=0)} if centres.any() else {}
    return {"noisy_lower": lower, "noisy_upper": upper, **moved}
