"""Bridge sampling (Meng and Wong, 1996) finds the integral Z of a density p from its draws.

Take a proposal q whose integral is 1. For any function h,

    Z = E_q[p h] / E_p[q h].

The best is h = 1 / (s p + (1 - s) Z q), where s is p's share of the effective draws. Both averages
are then of bounded terms, whichever density has the heavier tails. The proposal is fitted to the
first half of each chain, and the averages use the second (Gronau and others, 2017).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky
from scipy.optimize import brentq
from scipy.special import expit

import stein_cf
from aquifer._support.solves.ledger import unless_out
from aquifer._support.workers import ParallelMap, in_batches
from aquifer.assessment.annealing import Annealing, as_followed, steps_for
from aquifer.base import Array, InputError
from aquifer.sampling.adaptation import covariance_factor, matched_factor
from aquifer.sampling.kernels.hmc import Tuned
from aquifer.sampling.surrogate.mixture import Mixture, fit_weighted, normalise_weights
from aquifer.sampling.target import Target
from aquifer.sampling.unbounded import Unbounded
from stein_cf.stderr import mean_and_stderr

# Student t proposals with these degrees of freedom are tried. The last is a Gaussian.
PROPOSAL_DEGREES = (5.0, 30.0, 1e6)
COMPONENTS = (3, 16)  # Mixtures with up to these numbers of components are tried.
MOST_FITTED = 2000  # A mixture is fitted to at most this many draws.
MOST_MIXED = 30  # In more dimensions than this, those draws are too few for a mixture.
# No choice of prior turns on a smaller error in log Z, so no effort is spent below it.
SMALL_EVIDENCE_ERROR = 0.01
# In more dimensions than this, a control functional finds nothing that q has not.
MOST_CONTROLLED = 8
ANNEALED_ERROR = 0.25  # Annealing seldom gives an error in log Z much below this.
# If fewer draws than this bear the estimate, its error bar is itself too uncertain.
FEWEST_BRIDGING = 15
LEAST_EVIDENCE_ERROR = 1e-6  # We never claim an error in log Z below this.
BRIDGE_TASKS = 4


@dataclass(frozen=True)
class LogIntegral:
    """This is an estimate of log Z.

    `bridging` counts the draws that bear it, on the side that has fewer.
    """

    value: float
    stderr: float
    bridging: float
    solves: int


def log_integral(
    target: Target,
    draws: Array,
    log_density: Array,
    scores: Array,
    count: int,
    rng: np.random.Generator,
    map_tasks: ParallelMap,
    tuned: Tuned | None = None,
    evaluations: float = 0,
) -> LogIntegral | None:
    """Estimate log Z from (chains, draws, d) draws, and `count` more evaluations of the target.

    The `scores` may be empty. If the error is large, we anneal, using this many `evaluations` of
    the density that HMC was `tuned` on. Return None if the chains hardly moved, or if the density
    fails wherever the proposal goes.
    """
    half = draws.shape[1] // 2
    if not np.ptp(draws[:, :half], axis=1).max(axis=0).all():
        return None
    free = Unbounded(target, draws.std(axis=(0, 1)))
    u = free.coordinates(draws)
    log_p, scores = free.carried(u, log_density, scores)
    held_out = u[:, half:].reshape(-1, u.shape[-1])
    try:
        candidates = _proposals(u[:, :half], scores[:, :half], rng)
    except np.linalg.LinAlgError:
        return None
    sample = held_out[:: len(held_out) // MOST_FITTED + 1]
    proposal = max(candidates, key=lambda each: _log_q(each, sample).mean())

    new = proposal.draw(rng, count)
    found = in_batches(map_tasks, target.value, free.point(new), -(-count // BRIDGE_TASKS))
    # These are log(p / q), at the draws from q and at those from p.
    at_q = found + free.log_slope(new).sum(axis=1) - _log_q(proposal, new)
    at_p = log_p[:, half:] - _log_q(proposal, held_out).reshape(len(u), -1)
    if not np.isfinite(at_q).any():
        return None
    direct = _estimate(at_q, at_p, count, (u[:, half:], scores[:, half:]))
    if not (tuned and (direct.stderr > ANNEALED_ERROR or direct.bridging < FEWEST_BRIDGING)):
        return direct

    if not (steps := steps_for(tuned, evaluations)):
        return direct
    if tuned.coordinates:
        try:
            candidates = _proposals(*as_followed(free, tuned, u[:, :half]), rng)
        except np.linalg.LinAlgError:
            return direct
    # This is the proposal whose shape was matched to the scores.
    gaussian = candidates[len(PROPOSAL_DEGREES)]
    annealing = Annealing(free, gaussian.centres[0], gaussian.factors[0], tuned)
    works = unless_out(annealing.works, u[:, half:], log_p[:, half:], steps, rng, map_tasks)
    if works is None:
        return direct
    forwards, back, solves = works
    return _estimate(forwards, back[None], count + solves, None)


def _estimate(
    at_q: Array, at_p: Array, solves: int, scored: tuple[Array, Array] | None
) -> LogIntegral:
    """Estimate log Z from log(p / q) at draws of q and of p.

    The latter may come with their scores.
    """
    value, of_q, of_p = _bridge(at_q, at_p)
    mean, error = (each[0] for each in mean_and_stderr(of_p[..., None]))
    bridging = min(normalise_weights(np.log(of_q + 1e-300))[1], mean**2 / (error**2 + 1e-300))
    if (
        scored
        and error > SMALL_EVIDENCE_ERROR * mean
        and 0 < scored[1].shape[-1] <= MOST_CONTROLLED
    ):
        better, error = _controlled(of_p, *scored, mean, error)
        value += np.log(mean / better)
    relative = error / mean, of_q.std(ddof=1) / of_q.mean() / np.sqrt(len(of_q))
    stderr = float(np.linalg.norm([*relative, LEAST_EVIDENCE_ERROR]))
    return LogIntegral(float(value), stderr, float(bridging), solves)


def _proposals(u: Array, scores: Array, rng: np.random.Generator) -> list[Mixture]:
    """Fit several proposals to (chains, draws, d) draws. The held-out draws will pick the best.

    With scores, the fit to a Gaussian is exact: its mean is that of u + covariance @ score.
    """
    points = u.reshape(-1, u.shape[-1])
    centre = points.mean(axis=0)
    factor = covariance_factor(np.diag(points.std(axis=0)), points[None], scores)
    shapes = [(centre, factor)]
    if scores.size:
        root = matched_factor(matched_factor(factor, u, scores), u, scores)
        covariance = root @ root.T
        matched = cholesky(covariance, lower=True)
        shapes += [(centre, matched), (centre + covariance @ scores.mean(axis=(0, 1)), matched)]
    mixtures = [Mixture(np.ones(1), mean[None], root[None]) for mean, root in shapes]
    if points.shape[1] <= MOST_MIXED:
        some = points[:: len(points) // MOST_FITTED + 1]
        mixtures += [fit_weighted(rng, some, np.zeros(len(some)), most) for most in COMPONENTS]
    return [replace(each, degrees=degrees) for each in mixtures for degrees in PROPOSAL_DEGREES]


def _log_q(proposal: Mixture, points: Array) -> Array:
    return proposal.log_density(points) + proposal.log_constant


def _bridge(at_q: Array, at_p: Array) -> tuple[float, Array, Array]:
    """Solve for the log Z at which p h and Z q h have equal averages.

    Return it with those terms.
    """
    centred = at_p - at_p.mean()
    error = mean_and_stderr(centred[..., None])[1][0]
    effective = np.clip(centred.var() / (error**2 + 1e-300), 1, at_p.size)
    share = effective / (effective + len(at_q))
    odds = np.log(effective / len(at_q))

    def terms(log_z: float) -> tuple[Array, Array]:
        return expit(at_q - log_z + odds) / share, expit(log_z - at_p - odds) / (1 - share)

    def gap(log_z: float) -> float:
        of_q, of_p = terms(log_z)
        return float(of_q.mean() - of_p.mean())

    ends = [at_q.max(), at_p.min(), at_p.max()]
    value = brentq(gap, min(ends) - 50, max(ends) + 50)
    of_q, of_p = terms(value)
    return value, of_q + 1e-100, of_p + 1e-100


def _controlled(
    terms: Array, u: Array, scores: Array, mean: float, error: float
) -> tuple[float, float]:
    """Return the terms' mean and its error by a control functional, if that beats the
    given ones.
    """
    try:
        found = stein_cf.estimate(terms, u, scores)
    except InputError:
        return mean, error
    better = found.mean > 0 and found.stderr < error
    return (float(found.mean), float(found.stderr)) if better else (mean, error)
