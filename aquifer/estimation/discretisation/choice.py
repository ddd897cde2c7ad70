"""A run chooses the solver's nodes from the noise, before any sampling.

A few Gauss-Newton fits stand in for draws from the posterior. At each, a finer solver changes the
predictions by some e. Two things must then be small: e beside the noise, and beside the posterior's
sd, the shift that e makes in theta,

    (P + J' W J)^-1 J' W e,

where P is the prior's precision, J is the Jacobian, and W has the noise's precisions. Until both
are small, nodes are added. The two J must be the very same: where the data are precise, a slight
difference between them would make the shift seem many times larger than it is.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.solves.ledger import allowance, solves_left, unless_out
from aquifer.base import Array, InputError
from aquifer.estimation.discretisation.checks import HIGHEST_HEAD_ERROR, HIGHEST_SHIFT
from aquifer.forward.model import Model, linearise, predict_or_nan
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Job
from aquifer.sampling.surrogate.training import MOST_SURROGATE_UNKNOWNS
from aquifer.sampling.target import Guess

# We aim below the errors that a run would warn of. Its own check is at other draws, and its means
# are so accurate that a smaller shift is worth having.
HEAD_ERROR, SHIFT = 0.6 * HIGHEST_HEAD_ERROR, 0.4 * HIGHEST_SHIFT
# A quick fit misses the data by more than the posterior's draws do, and its field is smoother. So
# if the noise is unknown, the fit overstates it, and we allow for this factor.
NOISE_OVERSTATED = 2.0
LEAST_GROWTH, MOST_GROWTH = 1.3, 3.0  # Each round multiplies the nodes by a factor in this range.
ORDER = 2.5  # Errors fall roughly as this power of the number of well-placed nodes.
FITS = 4  # This many fits stand in for the posterior.
MOST_CHOSEN = 20_000  # The check then has 40,000 nodes, about as many as a user may ask for.


@dataclass(frozen=True)
class Chosen:
    """This holds the `model` that was chosen, and any `finer` one already built to check it."""

    model: Model
    finer: Model | None = None


def choose_nodes(posterior: Posterior, most: int, job: Job) -> Chosen:
    """Choose up to `most` nodes. The checkpoint keeps the choice, since the draws belong to it."""
    placement = posterior.forward.placement
    assert placement
    found = []

    def search() -> dict[str, Any]:
        with allowance(solves_left() / 5):
            found.append(unless_out(_search, posterior, most, job) or Chosen(posterior.forward))
        return (found[0].model.placement or placement).describe()

    stored = job.memo("choice", search)
    return found[0] if found else Chosen(placement.restored(stored))


def _search(posterior: Posterior, most: int, job: Job) -> Chosen:
    model, target = posterior.forward, posterior.target
    # A target has no guess if no theta can miss the data by much. The usual nodes will then do.
    if not target.guess or most < LEAST_GROWTH * model.resolution.nodes:
        return Chosen(model)
    job.progress("nodes", 0, 1)
    many = posterior.dimension > MOST_SURROGATE_UNKNOWNS
    model.build()
    guess = target.coarse().guess if target.coarse and many else target.guess
    fits = job.map_tasks(partial(_fit, posterior, guess), job.rng.spawn(FITS))

    finer = _built(model.finer(model.resolution.resolved_nodes))
    # If closer nodes cannot be placed or solved on, the last will serve, and the run checks them.
    with suppress(InputError, ArithmeticError), np.errstate(all="ignore"):
        for _ in range(6):
            excess, errors = _compare(posterior.with_model(model), finer, fits)
            room = most / model.resolution.nodes
            if not (model.placement and excess > 1) or room < LEAST_GROWTH:
                break
            growth = min(float(np.clip(excess ** (1 / ORDER), LEAST_GROWTH, MOST_GROWTH)), room)
            closer = model.placement.refined(finer, errors, growth)
            finer, model = job.map_tasks(_built, [closer.finer(), closer])
    job.progress("nodes", 1, 1)
    return Chosen(model, finer)


def _built(model: Model | None) -> Model:
    assert model  # A model that can place its nodes has a finer version.
    model.build()
    return model


def _fit(posterior: Posterior, guess: Guess, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a theta that fits, and the matrix that takes e to the shift, in posterior sds."""
    likelihood, theta = posterior.joint_likelihood, guess(rng)[0]
    prior_sd = posterior.joint_prior.draw(rng, 1000).std(axis=0)
    with np.errstate(all="ignore"):
        predicted, jacobian = linearise(posterior.forward, theta, prior_sd)
        weighted = likelihood.precision(likelihood.observed - predicted, theta)(jacobian)
        information, axes = np.linalg.eigh(np.nan_to_num(weighted @ jacobian.T))
    covariance = axes / (1 + np.abs(information)) @ axes.T
    return theta, covariance @ weighted / np.sqrt(np.diag(covariance))[:, None]


def _compare(
    posterior: Posterior, finer: Model, fits: list[tuple[Array, Array]]
) -> tuple[float, list[tuple[Array, Array]]]:
    """Compare the posterior's model with a finer one, at the fits that `_fit` gave.

    Return the larger of the two errors over what is allowed of it, which is NaN if every solve
    fails; and for each fit, theta and W e, which is the gradient of the squared error.
    """
    worst, shifts, errors = [], [], []
    for theta, to_shift in fits:
        scales = posterior.joint_likelihood.scales(theta)
        e = predict_or_nan(finer, theta) - predict_or_nan(posterior.forward, theta)
        if np.isfinite(shift := to_shift @ e).all():
            shifts.append(shift)
            worst.append(np.max((e / scales) ** 2))
            errors.append((theta, e / scales**2))
    if not worst:
        return np.nan, []
    # On a curved ridge each fit has its own shift, and most of that cancels over the posterior.
    scatter = np.std(shifts, axis=0) / np.sqrt(max(len(shifts) - 1, 1))
    shift = np.max(np.abs(np.mean(shifts, axis=0)) - 2 * scatter)
    allowed = HEAD_ERROR / (NOISE_OVERSTATED if posterior.joint_likelihood.unknowns else 1)
    return max(np.sqrt(np.mean(worst)) / allowed, shift / SHIFT), errors
