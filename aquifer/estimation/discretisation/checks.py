"""These checks say whether the solver was fine enough."""

import numpy as np

from aquifer.base import Array, Remarks
from aquifer.estimation.discretisation.budget import Corrected
from aquifer.estimation.discretisation.refinement import Refinement
from aquifer.forward.model import OWN

# Beyond these limits the draws themselves, and so all intervals and maps, are too far from the
# truth.
HIGHEST_HEAD_ERROR = 0.1  # This is in standard deviations of the noise.
HIGHEST_SHIFT = 0.05  # This is in posterior standard deviations.


def solver_remarks(
    refinement: Refinement,
    means: Corrected,
    sd: Array,
    names: list[str],
    *,
    to_a_target: bool,
) -> Remarks:
    """Remark on the solver's error in the `means`, beside the posterior's `sd`."""
    resolution = refinement.levels[0].model.resolution
    nodes, is_own = resolution.nodes, resolution.method == OWN
    head_error = refinement.head_error
    if np.isinf(head_error):
        return Remarks(
            ("The solver could not be checked: every finer solve failed. Narrow the prior.",)
        )
    shift = means.solver_shift
    error = means.solver_error
    sd = sd + 1e-300
    advice = f"Raise solver.nodes from {nodes}, or set sampler.target_error"
    if to_a_target:  # Such a run chose its own nodes, which may be fewer than solver.nodes.
        advice = f"The draws are from {nodes} nodes; raise solver.nodes and sampler.max_solves"
    if is_own:
        advice = "Start from a finer version of your model, or set target_error"
    worst = int(np.argmax(np.abs(shift) / sd))
    moved = abs(shift[worst]) / sd[worst]
    corrected = means.correction.any()
    if head_error > HIGHEST_HEAD_ERROR or moved > HIGHEST_SHIFT or (moved and not corrected):
        handled = (
            "The means are corrected for that, but the draws and intervals are not"
            if corrected
            else "That is too much to correct, and the errors allow for it only roughly"
        )
        resolved, moves = (
            ("the model", "predictions") if is_own else ("the posterior's fields", "heads")
        )
        warning = (
            f"The solver does not resolve {resolved}: a finer solve moves the {moves} by "
            f"{head_error:.0%} of the noise, and {names[worst]} by {-shift[worst]:+.2g}, which is "
            f"{moved:.0%} of its posterior sd. {handled}. {advice}."
        )
        return Remarks((warning,))
    dominates = error > means.sampling_error
    if to_a_target or not dominates.any():
        return Remarks()
    worst = int(np.argmax(np.where(dominates, error / sd, 0)))
    text = (
        f"For {names[worst]} the solver's error, {error[worst]:.2g}, exceeds the sampling error, "
        "so more draws will not help much."
    )
    if error[worst] > HIGHEST_SHIFT * sd[worst]:
        return Remarks((f"{text} {advice}.",))
    return Remarks(notes=(f"{text} If you need more digits: {advice[0].lower()}{advice[1:]}.",))
