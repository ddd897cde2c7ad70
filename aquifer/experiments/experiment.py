"""An experiment: settings, turned into a posterior that can be evaluated, integrated or sampled."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval, isbox
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from aquifer._support.workers import worker_pool
from aquifer.base import Array, InputError
from aquifer.config.inputs import Inputs, gather, versions
from aquifer.config.problem import build_problem
from aquifer.config.schema.experiment import SamplerSection
from aquifer.config.settings import read_settings
from aquifer.experiments.description import description
from aquifer.sampling.chains import Job, Progress, silent
from aquifer.sampling.laplace import Laplace, approximate, checked
from aquifer.sampling.quadrature import Moments, integrate
from stein_cf.display import Displayed, TextTable
from stein_cf.io.sheets import carrying, read_bytes

if TYPE_CHECKING:
    from aquifer.inversion.prior_predictive import PriorDraws
    from aquifer.inversion.solution import Solution
    from aquifer.sampling.checkpoint import Pieces
    from aquifer.storage.result import Result

# Each use of the seed has its own stream, so changing one leaves the other as it was.
DATA_STREAM, SAMPLER_STREAM, PRIOR_STREAM = range(3)
MOST_PRIOR_DRAWS = 10_000


def load(
    path: str | PathLike[str] | None = None, *, overrides: Mapping[str, Any] | None = None
) -> "Experiment":
    """Load an experiment file, or without one the reference problem.

    Parameters
    ----------
    path
        A TOML file. If it names a Python file, that is run.
    overrides
        Values that replace the file's, such as ``{"field.dimension": 4}``. ``"field.basis"``,
        ``"prior.kind"`` and ``"predictions.functions"`` may be given your own functions.

    Raises
    ------
    InputError
        If the file, an override or the observations cannot be used.
    """
    file = None if path is None else Path(path)
    source = {str(file): read_bytes(file)} if file else {}
    with carrying(source):
        inputs = gather(read_settings(file, overrides or {}), {})
    return Experiment(Inputs(inputs.settings, {**source, **inputs.files}))


class Experiment(Displayed):
    """An inverse problem and the plan for solving it. Make one with `load`."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        # With one thread, rounding, and so every draw, is the same on any cores.
        with threadpool_limits(1), carrying(inputs.files):
            self._problem = build_problem(inputs.settings, self._stream(DATA_STREAM))
        self._posterior, self._digest = self._problem.posterior, inputs.digest()

    @property
    def dimension(self) -> int:
        """The length of theta: the field's d coefficients, and any further unknowns."""
        return len(self.names)

    @property
    def names(self) -> list[str]:
        """The name of each entry of theta."""
        return list(self._problem.prior.names)

    @property
    def points(self) -> Array:
        """Where the heads were observed, (n, 2), in the file's order."""
        return self._posterior.observations.points.copy()

    @property
    def observed(self) -> Array:
        """The heads observed at `points`."""
        return self._posterior.observations.heads.copy()

    def heads(self, theta: ArrayLike) -> Array:
        """The heads at `points`. Differentiable once, through autograd.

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
        from aquifer.inversion.solution import solve

        truth = self._problem.truth
        if theta is None and truth is None:
            raise InputError("give theta: the experiment has no observations.truth to default to")
        return solve(self._problem, self._checked(truth if theta is None else theta))

    def draw_prior(self, count: int = 200) -> "PriorDraws":
        """Draw `count` fields from the prior, and solve for the heads that each implies."""
        from aquifer.inversion.prior_predictive import preview

        if not (isinstance(count, int | np.integer) and 1 <= count <= MOST_PRIOR_DRAWS):
            raise InputError(f"count must be a whole number from 1 to {MOST_PRIOR_DRAWS}")
        with threadpool_limits(1):
            return preview(self._problem, count, self._stream(PRIOR_STREAM))

    def laplace(self, *, workers: int | None = None) -> Laplace:
        """The MAP estimate, and the Gaussian that matches the posterior's curvature there."""
        rng, target = self._stream(SAMPLER_STREAM), self._posterior.target
        with worker_pool(workers, __name__) as spread:
            self._posterior.build()
            found = checked(approximate(target, rng, spread), target, rng)
        return replace(found, warnings=(*self._problem.site_warnings, *found.warnings))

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
        with worker_pool(workers, __name__) as spread:
            self._posterior.build()
            return integrate(self._posterior.target, tolerance, spread)

    def run(
        self,
        *,
        out: str | PathLike[str] | None = None,
        overwrite: bool = False,
        workers: int | None = None,
        progress: Progress | None = None,
    ) -> "Result":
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
        """
        if out is None:
            return self._run(workers, progress)
        from aquifer.storage.manifest import new_manifest
        from aquifer.storage.run_folder import carry_on, claimed

        with claimed(folder := Path(out), overwrite=overwrite):
            manifest = new_manifest(self._inputs, self._problem, folder, overwrite)
            return carry_on(folder, manifest, partial(self._run, workers, progress))

    def _run(
        self,
        workers: int | None,
        progress: Progress | None,
        pieces: "Pieces | None" = None,
        nodes: int | None = None,
    ) -> "Result":
        from aquifer.experiments.run import run

        with worker_pool(workers, __name__) as spread:
            job = Job(self._stream(SAMPLER_STREAM), spread, progress or silent)
            result = run(self._problem, job, pieces, nodes)
        settings = self._inputs.settings
        result.summary["provenance"] = {
            "seed": settings.seed,
            "sampler_seed": self._seed(SAMPLER_STREAM),
            "inputs_hash": self._digest,
            "versions": versions(),
        }
        return result

    def _table(self) -> TextTable:
        return description(self._problem)

    def _warnings(self) -> list[str]:
        return self._problem.site_warnings

    def _with_sampler(self, sampler: SamplerSection) -> "Experiment":
        """The same problem, with all its set-up, sampled in another way."""
        other, prior = copy(self), self._problem.prior
        settings = prior.settings.model_copy(update={"sampler": sampler})
        settings.check_sizes(self.dimension)
        other._problem = replace(self._problem, prior=replace(prior, settings=settings))
        given = self._inputs.settings.model_copy(update={"sampler": sampler})
        other._inputs = replace(self._inputs, settings=given)
        other._digest = other._inputs.digest()
        return other

    def _seed(self, stream: int) -> int:
        settings = self._inputs.settings
        own = settings.sampler.seed if stream == SAMPLER_STREAM else None
        return settings.seed if own is None else own

    def _stream(self, number: int) -> np.random.Generator:
        return np.random.default_rng([self._seed(number), number])

    def _checked(self, theta: Any) -> Array:
        try:
            array = theta if isbox(theta) and hasattr(theta, "shape") else _as_array(theta)
        except (TypeError, ValueError):
            raise InputError(f"theta must be {self.dimension} numbers, not {theta!r}") from None
        if array.shape != (self.dimension,):
            further = "".join(f", then {name}" for name in list(self._problem.request.unknowns)[:9])
            raise InputError(
                f"theta must hold {self.dimension} values (field.dimension{further}), "
                f"but has shape {array.shape}"
            )
        if not np.isfinite(getval(array)).all():
            raise InputError(f"theta must be finite, not {getval(array).tolist()}")
        return array


def _as_array(values: Any) -> Array:
    """A sequence as an array of floats, even while autograd is tracing its items."""
    return anp.array([1.0 * value for value in values])
