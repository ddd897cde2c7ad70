"""This gives the probability that each prediction crosses its threshold.

It comes from the solved draws, with control functionals. If too few of them lie on one side of the
threshold, `rare_chance` makes further solves. The solver's error e in the prediction acts as an
error in the threshold, and so moves the probability by e times the prediction's density there.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

import stein_cf
from aquifer._support.solves.ledger import allowance, current_ledger, solves_left
from aquifer._support.workers import ParallelMap
from aquifer.base import Array, InputError, Mask
from aquifer.estimation.events.rare import RareChance, rare_chance
from aquifer.estimation.thinned import Thinned
from aquifer.forward.chances import chance_columns, least_error
from aquifer.forward.maps import MappedChance, Predicted, Summaries
from aquifer.forward.named import THETA, Predictor, Quantity, find_quantity
from aquifer.forward.thresholds import Threshold
from stein_cf.base import listed

# An event is rare if counting would leave a relative error above this, on either side.
ROUGHEST_COUNT = 0.25
ROUGHEST_RARE = 0.5  # We warn of a rare event whose relative error is above this.
# Estimating a rare event by further solves takes at least this many. If fewer are left, its
# probability is simply the share of the draws that reach it.
FEWEST_RARE_SOLVES = 1500


def with_probabilities(
    predicted: Predicted,
    maps: Mapping[str, Array],
    predictor: Predictor,
    thinned: Thinned,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> Predicted:
    """Add the kind "probability", and a map for each threshold that is for one of the `maps`."""
    thresholds = predictor.wanted.thresholds
    chances = [
        _mapped(each, maps[each.name], predicted.columns[each.name], thinned)
        for each in thresholds
        if each.is_mapped and each.name in maps
    ]
    known, found = predicted.names | {THETA: list(predictor.names)}, {}
    for each in thresholds:
        with suppress(InputError):  # A function that has failed has its own warning.
            found[each] = find_quantity(each.name, known)
    if not found:
        return replace(predicted, chances=chances)

    rows = [_values_and_row(quantity, predicted, thinned) for quantity in found.values()]
    corrections, errors, truths = (
        np.array([row.get(key, missing) for _, row in rows])
        for key, missing in (("correction", 0.0), ("solver_error", 0.0), ("truth", np.nan))
    )
    excess = np.stack(
        [t.excess(v + c) for t, (v, _), c in zip(found, rows, corrections, strict=True)], axis=-1
    )
    counted = exceeding(excess, thinned, "auto")
    p, stderr, solves = np.array(counted.value), np.array(counted.stderr), np.zeros(len(found))

    is_rare = stderr > ROUGHEST_COUNT * np.minimum(p, 1 - p)
    rare, rough = np.flatnonzero(is_rare), []
    with allowance(min(predictor.wanted.rare_solves, 0.8 * solves_left())):
        for done, at in enumerate(rare):
            threshold, quantity = list(found.items())[at]
            spent, better = current_ledger().spent, None
            with allowance(max(solves_left() / (len(rare) - done), 2 * FEWEST_RARE_SOLVES)):
                if solves_left() >= FEWEST_RARE_SOLVES:
                    event = threshold._replace(level=threshold.level - corrections[at])
                    better = _rare(
                        event, quantity, excess[..., at], predictor, thinned, rng, map_tasks
                    )
            solves[at] = current_ledger().spent - spent
            if better and better.stderr < stderr[at]:
                p[at], stderr[at] = better
            if stderr[at] > max(ROUGHEST_RARE * min(p[at], 1 - p[at]), 1e-7):
                rough.append(threshold.label)

    of_solver = _of_solver(p, errors, excess)
    columns = chance_columns(p, np.hypot(stderr, of_solver), thinned.level)
    columns |= {"mc_mean": np.array(counted.mc_value), "mc_stderr": np.array(counted.mc_stderr)}
    columns |= {"sampling_error": stderr, "solver_error": of_solver, "rare_solves": solves}
    for side in ("below", "above"):
        columns[side] = np.array([t.level if t.side == side else np.nan for t in found])
    if not np.isnan(truths).all():
        columns["truth"] = np.heaviside(
            [t.excess(v) for t, v in zip(found, truths, strict=True)], 0
        )
    return replace(
        predicted,
        columns=predicted.columns | {"probability": columns},
        names=predicted.names | {"probability": [each.label for each in found]},
        values=predicted.values | {"probability": (excess > 0).astype(float)},
        chances=chances,
        warnings=predicted.warnings + _warnings(rough if predictor.wanted.rare_solves else []),
    )


def exceeding(excess: Array, thinned: Thinned, method: str) -> stein_cf.Statistic:
    """Return the probability that each of the (chains, draws, m) values is positive."""
    draws, scores = thinned.draws, thinned.scores
    if scores.size:
        with suppress(InputError):  # There may be too few distinct draws for a fit.
            bounds = thinned.posterior.joint_prior.support
            return stein_cf.probability(
                excess, draws, scores, above=0, bounds=bounds, method=method
            )
    return stein_cf.probability(excess, draws, np.zeros_like(draws), above=0, method="mc")


def _values_and_row(
    quantity: Quantity, predicted: Predicted, thinned: Thinned
) -> tuple[Array, dict[str, Any]]:
    """Return a quantity's (chains, draws) values, and its correction, error and any truth."""
    if quantity.kind != THETA:
        at = predicted.names[quantity.kind].index(quantity.name)
        row = {key: column[at] for key, column in predicted.columns[quantity.kind].items()}
        return predicted.values[quantity.kind][..., at], row
    posterior = thinned.posterior
    at = posterior.names.index(quantity.name)
    budget = thinned.budget(thinned.draws[..., [at]])
    row = {"correction": budget.correction[0], "solver_error": budget.error()[0]}
    row["truth"] = np.nan if posterior.truth is None else posterior.truth[at]
    return thinned.draws[..., at], row


