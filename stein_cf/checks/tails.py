"""This checks whether a mean rests on a few extreme draws, or on draws that were never made.

A tail has the index k if the chance of exceeding t falls as t^(-1/k). From k = 1/2 on there is no
variance, and so no standard error.
"""

import numpy as np

from stein_cf.base import Array, Caveat, Mask, flagged, listed
from stein_cf.boundary import gentle
from stein_cf.draws import Draws
from stein_cf.stderr import effective_draws
from stein_cf.stein import stein_points

FEWEST_FOR_TAILS = 200  # Fewer distinct draws than this have no tail to speak of.
# These are limits on the index. Within reach of the draws a light tail can look heavy: the fourth
# power of a normal shows 0.55. So the lower limit applies only where the scores show that the
# density is flat.
HEAVY = 0.75
HEAVY_IF_FLAT = 0.4
# A density is flat if it falls more slowly than this power of the distance.
FLAT_DENSITY_POWER = 5.3
# A tail has ended if its last quarter shows no more than this index, in so many effective draws. If
# its index were 0.75, that would happen once in 400 times.
ENDING, FEWEST_AT_END = 0.25, 10
HEAVY_SCORE = 0.6
HEAVY_WEIGHTS = 0.5
FEWEST_HITS = 5  # A mostly constant integrand must take another value in this many effective draws.
FEWEST_WEIGHTED = 30  # Importance weights must have this effective number, by Kish's formula.


def tail_index(sizes: Array) -> Array:
    """Return Hill's (1975) estimate of k for each column, minus its standard error."""
    count = _tail_length(len(sizes))
    largest = np.partition(sizes, -count - 1, axis=0)[-count - 1 :]
    ratios = np.divide(largest[1:], largest[0], out=np.ones_like(largest[1:]), where=largest[0] > 0)
    return np.log(ratios).mean(axis=0) * (1 - 1 / np.sqrt(count))


def integrand_warnings(draws: Draws, names: list[str], *, use_scores: bool) -> list[Caveat]:
    """Name the integrands whose tails are too heavy."""
    if len(draws.distinct) < FEWEST_FOR_TAILS:
        return []
    sizes = draws.weight[:, None] * np.abs(draws.f - np.median(draws.f, axis=0))
    index = tail_index(sizes)
    heavy = index > HEAVY
    for column in np.flatnonzero((index > HEAVY_IF_FLAT) & ~heavy) if use_scores else ():
        heavy[column] = _is_flat_at_extremes(draws, sizes[:, column])
    for column in np.flatnonzero(heavy):
        heavy[column] = not _is_seen_to_end(draws, sizes[:, column])
    if not (chosen := flagged(names, heavy)):
        return []
    text = (
        f"The tails of {listed(chosen)} are so heavy that the mean rests on draws too rare to have "
        "been seen, and its error means little. "
        + _advice(draws, "Estimate something bounded, or a logarithm.")
    )
    return [Caveat(text, "heavy-tails", chosen)]


def score_warnings(draws: Draws, names: list[str]) -> list[Caveat]:
    """Warn of scores with heavy tails.

    Every control variate contains the score, and has its tails.
    """
    if len(draws.distinct) < FEWEST_FOR_TAILS:
        return []
    b = stein_points(draws, gentle).b
    index = tail_index((draws.weight[:, None] * np.abs(b - np.median(b, axis=0)))[draws.distinct])
    if not (chosen := flagged([names[axis] for axis in draws.moving], index > HEAVY_SCORE)):
        return []
    text = (
        f"The score of {listed(chosen)} has such heavy tails that the errors mean little. "
        + _advice(
            draws,
            "If it grows towards a bound, give that in `bounds`; if in a funnel, write the model "
            "non-centred.",
        )
    )
    return [Caveat(text, "heavy-scores")]


