"""The posterior of all that follows from the flow: heads, discharges, maps, the user's own."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aquifer._support.workers import Map
from aquifer.base import Array, Indices
from aquifer.estimation.budget import Budget, Reweighting
from aquifer.estimation.quantities import Request, Solved, blocks, solve_all
from aquifer.estimation.summaries import summarise
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains

MOST_HELD = 20_000_000  # Heads at nodes, over all the draws.
WORST_BALANCE = 0.01
PAIRED_DRAWS = 8  # Solved again by a finer solver.


@dataclass(frozen=True)
class Predictions:
    """By kind of quantity, as `quantities.blocks` names them.

    Attributes
    ----------
    columns
        "mean", "stderr", "lower", "upper" and more, with an entry for each quantity.
    names, values, kept
        For the quantities that have names: those, the values as (chains, draws, m), and the
        numbers of those draws.
    inflow, outflow, imbalance
        The average of `Solved.balance`; and over the draws, the worst |in - out| / in.
    """

    columns: dict[str, dict[str, Array]]
    names: dict[str, list[str]]
    values: dict[str, Array]
    kept: Indices
    inflow: Array
    outflow: Array
    imbalance: float
    warnings: list[str]


def predict(
    posterior: Posterior,
    request: Request,
    chains: Chains,
    weights: Reweighting,
    truth: Array | None,
    spread: Map,
) -> Predictions | None:
    """Solve at evenly spaced draws, and summarise. None if the flow cannot be solved at them."""
    count, length, dimension = chains.draws.shape
    most = min(request.solves, MOST_HELD // posterior.model.nodes) // count
    every = -(-length // (chains.stride * max(most, 20)))
    kept = np.arange(0, length, every * chains.stride)
    draws, scores = chains.draws[:, kept], chains.scores[:, kept]
    solved = solve_all(posterior.model, request, draws.reshape(-1, dimension), spread)
    finer, paired = (
        posterior.model.finer(),
        slice(None, None, -(-len(solved.draws) // PAIRED_DRAWS)),
    )
    fine = solve_all(finer, request, solved.draws[paired])
    true = None if truth is None else solve_all(finer, request, truth[None])
    if not np.isfinite(solved.flows).all():
        return None

    failures = {name: why for s in (solved, fine, true) if s for name, why in s.failures.items()}
    parts = list(blocks(request, solved, [name for name in solved.own if name not in failures]))
    names: dict[str, list[str]] = defaultdict(list)
    values, pieces = defaultdict(list), defaultdict(list)

    def evaluated() -> Iterator[tuple[Array, Budget]]:
        for part in parts:
            found = part.read(solved)
            shaped = found.reshape(count, len(kept), -1)
            if part.names:
                names[part.kind] += part.names
                values[part.kind].append(shaped)
            changes = part.read(fine) - found[paired]
            yield shaped, weights.budget(shaped, every).with_changes(changes)

    summaries = summarise(evaluated(), draws, scores, posterior.prior.support, request.level)
    for part, columns in zip(parts, summaries, strict=True):
        pieces[part.kind].append(columns | ({"truth": part.read(true)[0]} if true else {}))
    joined = {
        kind: {key: np.concatenate([each[key] for each in found]) for key in found[0]}
        for kind, found in pieces.items()
    }
    drawn = {kind: np.concatenate(found, axis=-1) for kind, found in values.items()}
    imbalance = _imbalance(solved)
    warnings = [f"Not predicted: {why}. Mend predictions.functions." for why in failures.values()]
    if imbalance > WORST_BALANCE:
        warnings.append(
            f"At some draws the water balance is out by {imbalance:.0%}: the contrast in "
            "permeability is so great that rounding spoils the discharges. Narrow the prior."
        )
    inflow, outflow = (side.mean(axis=0) for side in solved.balance())
    return Predictions(joined, dict(names), drawn, kept, inflow, outflow, imbalance, warnings)


def _imbalance(solved: Solved) -> float:
    inflow, outflow = (side.sum(axis=1) for side in solved.balance())
    return float(np.max(np.abs(inflow - outflow) / (np.maximum(inflow, outflow) + 1e-300)))