def _rare(
    threshold: Threshold,
    quantity: Quantity,
    known: Array,
    predictor: Predictor,
    thinned: Thinned,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
) -> RareChance | None:
    """Estimate the probability of an event that is nearly impossible, or else nearly certain."""
    sign = 1 if np.median(known) <= 0 else -1

    def excess(thetas: Array, map_tasks: ParallelMap) -> Array:
        return sign * threshold.excess(predictor.read([quantity], thetas, map_tasks)[:, 0])

    target, chains = thinned.posterior.target, thinned.chains
    found = rare_chance(target, excess, chains, thinned.kept, sign * known, rng, map_tasks)
    return RareChance(1 - found.value, found.stderr) if found and sign < 0 else found


def _mapped(
    threshold: Threshold, values: Array, columns: Summaries, thinned: Thinned
) -> MappedChance:
    """Map a probability. Only where the draws disagree is there anything to fit."""
    excess = threshold.excess(values + columns["correction"])
    p = np.mean(excess > 0, axis=(0, 1))
    stderr = np.full(len(p), least_error(thinned.draws))
    is_open: Mask = (p > 0) & (p < 1)
    if is_open.any():
        found = exceeding(excess[..., is_open], thinned, "zv")
        p[is_open], stderr[is_open] = found.value, found.stderr
    return MappedChance(
        threshold, p, np.hypot(stderr, _of_solver(p, columns["solver_error"], excess))
    )


def _of_solver(p: Array, errors: Array, excess: Array) -> Array:
    """Return the solver's part in the error, taking the density to be that of a Gaussian."""
    density = np.exp(-(ndtri(p) ** 2) / 2) / np.sqrt(2 * np.pi) / (excess.std(axis=(0, 1)) + 1e-300)
    return np.minimum(density * errors, 0.5)


def _warnings(rough: list[str]) -> list[str]:
    if not rough:
        return []
    return [
        f"The probability for {listed(rough)} is so near 0 or 1 that it is known only roughly. Use "
        "the ends of its interval; or for a closer figure, raise predictions.rare_solves."
    ]
