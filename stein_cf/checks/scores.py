"""This checks whether the scores belong to the draws, and to their log density."""

import numpy as np
from scipy.spatial.distance import cdist

from stein_cf.base import Array, Caveat, Rows
from stein_cf.boundary import gentle, plateau
from stein_cf.draws import Draws, evenly_spaced
from stein_cf.stderr import average
from stein_cf.stein import SteinPoints, stein_points, whiten

# This limit is in standard errors. The statistics are skewed, so a lower one would cry wolf.
HIGHEST_MISFIT = 6
FEWEST_CHECKED = 30  # The checks need this many distinct draws.
MOST_PAIRED = 1500  # The log densities of at most this many distinct draws are compared.
# With fewer draws for each axis, the pattern of a mistake could be fitted by chance.
DRAWS_PER_AXIS = 15
# The next two are errors of slope, in log density per standard deviation.
LEAST_SLIP = 1e-4  # A smaller one may be rounding, and shifts a mean by as few standard deviations.
ROUGHEST = 0.03  # If Simpson's rule errs by more, its own error could pass for a slip.
# A slip must exceed the rule's error by this factor, and by one more for every five dimensions.
# On the tuning posteriors, correct scores reach about half of that.
CLEAR = 4


def identity_warnings(draws: Draws, names: list[str]) -> list[Caveat]:
    """Test Stein's identity for g = 1 and g = x: E[b] = 0 and E[a + b x] = 0, on each axis."""
    if len(draws.distinct) < FEWEST_CHECKED:
        return []
    points = stein_points(draws, gentle)
    mean, stderr = average(draws, np.column_stack([points.b, points.a + points.b * points.x]))
    # A chain that missed a tail gives a large mean and a small error at once. So the error is
    # taken to be no less than it would be under a Gaussian, for a chain that mixes as x does.
    least = average(draws, points.x)[1] * points.a.mean(axis=0)
    misfit = np.abs(mean) / np.maximum(stderr, np.r_[least, np.sqrt(2) * least] + 1e-3)
    if misfit.max() <= HIGHEST_MISFIT:
        return []
    worst = int(np.argmax(misfit)) % len(draws.moving)
    # With no bounds, the covariance of x and its score is -1.
    if np.mean(points.b[:, worst] * points.x[:, worst]) > 0.5 * np.mean(points.a[:, worst]):
        advice = "The sign looks wrong: pass the gradient of the log density, not of its negative."
    else:
        advice = (
            "Check that the score is the gradient of the whole log posterior, prior included; "
            "that no bound is left out of `bounds`; and that the chains have converged."
        )
    text = (
        f"The scores do not fit the draws: Stein's identity fails by {misfit.max():.0f} standard "
        f"errors in {names[draws.moving[worst]]}, so control functionals cannot be trusted. "
    )
    return [Caveat(text + advice, "stein-identity")]


def gradient_warnings(draws: Draws, log_density: Array, names: list[str]) -> list[Caveat]:
    """Check that between neighbouring draws, the log density rises by the integral of the score.

    Simpson's rule gives that as  (s(x) + 4 s(m) + s(x')) . (x' - x) / 6,  with m the midpoint.
    A missing Jacobian or prior adds about c_i + e_i x_i to the score's component i, so we look for
    that pattern in what is left. With no sampling error to contend with, this finds slips that are
    far too small for Stein's identity.
    """
    rows = evenly_spaced(draws.distinct, MOST_PAIRED)
    x = draws.x[np.ix_(rows, draws.moving)]
    count, dimension = x.shape
    if count < FEWEST_CHECKED + DRAWS_PER_AXIS * dimension or not np.ptp(x, axis=0).all():
        return []
    score = draws.score[np.ix_(rows, draws.moving)] * x.std(axis=0)
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    white = whiten(SteinPoints(x, np.ones_like(x), score), np.arange(dimension)).x
    start, end = _neighbours(white)
    step = x[end] - x[start]
    length = np.linalg.norm(white[end] - white[start], axis=1) + 1e-12

    # With q the score's quadratic part, s(m) = (s(x) + s(x')) / 2 - q(x' - x) / 4.
    slope = (score[start] + score[end]) / 2 - _quadratic_part(x, score, step) / 6
    miss = log_density[rows[end]] - log_density[rows[start]] - np.sum(slope * step, axis=1)
    pattern = np.column_stack([step, step * (x[start] + x[end]) / 2])
    # The rule's own error grows fast with the step, so long steps count for little.
    weight = 1 / (length * np.maximum(length / np.median(length), 1) ** 3)
    slip = _robust_fit(pattern * weight[:, None], miss * weight)
    explained = np.median(np.abs(pattern @ slip) * weight)
    unexplained = np.median(np.abs(miss - pattern @ slip) * weight)
    if explained < max((CLEAR + dimension / 5) * unexplained, LEAST_SLIP) or unexplained > ROUGHEST:
        return []
    worst = names[draws.moving[np.argmax(np.abs(slip)) % dimension]]
    text = (
        f"The scores are not the gradient of the log density: they differ most in {worst}. Check "
        "that both include the whole prior, and the Jacobian of any transformed parameter, and "
        "that both are for the coordinates of x."
    )
    return [Caveat(text, "gradient")]


def plateau_warnings(draws: Draws) -> list[Caveat]:
    """Warn of draws on the plateau's slope, where b is huge.

    The paper's own draws never went there.
    """
    factor = plateau(draws.x, draws.lower, draws.upper, draws.x.std(axis=0) + 1e-300)[0]
    if not (count := np.count_nonzero(factor[:, 0] < 1 - 1e-6)):
        return []
    text = (
        f"{count} of the {len(draws.x)} draws lie near a bound, on the steep slope of the boundary "
        'function "plateau". That can make the estimate far worse than Monte Carlo\'s. Use '
        'boundary="product", or the default.'
    )
    return [Caveat(text, "plateau")]


def _robust_fit(design: Array, values: Array) -> Array:
    """Fit by least squares, in which a row counts for less each time that it is missed by far."""
    weight = np.ones(len(values))
    for _ in range(4):
        coefficients = np.linalg.lstsq(design * weight[:, None], values * weight)[0]
        residual = np.abs(values - design @ coefficients) * weight
        weight /= np.hypot(1, residual / (3 * np.median(residual) + 1e-100))
    return np.asarray(coefficients, float)


def _neighbours(x: Array) -> tuple[Rows, Rows]:
    """Pair each point with its nearest neighbour, and list no pair twice."""
    distance = cdist(x, x, "sqeuclidean")
    np.fill_diagonal(distance, np.inf)
    ends = np.column_stack([np.arange(len(x)), distance.argmin(axis=1)])
    start, end = np.unique(np.sort(ends, axis=1), axis=0).T
    return start, end


def _quadratic_part(x: Array, score: Array, step: Array) -> Array:
    """Return the quadratic part of a least-squares fit to the scores, at each `step`."""
    i, j = np.triu_indices(x.shape[1])
    # The draws are too few for all the products, so we fit only the squares.
    if 2 * len(i) > len(x):
        i = j = np.arange(x.shape[1])
    design = np.column_stack([x[:, i] * x[:, j], x, np.ones(len(x))])
    return step[:, i] * step[:, j] @ np.linalg.lstsq(design, score)[0][: len(i)]
