"""A run predicts all that follows from theta: the fit to the data, and whatever the model maps."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from aquifer._support.solves.ledger import charge, solves_left
from aquifer._support.workers import ParallelMap, in_turn, side_by_side
from aquifer.base import Array
from aquifer.estimation.discretisation.budget import Reweighting
from aquifer.estimation.discretisation.refinement import GOLDEN
from aquifer.estimation.events.crossing import with_probabilities
from aquifer.estimation.summaries import Sampled
from aquifer.estimation.thinned import Thinned
from aquifer.forward.chances import are_events, counted_chances
from aquifer.forward.maps import Maps, Predicted, Quantities, Solved, Summaries
from aquifer.forward.model import Model
from aquifer.forward.named import Predictor
from aquifer.forward.request import FEWEST_SOLVES, Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from stein_cf.draws import FEWEST_DRAWS

MOST_HELD = 20_000_000  # The solutions at all the draws may hold this many values, in 160 MB.
# A finer model solves again at this many draws. That shows the size of its change, within a factor.
PAIRED_DRAWS = 8


def predict(
    posterior: Posterior,
    wanted: Predictions,
    chains: Chains,
    weights: Reweighting,
    finer: Model | None,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> Predicted | None:
    """Summarise the quantities at evenly spaced draws. Return None if the model fails at any.

    A `finer` model shows the solver's error in the quantities.
    """
    thinned = thin(posterior, wanted, chains, weights)
    of_finer = finer.maps if finer else None
    predicted = predict_at(thinned, posterior.predictor(wanted), of_finer, rng, map_tasks)
    if predicted is None:
        return None
    # The model's values for the observations came with the draws, so these need no solve.
    outputs_by_kind = posterior.observations.by_kind(chains.outputs[:, :: thinned.every])
    further = {
        f"{kind} fit": next(thinned.summarise([Sampled(outputs, thinned.budget(outputs))]))
        for kind, outputs in outputs_by_kind.items()
        if f"{kind} fit" not in predicted.columns
    }
    if "head" in predicted.values:
        heads = predicted.values["head"].reshape(-1, len(wanted.points))
        noisy = _noisy_interval(thinned, heads, wanted.points.coordinates)
        further["head"] = predicted.columns["head"] | noisy
    return replace(predicted, columns=predicted.columns | further)


def thin(
    posterior: Posterior, wanted: Predictions, chains: Chains, weights: Reweighting
) -> Thinned:
    """Keep as many draws as were asked for, as far as the memory and the solves allow."""
    count, length, _ = chains.draws.shape
    takes_solves = posterior.predictor(wanted).maps
    affordable = 0.75 * solves_left() - PAIRED_DRAWS - count if takes_solves else np.inf
    held = MOST_HELD // posterior.forward.resolution.nodes
    most = max(min(wanted.solves, held) // count, FEWEST_SOLVES)
    every = -(-length // (chains.stride * int(np.clip(affordable / count, 2 * FEWEST_DRAWS, most))))
    return Thinned(posterior, chains, weights, every, wanted.level)


def predict_at(
    thinned: Thinned,
    predictor: Predictor,
    finer: Maps | None,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> Predicted | None:
    """Solve at the kept draws, and summarise all that the `predictor` reads from the solutions."""
    predicted, maps = Predicted({}, {}, {}, thinned.kept), dict[str, Array]()
    if predictor.maps:
        if (
            found := _from_maps(predictor.maps, finer, predictor.wanted, thinned, map_tasks)
        ) is None:
            return None
        predicted, maps = found
    return with_probabilities(predicted, maps, predictor, thinned, rng, map_tasks)


def _from_maps(
    maps: Maps, finer: Maps | None, wanted: Predictions, thinned: Thinned, map_tasks: ParallelMap
) -> tuple[Predicted, dict[str, Array]] | None:
    """Return the summaries, and the values at each draw of the maps that have a threshold."""
    posterior, by_chain = thinned.posterior, thinned.draws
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
    with_threshold = {each.name for each in wanted.thresholds if each.is_mapped}

    def read(part: Quantities) -> Sampled:
        found = part.read(solved)
        shaped = found.reshape(*by_chain.shape[:2], -1)
        if part.names:
            names[part.kind] += part.names
        if part.names or part.kind in with_threshold:
            values[part.kind].append(shaped)
        budget = thinned.budget(shaped)
        if fine:
            budget = budget.with_changes(part.read(fine) - found[paired])
        return Sampled(shaped, budget, is_named=bool(part.names))

    pieces: dict[str, list[Summaries]] = defaultdict(list)
    for part, columns in zip(
        parts, thinned.summarise(map(read, parts)) if parts else (), strict=True
    ):
        pieces[part.kind].append(columns | {"truth": part.read(true)[0]} if true else columns)
    summaries = {
        kind: {key: np.concatenate([each[key] for each in found]) for key in found[0]}
        for kind, found in pieces.items()
    }
    joined = {kind: np.concatenate(found, axis=-1) for kind, found in values.items()}
    if "function" in joined and (is_event := are_events(joined["function"])).any():
        # A function that answers yes or no is an event, and its mean is a probability.
        own = summaries["function"] | {"is_probability": np.zeros(len(is_event))}
        counted = counted_chances(joined["function"], by_chain, wanted.level)
        summaries["function"] = own | {k: np.where(is_event, v, own[k]) for k, v in counted.items()}
    named = {kind: joined.pop(kind) for kind in names}
    predicted = Predicted(summaries, dict(names), named, thinned.kept)
    return solved.completed(predicted, fine, true, map_tasks), joined


def _noisy_interval(thinned: Thinned, heads: Array, places: Array) -> Summaries:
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