def weight_warnings(draws: Draws) -> list[Caveat]:
    """Warn if a few importance weights outweigh the rest."""
    if not np.ptp(draws.weight):
        return []
    worth = len(draws.x) / np.mean(draws.weight**2)
    if worth >= FEWEST_WEIGHTED and tail_index(draws.weight[:, None])[0] <= HEAVY_WEIGHTS:
        return []
    text = (
        f"The importance weights are too uneven to trust: the {len(draws.x)} draws are worth at "
        f"most {worth:.0f}. Draw from something nearer the target, and with heavier tails."
    )
    return [Caveat(text, "uneven-weights")]


def rare_events(draws: Draws) -> Mask:
    """Mark each integrand that is an indicator, and is hardly ever hit, or hardly ever missed."""
    usual = np.median(draws.f, axis=0)
    is_hit = draws.f != usual
    rare = np.isin(usual, (0, 1)) & (is_hit.mean(axis=0) < 1 / 4)
    if rare.any():
        hits = is_hit[:, rare]
        rare[rare] = hits.mean(axis=0) * effective_draws(draws, hits) < FEWEST_HITS
    return rare


def rare_event_warnings(draws: Draws, names: list[str]) -> list[Caveat]:
    """Warn of the `rare_events`, which have no error to measure."""
    rare = rare_events(draws)
    if not (chosen := flagged(names, rare)):
        return []
    is_seen = np.ptp(draws.f[:, rare], axis=0).any()
    # An event that n independent draws meet h times has, at 95%, a chance below (3 + 2 h) / n.
    chance = min((3 + 2 * FEWEST_HITS * is_seen) / effective_draws(draws, draws.x).min(), 1)
    text = (
        f"{listed(chosen)} took one value in all the draws, or nearly all, so the error means "
        f"nothing. An event with a chance of up to {chance:.1g} could look so. Make more draws."
    )
    return [Caveat(text, "rare-event", chosen)]


def _advice(draws: Draws, without_weights: str) -> str:
    """Return the cure for a heavy tail. Uneven weights give one even to a bounded integrand."""
    if np.ptp(draws.weight):
        return "Draw from a density nearer the target, so that the weights are more even."
    return without_weights


def _is_seen_to_end(draws: Draws, sizes: Array) -> bool:
    """Tell whether the draws reach the end of a tail.

    A small peak far out also looks like a heavy tail, but its furthest draws lie close together.

    So do those of one excursion of a chain, which say nothing of how far the next might go.
    """
    count = _tail_length(len(draws.distinct)) // 4
    if count < FEWEST_AT_END:
        return False
    largest = np.sort(sizes[draws.distinct])[-count - 1 :]
    if not largest[0] > 0 or np.log(largest[1:] / largest[0]).mean() > ENDING:
        return False
    beyond = sizes[:, None] > largest[0]
    return bool(beyond.mean() * effective_draws(draws, beyond)[0] >= FEWEST_AT_END)


def _is_flat_at_extremes(draws: Draws, sizes: Array) -> bool:
    """Tell whether the density is flat at the most extreme draws.

    Where it falls as a power p of the distance from the centre m, -(x - m) . s is p.

    Each of the other d - 1 directions adds 1 on average, by Stein's identity, and some noise. So
    the one axis on which the extreme draws lie furthest out is also tried alone.
    """
    rows = draws.distinct[np.argsort(sizes[draws.distinct])[-_tail_length(len(sizes)) // 2 :]]
    x = draws.x[:, draws.moving]
    offsets = x[rows] - np.median(x, axis=0)
    powers = -offsets * draws.score[np.ix_(rows, draws.moving)]
    furthest = np.argmax(np.median(np.abs(offsets), axis=0) / x.std(axis=0))
    if np.isfinite((draws.upper - draws.lower)[draws.moving[furthest]]):
        return False  # However flat it is, the tail ends at the bound.
    both = np.column_stack([powers.sum(axis=1) - (x.shape[1] - 1), powers[:, furthest]])
    return bool(
        np.min(both.mean(axis=0) + 4 * both.std(axis=0) / np.sqrt(len(rows))) < FLAT_DENSITY_POWER
    )


def _tail_length(count: int) -> int:
    """Return how many draws count as a tail: a twentieth of up to 1000, and a smaller share of
    more.
    """
    return max(int(min(count / 20, 1.6 * np.sqrt(count))), 1)
