"""Bayes's rule gives the posterior density of theta."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from textwrap import shorten
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from aquifer._support.adjoint import Pullback, with_adjoint
from aquifer._support.arguments import as_positive
from aquifer._support.packing import why_not_portable
from aquifer._support.seeds import Stream, generator
from aquifer._support.solves.cluster import calls_on_cluster
from aquifer._support.solves.ledger import Ledger, counted_in, share_solves
from aquifer._support.workers import ParallelMap, parallel_map, worker_count
from aquifer.base import Array, Indices, InputError
from aquifer.forward.differences import fitted_differences
from aquifer.forward.model import Model, follows_protocol, jacobian_of, predict_or_nan
from aquifer.forward.named import Predictor, find_quantity
from aquifer.forward.observations import Observations
from aquifer.forward.own.maps import OwnMaps
from aquifer.forward.own.model import OwnModel, stated_dimension
from aquifer.forward.request import Predictions
from aquifer.forward.theta import all_names, as_theta
from aquifer.inversion.coarse.posterior import CoarsePosterior
from aquifer.inversion.gauss_newton import gauss_newton_hessian, randomised_fit
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.inversion.prior_predictive import PriorDraws, prior_predictive
from aquifer.inversion.simulator import Simulated
from aquifer.inversion.synthetic import as_truth, synthetic_data
from aquifer.priors.as_target import prior_target
from aquifer.priors.base import Distribution
from aquifer.priors.independent import Independent
from aquifer.priors.unknowns import Block, Unknown, as_distribution, lay_out
from aquifer.sampling.laplace import Laplace, approximate, check_gaussian
from aquifer.sampling.quadrature import Moments, integrate
from aquifer.sampling.target import Evaluation, Target
from stein_cf.display import Displayed, TextTable

# If no theta can miss the data by more than this many sds, warm-up finds its way from the prior.
# Otherwise the chains start from Gauss-Newton fits. At 100, some from the prior were lost for good.
WIDEST_MISFIT = 60


class Posterior(Displayed):
    """The posterior is the prior of theta, times the likelihood of the data.

    Parameters
    ----------
    model
        A `Darcy` model. Or your own: a function from theta to the predictions, written with
        ``autograd.numpy``; or an object whose ``predict(theta)`` gives the predictions and their
        pullback; or a UM-Bridge model. Its gradient is tested here. Some samplers need none.
    prior
        The coefficients' prior: a distribution such as `Gaussian`, one from ``scipy.stats``, a log
        density, or a list of any for one part of theta after another. The number of coefficients
        comes from the model's `dimension`, or else from the prior.
    likelihood
        A `Noise`, such as `GaussianNoise` or your own; or a list, for each run of predictions in
        turn.
    truth
        The true theta, if it is known: one number, a list, or ``"prior"`` to draw it. If the
        likelihood has no data, they are made from it; for a Darcy model, by a finer solve.
    seed
        The seed for such synthetic data.
    names
        The coefficients' names. By default they are ``"theta_1"``, and so on.

    Attributes
    ----------
    model, prior, likelihood
        Its parts, with any synthetic data filled in.
    dimension, names
        The length of theta, and the name of each entry: the coefficients, and then the values of
        the field, the site and the likelihood that were given a prior.
    observed, truth
        All the data, end to end; and the true theta, or None.

    Examples
    --------
    >>> times = np.array([0.0, 1.0, 2.0])
    >>> def line(theta):
    ...     return theta[0] + theta[1] * times
    >>> noise = aq.GaussianNoise([1.1, 2.9, 5.0], sd=0.1)
    >>> posterior = aq.Posterior(line, aq.Gaussian([0, 0], sd=10), noise, names=["start", "rate"])
    >>> posterior.laplace(workers=1).mode.round(2)
    array([1.05, 1.95])
    """

    def __init__(
        self,
        model: Any,
        prior: Any,
        likelihood: Any,
        *,
        truth: ArrayLike | str | None = None,
        seed: int = 1,
        names: Sequence[str] | None = None,
    ) -> None:
        # With one thread, rounding, and so every draw, is the same on any number of cores.
        with threadpool_limits(1), counted_in(Ledger()) as ledger:
            self.prior, self.forward = _prior_and_model(as_distribution(prior), model)
            first = self.forward.dimension
            self.joint_likelihood = Likelihood(likelihood, self.observations, first)
            self.unknowns = [*self.forward.unknowns, *self.joint_likelihood.unknowns]
            self.names = all_names(names, self.forward.coefficients, self.unknowns)
            factors = [block.prior for block in self.blocks]
            self.joint_prior = Independent(factors) if self.unknowns else self.prior

            rng = generator(seed, Stream.DATA)
            has_data = self.joint_likelihood.has_data
            self.truth = as_truth(truth, self.joint_prior, self.prior.dimension, has_data, rng)
            self._check_parts()
            if self.truth is not None and not has_data:
                noises = synthetic_data(self.forward, self.joint_likelihood, self.truth, rng)
                self.joint_likelihood = Likelihood(noises, self.observations, first)
            self._data_doubts += self.joint_likelihood.doubts(self.joint_prior.typical)
        self._checking_solves = ledger.spent

    @property
    def model(self) -> Any:
        return self.forward.given if isinstance(self.forward, OwnModel) else self.forward

    @property
    def likelihood(self) -> Any:
        noises = self.joint_likelihood.noises
        return list(noises) if len(noises) > 1 else noises[0]

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def observed(self) -> Array:
        return self.joint_likelihood.observed.copy()

    def log_density(self, theta: ArrayLike) -> float:
        """Return the log prior plus the log likelihood. Autograd can differentiate it once.

        Outside the prior's support it is minus infinity, with a zero gradient, and nothing is
        solved. Raises `SolveError` if the flow equations cannot be solved.

        Examples
        --------
        >>> import autograd
        >>> posterior = aq.Posterior(lambda t: t, aq.Gaussian(0, 1), aq.GaussianNoise([2], sd=1))
        >>> autograd.grad(posterior.log_density)(np.array([0.0]))
        array([2.])
        """
        checked = as_theta(theta, self.names)
        if not self.target.contains(getval(checked)):
            return anp.sum(0 * checked) - np.inf
        if checked is getval(checked):
            return self.evaluate(checked, for_gradient=False).log_density
        self.require_gradient("differentiating the log density")

        def solve(plain: Array) -> tuple[float, Pullback]:
            found = self.evaluate(plain)
            return found.log_density, lambda cotangent: cotangent * found.score()

        return with_adjoint(solve, checked)

    def draw_prior(self, count: int = 200, *, seed: int = 1, grid: int | None = None) -> PriorDraws:
        """Draw from the prior, and predict the data from each draw. This is the prior predictive.

        Parameters
        ----------
        count
            The number of draws, up to 10,000.
        seed
            The seed for the draws.
        grid
            The number of points on the longer side of a Darcy model's maps.

        Examples
        --------
        >>> posterior.draw_prior(count=20).heads.shape
        (20, 2)
        """
        with threadpool_limits(1):
            return prior_predictive(
                self.forward,
                self.joint_prior,
                self.joint_likelihood,
                count,
                generator(seed, Stream.PRIOR),
                grid,
            )

    def jacobian(self, theta: ArrayLike) -> Array:
        """Return the (n, d) derivatives of the n predictions in the d unknowns.

        They are exact if the model has a gradient, and otherwise are finite differences. Raises
        `SolveError` if the model cannot be solved.

        Examples
        --------
        >>> posterior.jacobian([0, 0, 0]).shape
        (2, 3)
        """
        return jacobian_of(self.forward, as_theta(theta, self.names))

    def gauss_newton_hessian(self, theta: ArrayLike) -> Array:
        """Return J' W J, plus the curvature of minus the log prior.

        J is the `jacobian`, and W is the precision of the noise. This is the Hessian of minus the
        log density, without the model's second derivatives. Its inverse suits a proposal. With
        noise that is not Gaussian, an outlier has less weight in W. An unknown of the noise gets
        its own curvature, or 0 if that is negative.

        Examples
        --------
        >>> noise = aq.GaussianNoise([2], sd=1)
        >>> posterior = aq.Posterior(lambda theta: 3 * theta, aq.Gaussian(0, 1), noise)
        >>> posterior.gauss_newton_hessian([0.0]).round(6)
        array([[10.]])
        """
        theta = as_theta(theta, self.names)
        if not self.target.contains(theta):
            raise InputError(f"theta = {theta.tolist()} is outside the prior's bounds")
        return gauss_newton_hessian(self.forward, self.joint_prior, self.joint_likelihood, theta)

    def laplace(self, *, seed: int = 1, workers: int | None = None, client: Any = None) -> Laplace:
        """Return the most probable theta (the MAP estimate), and the Gaussian with the curvature
        there.

        Parameters
        ----------
        seed
            The seed for the starts of the search.
        workers
            The number of processes; by default, one for each core.
        client
            A Dask client or a scheduler's address, to make the calls of your own model.

        Examples
        --------
        >>> posterior.laplace(workers=1).covariance.shape
        (3, 3)
        """
        rng = generator(seed, Stream.SAMPLER)
        with self.on_cores(workers, client=client) as map_tasks:
            self.build()
            found = check_gaussian(
                approximate(self.target, rng, map_tasks), self.target, rng, map_tasks
            )
        return replace(found, warnings=(*self._warnings(), *found.warnings))

    def quadrature(self, *, tolerance: float = 1e-3, workers: int | None = None) -> Moments:
        """Return the posterior mean and sd of theta by quadrature, for up to three unknowns.

        Parameters
        ----------
        tolerance
            The rule is refined until neither changes by more than this.
        workers
            The number of processes; by default, one for each core.

        Examples
        --------
        >>> posterior = aq.Posterior(lambda t: t, aq.Uniform(0, 9), aq.GaussianNoise([0], sd=1))
        >>> posterior.quadrature(workers=1).mean.round(3)  # That of a half-normal.
        array([0.798])
        """
        if tolerance != np.inf:
            as_positive("tolerance", tolerance)
        with self.on_cores(workers) as map_tasks:
            self.build()
            return integrate(self.target, tolerance, map_tasks)

    # The methods below are not public. They serve the rest of the package.

    @property
    def observations(self) -> Observations:
        """Return the table that says what each entry of `observed` is."""
        return self.forward.observations

    @property
    def blocks(self) -> list[Block]:
        """Return the named parts of theta with their priors, starting with the coefficients."""
        return lay_out([Unknown("coefficients", self.prior, logarithmic=False), *self.unknowns])

    def checked_predictions(self, wanted: Predictions) -> Predictions:
        """Find any slip in what is to be predicted now, rather than after the sampling."""
        if maps := self.predictor(wanted).maps:
            wanted = maps.checked(wanted, self.joint_prior, self.blocks[1:])
        else:
            wanted.refuse_places()
        if wanted.thresholds:
            known = self.predictor(wanted).known(self.joint_prior.typical)
            for each in wanted.thresholds:
                find_quantity(each.name, known)
        return wanted

    def predictor(self, wanted: Predictions) -> Predictor:
        """Return the means to read these predictions at any theta."""
        maps = self.forward.maps
        if maps is None and wanted.functions:
            maps = OwnMaps(None, np.zeros(self.forward.dimension))
        return Predictor(maps, wanted, self.blocks[1:], self.names)

    def evaluate(self, theta: Array, *, for_gradient: bool = True) -> Evaluation:
        """Return the log prior plus the log likelihood, for a theta in the prior's support."""
        prior, likelihood = self.joint_prior, self.joint_likelihood
        log_prior = float(prior.log_density(theta))
        if not np.isfinite(log_prior):
            return Evaluation(log_prior, np.empty(0), lambda: np.zeros(len(theta)))
        predicted, covariance, pullback = self.forward.evaluate(theta, for_gradient=for_gradient)
        if covariance is not None:
            value, gradients = likelihood.with_covariance(predicted, covariance)
            return Evaluation(
                log_prior + value, predicted, lambda: prior.score(theta) + pullback(*gradients())
            )

        def score() -> Array:
            if self.forward.gradient_fault:
                return np.empty(0)
            d_predicted, d_theta = likelihood.gradients(predicted, theta)
            return prior.score(theta) + (d_theta + pullback(d_predicted))

        return Evaluation(log_prior + float(likelihood(predicted, theta)), predicted, score)

    def log_density_given(self, theta: Array, predicted: Array) -> Array:
        """Return the log density at (n, d) points, if these were the model's predictions there."""
        return self.joint_prior.log_density(theta) + self.joint_likelihood(predicted, theta)

    @property
    def target(self) -> Target:
        """Return the posterior as a sampler sees it."""
        model, prior, likelihood = self.forward, self.joint_prior, self.joint_likelihood
        near = model.prediction_range <= WIDEST_MISFIT * likelihood.sd.min()
        # The probabilistic solver has false peaks where the field is too steep for its nodes, and a
        # chain that started from a prior draw could stay on one.
        needs_fit = not near or likelihood.unknowns or model.has_covariance
        has_stand_in = bool(model.resolution.stand_in_nodes)
        return Target(
            self.evaluate,
            *prior.support,
            draw=prior.draw,
            guess=partial(randomised_fit, model, prior, likelihood) if needs_fit else None,
            given=self.log_density_given,
            has_score=not model.gradient_fault,
            evaluate_unscored=partial(self.evaluate, for_gradient=False),
            free_move=model.free_move(prior),
            names=self.names,
            coarse=partial(CoarsePosterior, model, prior, likelihood) if has_stand_in else None,
            simulator=None if model.has_covariance else Simulated(model, prior, likelihood),
            prior=prior_target(prior),
        )

    def with_model(self, model: Model) -> "Posterior":
        """Return the posterior for the same model at another resolution."""
        other = copy(self)
        other.forward = model
        return other

    def without(self, rows: Indices) -> "Posterior":
        """Return the posterior as if these observations had not been made."""
        other = copy(self)
        other.joint_likelihood = self.joint_likelihood.without(rows)
        return other

    def build(self) -> None:
        """Do the set-up once, here, rather than in every worker's task."""
        self.forward.build()
        self.joint_prior.draw(np.random.default_rng(0), 1)

    def require_gradient(self, purpose: str, remedy: str = "") -> None:
        if self.forward.gradient_fault:
            message = f"{purpose} needs the model's gradient. {self.forward.gradient_fault}"
            raise InputError(f"{message} {remedy}".strip())

    def why_one_process(self) -> str:
        """Say why the model cannot be sent to other processes. Return "" if it can."""
        is_own = isinstance(self.forward, OwnModel)
        return why_not_portable([self.forward if is_own else None, self.joint_likelihood.noises])

    @contextmanager
    def on_cores(
        self,
        workers: int | None,
        preload: str = __name__,
        client: Any = None,
        ledger: Ledger | None = None,
    ) -> Iterator[ParallelMap]:
        """Yield a parallel map whose solves are counted in the `ledger`.

        It works on this machine's cores, or else it sends the model's calls to a Dask `client`.
        """
        count, ledger = worker_count(workers), ledger or Ledger()
        with ExitStack() as stack:
            if client is None:
                count = 1 if count > 1 and self.why_one_process() else count
                map_tasks = stack.enter_context(parallel_map(count, preload))
            else:
                self._check_can_be_sent()
                map_tasks, ledger.services.send = stack.enter_context(calls_on_cluster(client))
            with counted_in(ledger):
                yield partial(share_solves, map_tasks)

    def _check_can_be_sent(self) -> None:
        model = self.forward
        if not (isinstance(model, OwnModel) and not model.is_traced):
            raise InputError(
                "a cluster takes the calls of your own simulator, but not those of a Darcy model, "
                "or of a function that autograd traces. Leave the client out, or run a study on it"
            )
        if fault := self.why_one_process():
            raise InputError(f"the model cannot be sent to the cluster: {fault}")

    def _check_parts(self) -> None:
        """Check that the model and the likelihood suit each other."""
        likelihood, unit = self.joint_likelihood, self.observations.head_unit
        self._data_doubts = [text for each in likelihood.noises for text in each.check_unit(unit)]
        if likelihood.has_data:
            scales = likelihood.scales(self.joint_prior.typical)
            self._data_doubts += self.forward.doubt_data(likelihood.observed, scales)
        if self.forward.has_covariance and not likelihood.is_plain_gaussian:
            raise InputError(
                "the probabilistic solver takes only independent Gaussian noise of a known sd, to "
                'which it adds its own covariance; use "collocation"'
            )
        if isinstance(self.forward, OwnModel):
            if len(likelihood.noises) == 1:
                self.forward.check_shape(likelihood.noises[0].observed)
            self.forward.check_capabilities(likelihood.scales(self.joint_prior.typical))
        if self.forward.gradient_fault:
            predict = partial(predict_or_nan, self.forward)
            noise = likelihood.scales(self.joint_prior.typical)
            self.forward.use_differences(fitted_differences(predict, self.joint_prior, noise))

    def _table(self) -> TextTable:
        further = ", ".join(each.label for each in self.unknowns)
        rows = [
            ["model", self.forward.label],
            ["coefficients", str(self.forward.coefficients)],
            ["prior", shorten(repr(self.prior), 70)],
            ["further unknowns", shorten(further, 70) or "none"],
            ["observations", str(len(self.observed))],
            ["likelihood", shorten("; ".join(map(str, self.joint_likelihood.noises)), 70)],
        ]
        return TextTable("Posterior", [], rows)

    def _warnings(self) -> list[str]:
        return [*self.forward.warnings, *self._data_doubts]


def _prior_and_model(prior: Distribution, model: Any) -> tuple[Distribution, Model]:
    """Size the prior to the model, and try the model at some draws from it."""
    if follows_protocol(model):
        prior = prior.with_dimension(model.coefficients)
        return prior, model.checked_with(prior)
    prior = prior.with_dimension(stated_dimension(model) or prior.dimension)
    return prior, OwnModel(model, prior)
