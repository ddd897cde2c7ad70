"""`auto` blends many control functionals, by how well each predicts draws that it has not seen.

Prediction alone is not enough. If the chains miss an arm of the posterior, the draws that are left
out miss it too. A flexible fit then predicts them perfectly, but it lets Stein's identity leak into
the arm, and settles on a wrong mean. A stiff fit cannot do that. So, as in Lepskii's (1990) method,
a fit also loses weight if it contradicts a stiffer one.

Where the scores show that the chains stopped short of an edge, we ask for more. A quadratic
polynomial extrapolates well over such a gap, so every fit must then stay close to that one.
"""

from collections.abc import Sequence

import numpy as np

from stein_cf.base import Array
from stein_cf.draws import Draws
from stein_cf.fits.candidates import Candidates
from stein_cf.fits.options import Options, Outcome
from stein_cf.fits.validation import Refits
from stein_cf.stderr import average, effective_draws

# A candidate's weight falls as these powers. They were set on the tuning posteriors and the suite
# of benchmark_stein.py, and on MALA's chains for the groundwater problem.
POWERS = {"loss": 6, "movement": 2.5, "leaning": 5.5, "contradiction": 5, "straying": 5}
# A quadratic whose loss is this many times the best fit's is too poor to hold the others to.
OUTCLASSED = 20
# A fit is stiff if its inflation (see `Refits`) is below this. The others are held to such fits.
STIFF = 1.5
# The next two are gaps from a stiff fit, in that fit's errors.
TOLERATED = 5  # One sound sample in twenty reaches this.
# No sound sample reached this. If the fit that predicts best does, the chains missed something.
LEAKING = 12
# A fit's bias is taken off by two estimates of it. They are noisy, so each counts only in part.
SHARE_ONE_OUT = 0.8
SHARE_JACKKNIFE = 0.25
# Leave-one-out needs this many axes. With fewer, its miss at one outlying draw dominates it.
FEWEST_AXES = 9
# The best of many candidates reaches this share of Monte Carlo's loss by luck.
WORTHWHILE_LOSS_RATIO = 0.9


def auto(draws: Draws, options: Options) -> Outcome:
    """Blend all the candidates, separately for each integrand."""
    candidates, plain_error = Candidates(draws, options), average(draws, draws.f)[1]
    fits = list(candidates)
    gaps = _gaps(fits, plain_error)
    losses = np.array([fit.loss for fit in fits])
    strayed = np.ones(gaps.shape)
    if options.missed > 0:
        anchor = candidates.quadratic
        away = np.array([fit.mean - anchor.mean for fit in fits])
        outclassed = np.minimum(anchor.loss / (OUTCLASSED * losses.min(axis=0)), 1e6)
        heed = options.missed / (1 + outclassed**3)
        strayed = (1 + (away / (anchor.jackknife + 1e-6 * plain_error)) ** 4) ** heed
    leaking = np.take_along_axis(gaps, losses.argmin(axis=0)[None], axis=0)[0] > LEAKING
    # Where they leak, flexible fits count as wholly contradicted.
    flexible = np.array([[fit.inflation >= STIFF] for fit in fits])
    weights = _weights(fits, np.where(leaking & flexible, np.inf, gaps), strayed)

    def blended(values: Sequence[Array]) -> Array:
        return np.einsum("ci,c...i->...i", weights, np.array(values))

    blend = Refits(
        mean=blended([fit.mean for fit in fits]),
        of_core=blended([fit.of_core for fit in fits]),
        of_folds=blended([fit.of_folds for fit in fits]),
        held_out=blended([fit.held_out for fit in fits]),
        inflation=np.nan,
        one_out=blended([fit.one_out + np.zeros_like(fit.mean) for fit in fits]),
    )
    spread = blended([(fit.mean - blend.mean) ** 2 for fit in fits])
    return Outcome(
        mean=blend.mean + _correction(blend, len(draws.moving)),
        variance=_variance(blend, spread, draws),
        unhelped=losses.min(axis=0) > WORTHWHILE_LOSS_RATIO * fits[0].loss,
        leaking=leaking,
    )


def _variance(blend: Refits, spread: Array, draws: Draws) -> Array:
    """Return the blend's mean square error. The `spread` is the variance among its candidates.

    If the errors of its predictions are nearly Gaussian, the jackknife tells the whole story, and
    even overstates it a little (Efron and Stein, 1981). If a few of them stand out, the error comes
    from the tails, and the other signs of it count for more. The factors were set as `POWERS` were.
    """
    # For Gaussian errors, the sd is 1.25 times the mean absolute error.
    tails = np.clip(blend.held_out.std(axis=0) / (1.25 * blend.loss), 1, 1.8)
    signs = 1.35**2 * spread
    if len(draws.moving) < FEWEST_AXES:
        # Here `_correction` leaves most of the bias, and a tiny error can be nearly all bias.
        signs += 0.22**2 * (blend.bias**2 + blend.one_out**2)
        signs += (0.15 * (blend.of_core - blend.mean)) ** 2
    # Chains that are worth few draws have seen little of the tails, and so show fewer such signs.
    unseen = 40 / effective_draws(draws, draws.x[:, draws.moving]).min()
    return ((0.82 * blend.jackknife) ** 2 + tails**4 * signs) * (1 + unseen)


def _correction(fit: Refits, dimension: int) -> Array:
    """Return the correction for a fit's bias.

    It is damped if it is noisy, and cut short if it is wild.
    """
    one_out = fit.one_out if dimension >= FEWEST_AXES else 0
    size = np.clip((SHARE_ONE_OUT * one_out - SHARE_JACKKNIFE * fit.bias) / fit.jackknife, -3, 3)
    # This is one half when the bias is half the jackknife's error.
    credence = size**2 / (size**2 + 1 / 4)
    return credence * size * fit.jackknife


def _gaps(fits: Sequence[Refits], plain_error: Array) -> Array:
    """Return each candidate's widest gap from a stiffer fit, in that fit's errors, for each
    integrand.

    The first of the `fits` is Monte Carlo, which has the `plain_error`.
    """
    means = np.array([fit.mean for fit in fits])
    inflation = np.array([fit.inflation for fit in fits])
    # If chains mix so slowly that Monte Carlo's jackknife falls short, so do the others.
    shortfall = np.maximum(plain_error / fits[0].jackknife, 1)
    rounding = 1e-6 * plain_error  # Even exact fits differ by this much.
    gaps = np.zeros_like(means)
    for fit in fits:
        if fit.inflation < STIFF:
            looser = inflation > fit.inflation + 1e-9
            gap = np.abs(means[looser] - fit.mean) / (shortfall * fit.movement + rounding)
            gaps[looser] = np.maximum(gaps[looser], gap)
    return gaps


def _weights(fits: Sequence[Refits], gaps: Array, strayed: Array) -> Array:
    """Return the weight of each candidate, for each integrand."""
    faults = {
        "loss": np.array([fit.loss for fit in fits]),
        "movement": np.array([fit.movement for fit in fits]),
        "leaning": np.array([1 + (2 * fit.lean / fit.loss) ** 2 for fit in fits]),
        "contradiction": 1 + (np.minimum(gaps, 1e6) / TOLERATED) ** 4,
        "straying": strayed,
    }
    logs = -sum(power * np.log(faults[name]) for name, power in POWERS.items())
    weights = np.exp(logs - np.max(logs, axis=0))
    return weights / weights.sum(axis=0)
