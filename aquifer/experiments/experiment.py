"""An experiment is the posterior that a file describes, with the plan for sampling it."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from os import PathLike
from pathlib import Path
from textwrap import shorten
from typing import Any

from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from aquifer.base import Array, InputError
from aquifer.config.inputs import Inputs, read_inputs
from aquifer.config.problem import build_plan, build_problem
from aquifer.config.record import record_experiment
from aquifer.config.schema.experiment import SamplerSection
from aquifer.darcy.model import Darcy
from aquifer.darcy.solution import Solution
from aquifer.experiments.run import Answering, Run
from aquifer.forward.request import Predictions
from aquifer.forward.theta import as_theta
from aquifer.inversion.posterior import Posterior
from aquifer.inversion.prior_predictive import PriorDraws
from aquifer.priors.base import Distribution
from aquifer.priors.fields import Field
from aquifer.sampling.chains import Progress
from aquifer.sampling.laplace import Laplace
from aquifer.sampling.quadrature import Moments
from aquifer.sampling.samplers.base import Sampler
from aquifer.site.site import Site
from aquifer.storage.result import Result
from stein_cf.display import Displayed, TextTable
from stein_cf.io import using_contents


def load(
    path: str | PathLike[str] | None = None, *, overrides: Mapping[str, Any] | None = None
) -> "Experiment":
    """Load an experiment file, or without one the reference problem.

    Parameters
    ----------
    path
        A TOML file. If it names a Python file, that is run.
    overrides
        Values that replace the file's, such as ``{"field.dimension": 4}``. A key that takes
        ``"file.py:name"`` may be given your own function or object, as ``"posterior"`` may be given
        a `Posterior`. A DataFrame or a shapely geometry may stand for a file.

    Returns
    -------
    Experiment

    Raises
    ------
    InputError
        If the file, an override or the observations cannot be used.

    Examples
    --------
    >>> aq.load(overrides={"field.dimension": 3}).names
    ['theta_1', 'theta_2', 'theta_3']
    """
    return Experiment(read_inputs(None if path is None else Path(path), overrides or {}))


class Experiment(Displayed):
    """This is an inverse problem and the plan for solving it. Make one with `load`.

    Its parts are the objects that you could have built yourself, and can be combined with others.

    Examples
    --------
    >>> experiment = aq.load()
    >>> experiment.prior
    Uniform(lower=[-10, -10], upper=[10, 10])
    >>> swapped = aq.Posterior(experiment.model, aq.Gaussian(0, 2), experiment.likelihood)
    """

    def __init__(self, inputs: Inputs) -> None:
        # With one thread, the rounding is the same on any number of cores, and so is every draw.
        with threadpool_limits(1), using_contents(inputs.files):
            self._problem = build_problem(inputs.settings)
        self._take_plan_from(inputs)

    @property
    def posterior(self) -> Posterior:
        """Return the `Posterior` that it samples."""
        return self._problem.posterior

    @property
    def model(self) -> Any:
        """Return the forward model: a `Darcy` model, unless the posterior has your own."""
        return self.posterior.model

    @property
    def site(self) -> Site:
        """Return the Darcy model's `Site`."""
        return self._darcy("site").site

    @property
    def field(self) -> Field:
        """Return the Darcy model's `Field`."""
        return self._darcy("field").field

    @property
    def prior(self) -> Distribution:
        """Return the distribution of the field's coefficients."""
        return self.posterior.prior

    @property
    def likelihood(self) -> Any:
        """Return the noise, with the data.

        If there are other data than heads, it is a list with one for each kind.
        """
        return self.posterior.likelihood

    @property
    def sampler(self) -> Sampler:
        """Return the sampler that `run` uses, such as `Mala`."""
        return self._plan.sampler

    @property
    def predictions(self) -> Predictions:
        """Return what `run` predicts."""
        return self._plan.predictions

    @property
    def dimension(self) -> int:
        """Return the length of theta: the field's d coefficients, and any further unknowns."""
        return self.posterior.dimension

    @property
    def names(self) -> list[str]:
        """Return the name of each entry of theta."""
        return list(self.posterior.names)

    @property
    def points(self) -> Array:
        """Return where the heads were observed, (n, 2), in the file's order."""
        return self._darcy("points").points

    @property
    def observed(self) -> Array:
        """Return the heads observed at `points`."""
        return self.posterior.observed[self.posterior.observations.rows("head", "value")]

    def heads(self, theta: ArrayLike) -> Array:
        """Return the heads at `points`. Autograd can differentiate them once.

        Raises `SolveError` if the flow equations cannot be solved.

        Examples
        --------
        >>> aq.load().heads([1, 1])[:2].round(3)
        array([0.178, 0.253])
        """
        model = self._darcy("heads")
        return model(as_theta(theta, self.names)[: model.dimension])[
            model.observations.rows("head")
        ]

    def log_density(self, theta: ArrayLike) -> float:
        """Return the log prior plus the log likelihood, as `Posterior.log_density` does.

        Examples
        --------
        >>> float(aq.load().log_density([11, 0]))
        -inf
        """
        return self.posterior.log_density(theta)

    def solve(self, theta: ArrayLike | None = None) -> Solution:
        """Solve for one theta, by default the true one, and check against a finer solve.

        Examples
        --------
        >>> aq.load().solve([1, 1]).error < 1e-3
        True
        """
        model = self._darcy("flow to solve for")
        theta = self.posterior.truth if theta is None else theta
        if theta is None:
            raise InputError("give theta: the experiment has no observations.truth to default to")
        own = as_theta(theta, self.names)[: model.dimension]
        found = model.solve(own, grid=self.predictions.grid)
        return replace(
            found,
            notes=(*self._problem.notes, *found.notes),
            warnings=(*self._problem.data_warnings, *found.warnings),
        )

    def draw_prior(self, count: int = 200) -> PriorDraws:
        """Draw `count` fields from the prior, and solve for the heads that each implies.

        Examples
        --------
        >>> aq.load().draw_prior(10).heads.shape
        (10, 36)
        """
        seed = self._inputs.settings.seed
        found = self.posterior.draw_prior(count, seed=seed, grid=self.predictions.grid)
        return replace(found, warnings=(*self._problem.warnings, *found.warnings))

    def laplace(self, *, workers: int | None = None) -> Laplace:
        """Return the MAP estimate and the Laplace approximation, as `Posterior.laplace` does.

        Examples
        --------
        >>> experiment.laplace(workers=1).mode.shape
        (1,)
        """
        found = self.posterior.laplace(seed=self._plan.seed, workers=workers)
        return replace(found, warnings=(*self._problem.data_warnings, *found.warnings))

    def quadrature(self, *, tolerance: float = 1e-3, workers: int | None = None) -> Moments:
        """Return the posterior mean and sd of theta by quadrature, as `Posterior.quadrature` does.

        Examples
        --------
        >>> experiment.quadrature(workers=1).error < 1e-3
        True
        """
        return self.posterior.quadrature(tolerance=tolerance, workers=workers)

    def run(
        self,
        *,
        out: str | PathLike[str] | None = None,
        overwrite: bool = False,
        workers: int | None = None,
        progress: Progress | None = None,
        client: Any = None,
    ) -> Result:
        """Sample the posterior, estimate its means, and predict.

        Parameters
        ----------
        out
            A folder for the result, and for a checkpoint from which `resume` can go on. Without
            it, nothing is written to disk.
        overwrite
            Replace a run that is in that folder.
        workers
            The number of processes; by default, one for each core. It does not change the result.
        progress
            Called as ``progress(stage, done, total)`` while the run goes on.
        client
            A Dask client or a scheduler's address, to make the calls of your own model.

        Examples
        --------
        >>> experiment.run(workers=1).draws.shape
        (2, 50, 1)
        """
        run = self._prepare_run(workers, progress, client)
        return run.execute() if out is None else run.in_folder(Path(out), overwrite=overwrite)

    def _prepare_run(
        self,
        workers: int | None,
        progress: Progress | None,
        client: Any = None,
        answering: Answering | None = None,
    ) -> Run:
        return Run(self.posterior, self._plan, self._origin, workers, progress, client, answering)

    def _with_sampler(self, sampler: SamplerSection, files: Mapping[str, bytes]) -> "Experiment":
        """Return the problem on the model's own nodes, with a sampler that may read `files`."""
        other = copy(self)
        settings = self._inputs.settings.model_copy(update={"sampler": sampler})
        other._take_plan_from(Inputs(settings, {**self._inputs.files, **files}), choose_nodes=False)
        return other

    def _take_plan_from(self, inputs: Inputs, *, choose_nodes: bool = True) -> None:
        self._inputs = inputs
        with using_contents(inputs.files):
            plan = build_plan(inputs.settings, self._problem)
        self._plan = plan if choose_nodes else replace(plan, most_nodes=None)
        self._origin = record_experiment(inputs, self._problem, self._plan)

    def _darcy(self, wanted: str) -> Darcy:
        if not isinstance(self.model, Darcy):
            raise InputError(
                f"this experiment's model is your own, or has no outline, so it has no {wanted}"
            )
        return self.model

    def _table(self) -> TextTable:
        plan = self._plan
        rows = self.posterior._table().rows
        if isinstance(model := self.model, Darcy):
            site = [
                ["area", f"{model.site.polygon.area:.4g}"],
                ["boundaries", shorten(", ".join(model.site.boundary_names), 70)],
                ["pumped wells", str(len(model.site.wells))],
                ["field", str(model.field)],
            ]
            rows = site + rows
        length = f"{plan.stopping.draws} draws"
        if plan.stopping.target_error:
            length = f"a target error of {plan.stopping.target_error}"
        rows.append(["sampler", f"{plan.sampler.name}, {plan.chains} chains, {length}"])
        return TextTable("Experiment", [], rows)

    def _warnings(self) -> list[str]:
        return [*self.posterior._warnings(), *self._problem.data_warnings]
