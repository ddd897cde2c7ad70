"""This settles a known truth, and makes synthetic data from it."""

from typing import Any

import numpy as np

from aquifer._support.arguments import as_array
from aquifer._support.solves.expected import expecting
from aquifer.base import Array, InputError, SolveError
from aquifer.forward.model import Model
from aquifer.inversion.likelihood.joint import Likelihood
from aquifer.inversion.likelihood.noise import Noise
from aquifer.priors.base import Distribution
from stein_cf.arguments import check_choice


def as_truth(
    given: Any, prior: Distribution, coefficients: int, has_data: bool, rng: np.random.Generator
) -> Array | None:
    """Return the whole true theta.

    For synthetic data, unknowns that are left out take a typical value.
    """
    if given is None:
        if not has_data:
            raise InputError(
                "the likelihood has no data. Give it the observed values; or for synthetic data, "
                'give the posterior a truth, such as truth="prior"'
            )
        return None
    if isinstance(given, str):
        check_choice("truth", given, ["prior"])
        if has_data:
            raise InputError('truth="prior" makes the data, so give the likelihood none')
        return prior.draw(rng, 1)[0]
    values = as_array("truth", given)
    if values.shape == (prior.dimension,):
        return values
    if values.shape not in ((), (coefficients,)):
        further = (
            f", and {prior.dimension} unknowns in all" if prior.dimension > coefficients else ""
        )
        raise InputError(
            f"the truth has {values.size} values, but there are {coefficients} "
            f"coefficients{further}"
        )
    if has_data and prior.dimension > coefficients:
        raise InputError(f"the truth must list all {prior.dimension} unknowns, or be left out")
    return np.r_[np.full(coefficients, values), prior.typical[coefficients:]]


def synthetic_data(
    model: Model, likelihood: Likelihood, truth: Array, rng: np.random.Generator
) -> list[Noise]:
    """Make noisy data, by a finer solve if there is one, so that the solver's errors do
    not cancel.
    """
    maker = model.finer(model.resolution.data_nodes) or model
    with expecting(solves=1):
        exact = maker.evaluate(truth, for_gradient=False).values
    if not np.isfinite(exact).all():
        raise SolveError("the predictions for the true theta are not finite")
    return likelihood.simulate(exact, truth, rng)
