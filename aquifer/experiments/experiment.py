"""An experiment: settings, turned into a posterior that can be evaluated, integrated or sampled."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from aquifer.base import Array, InputError
from aquifer.experiments.schema import Settings
from aquifer.experiments.settings import read_settings
from aquifer.flow.site import REFERENCE_SITE
from aquifer.inversion.model import Model
from aquifer.inversion.observations import REFERENCE_WELLS, Observations, read_observations
from aquifer.inversion.posterior import Posterior
from aquifer.priors.distributions import Uniform
from aquifer.priors.field import BASES, Field
from aquifer.sampling.chains import Progress, silent
from aquifer.sampling.quadrature import Moments, integrate
from aquifer.sampling.workers import worker_pool

if TYPE_CHECKING:
    from aquifer.experiments.result import Result
    from aquifer.experiments.solution import Solution

# Each use of the seed has its own stream, so changing one leaves the other as it was.
DATA_STREAM, SAMPLER_STREAM = 0, 1


def load(
    path: str | PathLike[str] | None = None, *, overrides: Mapping[str, Any] | None = None
) -> "Experiment":
    """Load an experiment file, or without one the reference problem.

    Parameters
    ----------
    path
        A TOML file.
    overrides
        Values that replace the file's, such as ``{"field.dimension": 4}``.

    Raises
    ------
    InputError
        If the file, an override or the observations cannot be used.
    """
    return Experiment(read_settings(None if path is None else Path(path), overrides or {}))


class Experiment:
    """An inverse problem and the plan for solving it. Make one with `load`."""

    def __init__(self, settings: Settings) -> None:
        site, data, dimension = REFERENCE_SITE, settings.observations, settings.field.dimension
        field = Field(BASES[settings.field.basis](dimension, site.extent), settings.field.mean)
        model = Model(
            site, field, settings.solver.kind, settings.solver.node_count, REFERENCE_WELLS
        )
        self._truth = None if data.truth is None else np.full(dimension, data.truth)
        if data.file is None:
            self._truth = np.ones(dimension) if self._truth is None else self._truth
            rng = np.random.default_rng([settings.seed, DATA_STREAM])
            observations = _synthetic(model, self._truth, data.noise, rng)
        else:
            observations = read_observations(Path(data.file), site, data.noise)
            model = replace(model, probes=observations.points)
        prior = Uniform(*(np.full(dimension, side) for side in settings.prior.bounds))
        self._settings = settings
        self._posterior = Posterior(model, prior, observations)

    @property
    def dimension(self) -> int:
        """The number of coefficients, d."""
        return self._settings.field.dimension

    @property
    def points(self) -> Array:
        """Where the heads were observed, (n, 2), in the file's order."""
        return self._posterior.observations.points.copy()

    @property
    def observed(self) -> Array:
        """The heads observed at `points`."""
        return self._posterior.observations.heads.copy()

    def heads(self, theta: ArrayLike) -> Array:
        """The heads at `points` for d coefficients. Differentiable once, through autograd.

        Raises `SolveError` if the flow equations cannot be solved.
        """
        return self._posterior.model.heads(self._checked(theta))

    def log_density(self, theta: ArrayLike) -> float:
        """Log prior plus log likelihood. Differentiable once, through autograd.

        Outside the prior's support it is minus infinity, with a zero gradient, and nothing is
        solved. Raises `SolveError` if the flow equations cannot be solved.
        """
        checked = self._checked(theta)
        if not self._posterior.target.contains(getval(checked)):
            return anp.sum(0 * checked) - np.inf
        return self._posterior.log_density(checked)

    def solve(self, theta: ArrayLike | None = None) -> "Solution":
        """Solve for one theta, by default the true one, and check against a finer solve."""
        from aquifer.experiments.solution import solve

        if theta is None and self._truth is None:
            raise InputError("give theta: the experiment has no observations.truth to default to")
        return solve(self._posterior.model, self._checked(self._truth if theta is None else theta))

    def quadrature(self, *, tolerance: float = 1e-3, workers: int | None = None) -> Moments:
        """The posterior mean and sd of theta by quadrature, for d up to 3.

        Parameters
        ----------
        tolerance
            The rule is refined until neither changes by more than this.
        workers
            The number of processes; by default, one for each core.
        """
        if not tolerance > 0:
            raise InputError(f"tolerance must be positive, not {tolerance}")
        with worker_pool(workers) as spread:
            self._posterior.model.build()
            return integrate(self._posterior.target, tolerance, spread)

    def run(self, *, workers: int | None = None, progress: Progress | None = None) -> "Result":
        """Sample the posterior and estimate its means. Nothing is written to disk.

        Parameters
        ----------
        workers
            The number of processes; by default, one for each core. It does not change the result.
        progress
            Called as ``progress(stage, done, total)`` while the run goes on.
        """
        from aquifer.experiments.run import run

        rng = np.random.default_rng([self._settings.seed, SAMPLER_STREAM])
        with worker_pool(workers) as spread:
            return run(
                self._settings, self._posterior, self._truth, rng, spread, progress or silent
            )

    def _checked(self, theta: Any) -> Array:
        try:
            array = theta if isbox(theta) and hasattr(theta, "shape") else _as_array(theta)
        except (TypeError, ValueError):
            raise InputError(f"theta must be {self.dimension} numbers, not {theta!r}") from None
        if array.shape != (self.dimension,):
            raise InputError(
                f"theta must hold {self.dimension} values (field.dimension), "
                f"but has shape {array.shape}"
            )
        if not np.isfinite(getval(array)).all():
            raise InputError(f"theta must be finite, not {getval(array).tolist()}")
        return array


def _as_array(values: Any) -> Array:
    """A sequence as an array of floats, even while autograd is tracing its items."""
    return anp.array([1.0 * value for value in values])


def _synthetic(model: Model, truth: Array, noise: float, rng: np.random.Generator) -> Observations:
    """Noisy heads from a finer solve, so that the inversion is not flattered by its own errors."""
    with threadpool_limits(1):
        heads = model.finer().heads(truth)
    sd = np.full(len(heads), noise)
    return Observations(model.probes, rng.normal(heads, sd), sd)
