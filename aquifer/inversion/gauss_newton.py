"""A quick Gauss-Newton fit to the data gives a chain its start.

The prior is replaced by a Gaussian of its own sds, about a draw from it, and fresh noise is added
to the data. For a linear model the fit is then a draw from the posterior (randomised maximum
likelihood), so starts are as far apart as R-hat needs. The noise is at first taken to be as large
as the misfit, and halved at each step, which keeps the fit out of most local minima.

Heavy-tailed noise makes local minima of its own, since a fit can give up on any well as an outlier.
So that the starts try both kinds, half the fits are reluctant to give up. While the noise falls,
they weight a misfit of z sds as one of sqrt(z), which makes the loss convex in the predictions.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from aquifer._support.solves.ledger import OutOfSolves, solves_left
from aquifer.base import Array
from aquifer.forward.model import Model, jacobian_of, linearise, predict_or_nan
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.priors.as_target import prior_target
from aquifer.priors.base import Distribution
from aquifer.sampling.laplace import curvature_of

MOST_HALVINGS = 20  # This allows the first misfit to be a million times the noise.
LAST_STEPS = 6  # This many steps are taken at the true noise. A start need not have converged.
# While an unknown noise falls by this share in a step, the fit goes on, up to this many steps.
SETTLED, MOST_LAST_STEPS = 0.02, 15
STEP_SHARES = (1, 0.5, 0.25, 0.1, 0.03, 0.01)  # These shares of a full step are tried in turn.


def randomised_fit(
    model: Model, prior: Distribution, likelihood: Likelihood, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return a point of high posterior density, and roughly the posterior's covariance there."""
    wide = prior.draw(rng, 1000)
    centre, sd = wide.mean(axis=0), wide.std(axis=0)
    box = prior.support[0] + 1e-3 * sd, prior.support[1] - 1e-3 * sd
    noise = rng.standard_normal(len(likelihood.observed))
    fit = _Fit(model, likelihood, wide[0], sd, box, noise, is_reluctant=rng.random() < 0.5)

    theta = np.clip(centre + 0.3 * (wide[0] - centre), *box)
    theta[likelihood.entries] = centre[likelihood.entries]
    curvature, of_noise = np.eye(len(theta)), np.zeros(len(theta))
    # If the solves run out, the fit so far will have to do.
    with np.errstate(all="ignore"), suppress(OutOfSolves):
        misfit = (likelihood.observed - predict_or_nan(model, theta)) / likelihood.scales(theta)
        halvings = int(np.clip(np.nan_to_num(np.log2(np.abs(misfit).max())), 0, MOST_HALVINGS))
        # With few solves, the noise falls faster, so that some steps are left for its true size.
        steps = int(min(halvings, solves_left() / (2 * (model.dimension + 3))))
        for widening in 2.0 ** np.linspace(halvings, 0, steps, endpoint=False):
            theta, _ = fit.step(theta, widening)
        for done in range(1, MOST_LAST_STEPS + 1):
            before = likelihood.scales(theta)
            theta, curvature = fit.step(theta, 1)
            theta, of_noise = fit.noise_step(theta)
            if done >= LAST_STEPS and np.all(likelihood.scales(theta) > (1 - SETTLED) * before):
                break
    return theta, np.outer(sd, sd) * np.asarray(np.linalg.inv(curvature + np.diag(of_noise)), float)


def gauss_newton_hessian(
    model: Model, prior: Distribution, likelihood: Likelihood, theta: Array
) -> Array:
    """Return J' W J, plus the curvatures of the prior and of the noise's own unknowns."""
    jacobian = jacobian_of(model, theta).T
    predicted = model.evaluate(theta, for_gradient=False).values
    weigh = likelihood.precision(likelihood.observed - predicted, theta)
    sd = np.ptp(
        np.quantile(prior.draw(np.random.default_rng(0), 200), [0.25, 0.75], axis=0), axis=0
    )
    hessian = curvature_of(prior_target(prior), theta, sd) / np.outer(sd, sd)
    for entry, step in zip(likelihood.entries, 1e-4 * np.diag(sd)[likelihood.entries], strict=True):
        ahead, behind = (likelihood.gradients(predicted, theta + side)[1] for side in (step, -step))
        hessian[entry, entry] += max((behind - ahead)[entry] / (2 * step[entry]), 0)
    return hessian + weigh(jacobian) @ jacobian.T


@dataclass(frozen=True)
class _Fit:
    """This is one fit in progress. Its steps and curvatures are in units of the prior's sds."""

    model: Model
    likelihood: Likelihood
    anchor: Array
    sd: Array
    box: tuple[Array, Array]
    noise: Array
    is_reluctant: bool

    def step(self, theta: Array, widening: float) -> tuple[Array, Array]:
        """Take a step in the unknowns that move the predictions.

        Also return the curvature that it used.
        """
        likelihood = self.likelihood
        predicted, jacobian = linearise(self.model, theta, self.sd)
        data = likelihood.observed + likelihood.gaussian_errors(self.noise, theta)
        misfits = (data - predicted) / widening
        if self.is_reluctant and widening > 1:
            misfits = np.sqrt(np.abs(misfits) * likelihood.scales(theta))
        precision = likelihood.precision(misfits, theta)
        weighted = precision(jacobian) / widening**2
        curvature = np.eye(len(theta)) + weighted @ jacobian.T
        if not np.abs(curvature).max() < 1e15:  # A solve failed, or rounding would rule the step.
            return theta, np.eye(len(theta))

        def loss(point: Array, predicted: Array) -> float:
            prior = np.sum(((point - self.anchor) / self.sd) ** 2)
            misfit = (data - predicted) / widening
            return float(precision(misfit) @ misfit + prior)

        descent = weighted @ (data - predicted) - (theta - self.anchor) / self.sd
        on_bound = np.where(descent > 0, theta >= self.box[1], theta <= self.box[0])
        free = np.setdiff1d(np.flatnonzero(~on_bound), likelihood.entries)
        step = np.zeros(len(theta))
        step[free] = self.sd[free] * np.linalg.solve(curvature[np.ix_(free, free)], descent[free])
        for share in STEP_SHARES:
            trial = np.clip(theta + share * step, *self.box)
            if loss(trial, predict_or_nan(self.model, trial)) < loss(theta, predicted):
                return trial, curvature
        return theta, curvature

    def noise_step(self, theta: Array) -> tuple[Array, Array]:
        """Fit the likelihood's own unknowns, such as the noise.

        Also return the curvature in each.
        """
        own = self.likelihood.entries
        curvature = np.zeros(len(theta))
        predicted = predict_or_nan(self.model, theta)
        axes = np.diag(self.sd)[own]
        if not (len(own) and np.isfinite(predicted).all()):
            return theta, curvature

        def loss(step: Array) -> float:
            point = theta + step @ axes
            prior = np.sum(((point - self.anchor) / self.sd)[own] ** 2) / 2
            return float(prior - self.likelihood(predicted, point))

        bounds = ((np.array(self.box) - theta) / self.sd).T[own]
        best = minimize(
            loss, np.zeros(len(own)), method="L-BFGS-B", bounds=np.clip(bounds, -3, 3)
        ).x
        bends = [loss(best + e) - 2 * loss(best) + loss(best - e) for e in 1e-4 * np.eye(len(own))]
        curvature[own] = np.maximum(np.nan_to_num(bends) / 1e-8, 0)
        return theta + best @ axes, curvature
