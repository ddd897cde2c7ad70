"""A run on a real site takes minutes, so it first draws a rough map from the mode of its posterior.

That is the centre of the Laplace approximation, on a coarse solver. It shows a mistake in the site
within seconds. It says nothing of the uncertainty, and has no effect on the run.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aquifer._support.files import atomic_write
from aquifer._support.solves.ledger import Ledger, counted_in
from aquifer.darcy.model import Darcy
from aquifer.inversion.gauss_newton import randomised_fit
from aquifer.inversion.posterior import Posterior
from aquifer.report.pictures import drawing, maps
from aquifer.sampling.maximising import maximise
from aquifer.sampling.starts import square_root

NODES = 300
STEPS = 100  # The search for the mode stops after this many, by when the map has settled.


def write_rough_map(posterior: Posterior, model: Darcy, path: Path) -> None:
    """Draw the heads at the mode. Raise an `ArithmeticError` if they cannot be solved for."""
    prior, likelihood = posterior.joint_prior, posterior.joint_likelihood
    with counted_in(Ledger()), np.errstate(all="ignore"):
        rough = posterior.with_model(model.rough(NODES))
        theta, covariance = randomised_fit(
            rough.forward, prior, likelihood, np.random.default_rng(0)
        )
        if (start := rough.target.state(theta)) is not None:
            is_bounded = np.isfinite(prior.support).any()
            scale = np.sqrt(np.diag(covariance)) if is_bounded else square_root(covariance)
            theta = maximise(rough.target, start, scale, STEPS)[0].position
        solution = model.rough(NODES).solve(theta[: model.dimension])
    figure = Figure(figsize=drawing.map_size(solution.maps, drawing.LARGE), layout="constrained")
    maps.flow(solution, ax=figure.subplots()).set_title("A rough map of the heads, before sampling")
    with atomic_write(path) as scratch:
        figure.savefig(scratch, format="png", dpi=120, bbox_inches="tight")
