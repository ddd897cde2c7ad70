"""A run that aims at one prediction adds draws or nodes, until that prediction is good enough.

Every draw is then solved again for the predictions, which are those that the result holds. So the
error that is tested against the target is the one that the user is shown.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from aquifer._support.solves.ledger import unless_out
from aquifer.estimation.fixed_draws import run_fixed_draws
from aquifer.estimation.sampling import (
    NOT_MIXED,
    Finished,
    Sampling,
    Setup,
    estimate_means,
    more_draws,
    restart_finer,
    reweight,
)
from aquifer.estimation.stopping import Obstacle
from aquifer.estimation.target_error import FIRST_MARGIN, SOLVERS_SHARE, affordable_draws
from aquifer.forward.maps import Predicted
from aquifer.forward.named import Predictor, Quantity, find_quantity
from aquifer.inversion.posterior import Posterior


def aimed_at(name: str, posterior: Posterior, predictor: Predictor) -> Quantity:
    """Return the prediction that the user means, or refuse the name before any draw is made."""
    known = predictor.known(posterior.joint_prior.typical)
    labels = [each.label for each in predictor.wanted.thresholds if not each.is_mapped]
    named = {kind: names for kind, names in known.items() if names}
    return find_quantity(name, named | {"probability": labels})


def run_to_prediction(
    setup: Setup,
    posterior: Posterior,
    quantity: Quantity,
    predict: Callable[[Sampling], Predicted | None],
) -> tuple[Finished, Predicted | None]:
    """Go on until the target is met. If it cannot be met, the result names the obstacle."""
    target, first = setup.stopping.target_error or np.inf, setup.stopping.draws
    sampling: Sampling = run_fixed_draws(setup, posterior, None)
    margin = FIRST_MARGIN
    obstacle: Obstacle | None = "budget"
    while (predicted := unless_out(predict, sampling)) and quantity.kind in predicted.names:
        of_draws, of_solver = _errors(predicted, quantity, setup.stopping.aim.unit)
        mixed = sampling.diagnostics.mixed
        if mixed and np.hypot(margin * of_draws, of_solver) <= target:
            obstacle = None
            break
        # More draws come first, since they also show better what the solver does.
        excess = of_draws / np.sqrt(target**2 - min(of_solver, SOLVERS_SHARE * target) ** 2)
        if mixed and margin * excess <= 1:
            if finer := restart_finer(sampling, first, np.inf):
                sampling, margin = finer, FIRST_MARGIN
                continue
            if of_solver > 0.95 * target:
                obstacle = "solver"
                break
            excess = of_draws / np.sqrt(target**2 - of_solver**2)
        # We allow for Monte Carlo's slow rate, since each round repeats all the solves.
        growth = float(np.clip((1.1 * excess) ** 2, 1.5, 6)) if mixed else 2
        # Once some draws go unsolved, more of them would hardly help the prediction.
        is_thinned = len(predicted.kept) < sampling.kept_draws.shape[1]
        if is_thinned or not (draws := affordable_draws(sampling, growth)):
            break
        why = f"The error of {quantity} is {margin * excess:.1f} times what the target allows"
        sampling = reweight(more_draws(sampling, draws, why if mixed else NOT_MIXED))
        margin = 1.0 if mixed else FIRST_MARGIN
    found: dict[str, Any] = {"estimate": estimate_means(sampling)[0], "obstacle": obstacle}
    return Finished(**(vars(sampling) | found)), predicted


def _errors(predicted: Predicted, quantity: Quantity, unit: str) -> tuple[float, float]:
    """Return the errors from the draws and from the solver, in the target's unit."""
    at = predicted.names[quantity.kind].index(quantity.name)
    row = {key: float(each[at]) for key, each in predicted.columns[quantity.kind].items()}
    of_solver = np.nan_to_num(row.get("solver_error", 0.0))
    of_draws = np.sqrt(max(row["stderr"] ** 2 - of_solver**2, 0))
    scale = row["sd"] + 1e-300 if unit == "sd" else 1.0
    return of_draws / scale, of_solver / scale
