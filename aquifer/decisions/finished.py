"""A `FinishedRun` joins a result to the model that it came from, so that more can be asked of it.

A result that was loaded has no model. We build that again from the experiment and the copies of the
files that the result holds, on the nodes that the run chose.
"""

import json
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from aquifer._support.arguments import as_count
from aquifer._support.own import as_own
from aquifer.base import Array, InputError
from aquifer.config.inputs import gather
from aquifer.config.problem import build_problem
from aquifer.config.readers.reading import Reading
from aquifer.config.settings import CODE_KEYS, read_settings
from aquifer.config.site import build_points
from aquifer.darcy.maps import with_wells
from aquifer.darcy.model import Darcy
from aquifer.estimation.discretisation.budget import Reweighting
from aquifer.forward.named import Predictor, Quantity, find_quantity
from aquifer.forward.request import FEWEST_SOLVES, MOST_SOLVES, Predictions
from aquifer.inversion.posterior import Posterior
from aquifer.sampling.chains import Chains
from aquifer.site.points import Points
from aquifer.storage.formats import EXPERIMENT
from aquifer.storage.result import Result, Stored, as_result, result_texts, theta_rows
from stein_cf.arguments import brief_repr
from stein_cf.io import using_contents

CHANGED = (
    "The model that was built again from this run's files does not fit the draws as the run's own "
    "did. One of your functions has changed, or the run is from an earlier release whose solver "
    "was too coarse. The answers may be off, so run again if they matter."
)
UNSOLVED = (
    "the model could not be solved at some of the draws. Try a smaller change to the pumping, or "
    "check any function of your own"
)


