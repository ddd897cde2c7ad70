"""Whether the solver was fine enough, the model fits the data, and the data say anything."""

import numpy as np
from scipy.special import chdtrc

from aquifer.base import Array, Indices
from aquifer.estimation.refinement import Ladder
from aquifer.inversion.posterior import Posterior

# Beyond these the draws themselves, and so all intervals and maps, are too far from the truth.
HIGHEST_HEAD_ERROR = 0.1  # In standard deviations of the noise.
HIGHEST_SHIFT = 0.05  # In posterior standard deviations.
NEGLIGIBLE = 0.01  # An error in a mean, in posterior standard deviations.
LOWEST_FIT_PROBABILITY = 1e-4


def solver_remarks(
    ladder: Ladder, columns: dict[str, Array], names: list[str], *, on_target: bool
) -> tuple[list[str], list[str]]:
    """Warnings and notes on the solver's error, from the columns of the estimates."""
    nodes, head_error = ladder.rungs[0].model.nodes, ladder.head_error
    if np.isinf(head_error):
        return ["The solver could not be checked: every finer solve failed. Narrow the prior."], []
    shift, error, sd = columns["solver_shift"], columns["solver_error"], columns["sd"] + 1e-300
    advice = f"Raise solver.nodes from {nodes}, or set sampler.target_error"
    if on_target:  # It chose its own nodes, which may be fewer than solver.nodes.
        advice = f"The draws are from {nodes} nodes; raise solver.nodes and sampler.max_solves"
    worst = int(np.argmax(np.abs(shift) / sd))
    moved, corrected = abs(shift[worst]) / sd[worst], columns["correction"].any()
    if head_error > HIGHEST_HEAD_ERROR or moved > HIGHEST_SHIFT or (moved and not corrected):
        handled = (
            "The means are corrected for that, but the draws and intervals are not"
            if corrected
            else "That is too much to correct, and the errors allow for it only roughly"
        )
        return [
            f"The solver does not resolve the posterior's fields: a finer solve moves the heads by "
            f"{head_error:.0%} of the noise, and {names[worst]} by {-shift[worst]:+.2g}, which is "
            f"{moved:.0%} of its posterior sd. {handled}. {advice}."
        ], []
    dominates = error > columns["sampling_error"]
    if on_target or not dominates.any():
        return [], []
    worst = int(np.argmax(dominates * error / sd))
    text = (
        f"For {names[worst]} the solver's error, {error[worst]:.2g}, exceeds the sampling error, "
        "so more draws will not help much."
    )
    if error[worst] > NEGLIGIBLE * sd[worst]:
        return [f"{text} {advice}."], []
    return [], [f"{text} If you need more digits: {advice[0].lower()}{advice[1:]}."]


def misfit_warnings(posterior: Posterior, best: Array) -> list[str]:
    """Warn if even the best draw misses the data by more than the noise can account for."""
    model, data = posterior.model, posterior.observations
    misfit = posterior.likelihood.normal_scores(model.predict(best)[0], best)
    if chdtrc(len(misfit), misfit @ misfit) >= LOWEST_FIT_PROBABILITY:
        return []
    wells = zip(data.names, data.points, strict=True)
    places = [f"({x:.7g}, {y:.7g}), {name}" for name, (x, y) in wells]
    places += [f"the discharge of {model.site.boundaries[n].name}" for n in model.gauges]
    return [
        f"The model does not fit the data: the best draw misses them by "
        f"{np.sqrt(np.mean(misfit**2)):.1f} times the noise, and most at "
        f"{places[np.argmax(misfit)]}. Check the data and their units, or raise "
        "observations.noise or field.dimension; for a few outliers, use the student-t "
        "observations.likelihood, with fewer observations.degrees."
    ]


def uninformed(prior: Array, posterior: Array) -> Indices:
    """The coefficients that keep nine tenths of their prior sd, and move by under a quarter."""
    sd = prior.std(axis=0)
    moved = np.abs(posterior.mean(axis=0) - prior.mean(axis=0))
    return np.flatnonzero((posterior.std(axis=0) > 0.9 * sd) & (moved < sd / 4))
