"""This finds the share of a prediction's variance that would be left, once something is measured.

If we were to measure y = h + noise, the variance of f that we expect to be left with is

    E[ Var(f | y) ] = E[ (f - E[f | y])^2 ].

That is the mean squared residual of the best regression of f on y. So we simulate y at each draw,
and regress (Strong, Oakley, Brennan and Breeze, 2015). No posterior is sampled again.

A straight line gives the usual answer for a Gaussian, 1 - Cov(f, h)^2 / Var(f) Var(y). We add kinks
to the line, so that the answer also holds for a posterior that is not Gaussian. Each draw is used
twice, with its noise and with minus its noise. The line's part then has no error from that noise.
"""

from typing import NamedTuple

import numpy as np

from aquifer.base import Array
from stein_cf.stderr import mean_and_stderr

KINKS = np.array([-1.3, -0.45, 0.45, 1.3])  # The line may bend at these sds from the mean.
FOLDS = 8
DRAWS_A_TERM = 25  # Each measurement gets its own kinks only if there are so many draws for each.
NUMBERS_AT_A_TIME = 2_000_000


class VarianceLeft(NamedTuple):
    """This holds each `share` that is left, its `stderr`, and the share that a `line` leaves."""

    share: Array
    stderr: Array
    line: Array


def variance_left(f: Array, h: Array, sd: Array | float, rng: np.random.Generator) -> VarianceLeft:
    """Return the share of the variance of f that is left after each of m sets of k measurements.

    `f` is (chains, draws), and `h` is (chains, draws, m, k). The noise has the sd `sd`, which may
    differ from draw to draw, as (chains, draws).
    """
    count, (sets, size) = f.size, h.shape[2:]
    z = np.linalg.qr(rng.standard_normal((count, size)))[0] * np.sqrt(count) if size < count else 0
    spread = np.broadcast_to(sd, f.shape).reshape(count, 1)
    noise = spread * z
    if spread.any():
        noise = noise * np.sqrt(np.mean(spread**2) / np.mean(noise**2, axis=0))
    signs = np.array([1, -1] if spread.any() else [1])
    target = np.repeat((f.ravel() - f.mean()) / f.std(), len(signs))

    terms, lines = np.empty((count, sets)), np.empty(sets)
    step = max(NUMBERS_AT_A_TIME // (len(target) * size * (len(KINKS) + 2)), 1)
    for first in range(0, sets, step):
        some = slice(first, first + step)
        exact = h[:, :, some].reshape(count, -1, size).swapaxes(0, 1)
        y = exact[:, :, None] + signs[:, None] * noise[:, None]
        y = _standardised(y.reshape(len(exact), len(target), size))
        straight, fitted = _squared_residuals(y, target)
        bent = y if size * DRAWS_A_TERM * len(KINKS) <= count else y[..., :0]
        if size > 1:
            bent = np.concatenate([bent, _standardised(fitted[..., None])], axis=-1)
        kinks = np.maximum(bent[..., None] - KINKS, 0).reshape(*y.shape[:2], -1)
        kinked = _squared_residuals(np.concatenate([y, kinks], axis=-1), target)[0]
        # The kinks can only help, so we keep the line wherever they seem not to.
        lines[some] = straight.mean(axis=1)
        best = np.where((kinked.mean(axis=1) < lines[some])[:, None], kinked, straight)
        terms[:, some] = best.reshape(len(y), count, -1).mean(axis=-1).T

    share = terms.mean(axis=0)
    influence = terms - share * target[:: len(signs), None] ** 2
    stderr = mean_and_stderr(influence.reshape(*f.shape, sets))[1]
    return VarianceLeft(np.minimum(share, 1), stderr, np.minimum(lines, 1))


def _standardised(y: Array) -> Array:
    """Give each column the mean 0 and the sd 1. One that varies only by rounding becomes 0."""
    mean, sd = y.mean(axis=1, keepdims=True), y.std(axis=1, keepdims=True)
    return (y - mean) / np.where(sd > 1e-11 * np.abs(mean) + 1e-300, sd, np.inf)


def _squared_residuals(columns: Array, target: Array) -> tuple[Array, Array]:
    """Regress the target on each of m designs, (m, n, p). Return the squares, and the fit.

    A fit flatters the draws that it has seen, and errs by as much the other way on draws that it
    has not. So we average the squares of the whole fit with those of a cross-validation.
    """
    design = np.concatenate([np.ones((*columns.shape[:2], 1)), columns], axis=-1)
    ends = 2 * (np.arange(FOLDS + 1) * len(target) // (2 * FOLDS))
    folds = list(map(slice, ends[:-1], [*ends[1:-1], None]))
    grams = np.array([design[:, rows].swapaxes(1, 2) @ design[:, rows] for rows in folds])
    sums = np.array([target[rows] @ design[:, rows] for rows in folds])[..., None]
    gram, total = (
        grams.sum(axis=0) + 1e-9 * len(target) * np.eye(design.shape[-1]),
        sums.sum(axis=0),
    )
    fitted = (design @ np.linalg.solve(gram, total))[..., 0]
    without = np.linalg.solve(gram - grams, total - sums)
    unseen = np.hstack(
        [(design[:, rows] @ w)[..., 0] for rows, w in zip(folds, without, strict=True)]
    )
    return ((target - fitted) ** 2 + (target - unseen) ** 2) / 2, fitted
