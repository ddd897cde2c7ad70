"""This is the ensemble smoother with multiple data assimilation (Emerick and Reynolds, 2013).

The members start as draws from the prior. At each assimilation the model is solved for them all,
and each member u, with the predictions g, takes a Kalman step:

    u += C_ug (C_gg + a C)^-1 (observed + sqrt(a) noise - g).

C is the noise's covariance, and the others are the ensemble's. The inflations a have reciprocals
that sum to 1, so the data count once in all. For a linear model, Gaussian priors and very many
members, the result follows the posterior. Otherwise it is an approximation.
"""

from functools import partial

import numpy as np
from scipy.optimize import brentq

from aquifer.base import Array, InputError
from aquifer.forward.model import Model, predict_or_nan
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.priors.base import Distribution
from aquifer.sampling.chains import Job
from aquifer.sampling.unbounded import Unbounded

ASSIMILATIONS = 5
# A member whose misfit is this many times the median's has failed, as when a dry cell prints 1e30.
WILD_MISFIT = 100
NOISE_CANDIDATES = 50  # A member takes the noise's own unknowns from among this many prior draws.


def smooth(
    model: Model,
    prior: Distribution,
    likelihood: Likelihood,
    free: Unbounded,
    solves: int,
    job: Job,
) -> tuple[list[tuple[Array, Array]], int]:
    """Return each ensemble in turn, as its members and their predictions, and the failed solves.

    The steps are in the coordinates `free`, so no member leaves the prior's bounds. Meanwhile, any
    unknown of the noise is held at a typical value.
    """
    rng, count = job.rng, solves // (ASSIMILATIONS + 1)
    members, typical = prior.draw(rng, count), prior.typical
    weigh = likelihood.precision(likelihood.scales(typical), typical)
    ensembles, failures = [], 0
    for number in range(ASSIMILATIONS + 1):
        job.progress("ensemble smoother", number, ASSIMILATIONS + 1)
        with np.errstate(all="ignore"):
            predicted = np.array(job.map_tasks(partial(predict_or_nan, model), members))
            misfits = likelihood.observed - predicted
            sizes = np.sum(weigh(misfits) * misfits, axis=1)
        sound = np.flatnonzero(np.isfinite(sizes))
        if len(sound) < 3:
            raise InputError(
                f"the model failed for {count - len(sound)} of the ensemble's {count} members; "
                "narrow the prior"
            )
        sound = sound[sizes[sound] <= WILD_MISFIT**2 * (np.median(sizes[sound]) + 1)]
        failures += count - len(sound)
        ensembles.append((members[sound], predicted[sound]))
        if number == ASSIMILATIONS:
            break

        # With the departures U and G from the ensemble's means, and W = C^-1, the same step is
        # U' (G W G' + a I)^-1 G W misfit. That system is only as large as the ensemble.
        u = free.coordinates(members)
        spreads = [each[sound] - each[sound].mean(axis=0) for each in (u, predicted)]
        of_u, of_g = (each / np.sqrt(len(sound) - 1) for each in spreads)
        system = weigh(of_g) @ of_g.T
        if number == 0:
            inflations = _inflations(np.trace(system) / min(of_g.shape))
        inflation = inflations[number]
        gain = weigh(of_g).T @ np.linalg.solve(system + inflation * np.eye(len(sound)), of_u)
        # A copy of a sound member replaces each that failed. Fresh noise then parts the two.
        kept = np.r_[sound, rng.choice(sound, count - len(sound))]
        noise = likelihood.gaussian_errors(rng.standard_normal(predicted.shape), typical)
        members = free.point(u[kept] + (misfits[kept] + np.sqrt(inflation) * noise) @ gain)
    job.progress("ensemble smoother", ASSIMILATIONS + 1, ASSIMILATIONS + 1)
    if len(likelihood.entries):
        for member, outputs in zip(*ensembles[-1], strict=True):
            _draw_noise(member, outputs, prior, likelihood, rng)
    return ensembles, failures


def _inflations(spread: float) -> Array:
    """Return inflations that fall geometrically (Rafiee and Reynolds, 2017).

    The first is the mean square of the predictions' `spread`, in sds of the noise. That keeps the
    first step short.
    """
    first, powers = max(spread, 1.01 * ASSIMILATIONS), np.arange(ASSIMILATIONS)
    growth = brentq(lambda ratio: np.sum(ratio**powers) - first, 1, first ** (1 / powers[-1]))
    return first / growth**powers


def _draw_noise(
    member: Array,
    outputs: Array,
    prior: Distribution,
    likelihood: Likelihood,
    rng: np.random.Generator,
) -> None:
    """Give a member new values for the noise's unknowns, in proportion to their likelihood."""
    candidates = np.tile(member, (NOISE_CANDIDATES, 1))
    candidates[:, likelihood.entries] = prior.draw(rng, NOISE_CANDIDATES)[:, likelihood.entries]
    values = likelihood(np.tile(outputs, (NOISE_CANDIDATES, 1)), candidates)
    # The largest of log weights plus Gumbel noise is a draw in proportion to the weights.
    member[:] = candidates[
        np.argmax(np.nan_to_num(values, nan=-np.inf) + rng.gumbel(size=len(values)))
    ]