@dataclass(frozen=True)
class FinishedRun:
    """This holds a `result`, its `posterior`, what it `wanted` predicted, and its `warnings`."""

    result: Result
    posterior: Posterior
    wanted: Predictions
    warnings: tuple[str, ...]

    def model_for(self, purpose: str) -> Darcy:
        """Return the run's Darcy model, or refuse a `purpose` that needs one."""
        if not isinstance(self.posterior.forward, Darcy):
            raise InputError(
                f"{purpose} needs a Darcy model with a site, and this run's model is a uniform "
                "aquifer or your own"
            )
        return self.posterior.forward

    @property
    def chains(self) -> Chains:
        """Return the draws. The model's outputs at them are not stored, so there are none."""
        draws, statistics = self.result.draws, self.result.data["sample_stats"]
        return Chains(
            draws=draws,
            scores=self.result.scores if self.result._has_scores else draws[..., :0],
            log_density=np.asarray(statistics["lp"]),
            accepted=np.asarray(statistics["accepted"]),
            outputs=draws[..., :0],
            stride=1,
            evaluations=0,
            failures=0,
            divergences=0,
        )

    @property
    def weights(self) -> Reweighting:
        """Return weights that move theta's mean by the run's own correction for the solver.

        With the gains g = (theta - mean) . a, that mean moves by Cov(theta) a. Any other quantity
        then moves as far as it depends linearly on theta.
        """
        rows, draws = theta_rows(self.result).values(), self.result.draws
        sd = draws.std(axis=(0, 1)) + 1e-300
        corrections, errors = (
            np.array([row.get(key) or 0.0 for row in rows]) / sd
            for key in ("correction", "solver_error")
        )
        z = (draws - draws.mean(axis=(0, 1))) / sd
        correlation = np.tensordot(z, z, ((0, 1), (0, 1))) / z[..., 0].size
        gains = z @ np.linalg.lstsq(correlation, corrections, rcond=1e-6)[0]
        return Reweighting(gains, 0 * gains, float(np.median(errors)), enough_effective=True)

    def some_draws(self, most: Any) -> Array:
        """Return up to this many of the draws, evenly spaced, as (chains, draws, d)."""
        count, length, _ = self.result.draws.shape
        most = as_count("solves", most, FEWEST_SOLVES, MOST_SOLVES)
        kept = np.linspace(
            0, length - 1, np.clip(most // count, min(10, length), length), dtype=int
        )
        return self.result.draws[:, kept]


def reopen(given: Stored) -> FinishedRun:
    result = as_result(given)
    if result._made_from is None:
        with threadpool_limits(1):
            posterior, wanted = _built_again(result)
            doubts = () if _fits_as_before(posterior, result) else (CHANGED,)
        result._made_from = posterior, wanted, doubts
    posterior, wanted, doubts = result._made_from
    warnings = (*(f"Of the run itself: {text}" for text in result.warnings), *doubts)
    return FinishedRun(result, posterior, wanted, tuple(dict.fromkeys(warnings)))


def with_predictions(result: Result, wanted: Predictions) -> Result:
    """Return the result, for questions that may name any of these predictions."""
    run = reopen(result)
    other = Result(result.summary, result.data, {})
    other._made_from = run.posterior, run.posterior.checked_predictions(wanted), run.warnings
    return other


def read_places(result: Result, name: str) -> tuple[Points, Reading]:
    """Read a table or a layer of places, in the coordinate system and the units of a run's site."""
    site = reopen(result).model_for("a file of places").site
    reading = Reading(dict(site.units), working=site.crs, assumed=site.crs, extent=site.extent)
    return build_points(name, site, "candidates", "place", reading), reading


def find_prediction(
    posterior: Posterior, wanted: Predictions, given: str | Callable[..., Any]
) -> tuple[Predictor, Quantity]:
    """Take a prediction as a name or as a function. Return it, with the means to read it."""
    wanted = copy(wanted)
    wanted.thresholds = ()
    if callable(given):
        wanted.functions = Predictions(functions=[as_own("the prediction", given)]).functions
        posterior.checked_predictions(wanted)
        given = f"function {next(iter(wanted.functions))}"
    elif not isinstance(given, str):
        raise InputError(f"the prediction must be a name or a function, not {brief_repr(given)}")
    elif isinstance(posterior.forward, Darcy):
        wanted.points = with_wells(wanted.points, posterior.forward.site, [given])
    predictor = posterior.predictor(wanted)
    quantity = find_quantity(given, predictor.known(posterior.joint_prior.typical))
    if not quantity.name:
        raise InputError(f"{given!r} is a whole map; name one prediction, such as a point")
    return predictor, quantity


def check_varies(values: Array, quantity: Quantity) -> None:
    if not np.isfinite(values).all():
        raise InputError(UNSOLVED)
    if not np.ptp(values) > 1e-11 * np.abs(values).max():
        raise InputError(f"{quantity} is the same at every draw, so it has no uncertainty to study")


def _built_again(result: Result) -> tuple[Posterior, Predictions]:
    for key in result._overrides.keys() - set(CODE_KEYS):
        raise InputError(f"{key} of a finished run cannot be changed; give only its objects again")
    files = {str(result._folder / name): t.encode() for name, t in result_texts(result).items()}
    try:
        with using_contents(files):
            settings = read_settings(result._folder / EXPERIMENT, result._overrides)
        inputs = gather(settings, files)
        with using_contents(inputs.files):
            problem = build_problem(inputs.settings)
    except InputError as error:
        raise InputError(
            f"the run's model cannot be built again: {error}. In Python, `load_result` takes such "
            "overrides"
        ) from None
    posterior, model = problem.posterior, problem.posterior.forward
    if posterior.names != list(theta_rows(result)):
        raise InputError("the model has other unknowns than the run had, so it is not the same")
    nodes = (result.summary.get("solver") or {}).get("nodes", 0)
    if model.placement and "placement" in result.data.attrs:
        model = model.placement.restored(json.loads(result.data.attrs["placement"]))
    elif nodes > model.resolution.nodes:
        model = model.on_nodes(nodes)
    return posterior.with_model(model), problem.predictions


def _fits_as_before(posterior: Posterior, result: Result) -> bool:
    """Tell whether the log density at a few draws is the stored one, up to a constant."""
    every = slice(None, None, result.draws.shape[1] // 8 + 1)
    today = [posterior.target.value(theta) for theta in result.draws[0, every]]
    changes = today - np.asarray(result.data["sample_stats/lp"])[0, every]
    return bool(np.isfinite(changes).all() and changes.std() < 1)
