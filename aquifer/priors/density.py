"""A `Density` is a prior known only by its log density. MCMC draws from it, with no solves."""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np
from autograd import grad
from numpy.typing import ArrayLike

from aquifer._support.own import Own, as_own
from aquifer._support.solves.ledger import Ledger, counted_in
from aquifer._support.workers import parallel_map
from aquifer.base import Array, InputError
from aquifer.priors.base import Distribution
from aquifer.priors.checks import check_density
from aquifer.sampling.chains import Chains, Job
from aquifer.sampling.diagnostics import diagnose
from aquifer.sampling.samplers.langevin import FullyWarmedMala
from aquifer.sampling.target import Target, autograd_density

# These are enough for starts, sds and pictures, and take a few seconds.
OWN_CHAINS, OWN_DRAWS = 4, 1000
HIGHEST_PRIOR_RHAT = 1.1
FURTHEST_DRAW = 1e7  # This is ten times the largest bound that an experiment file may hold.


class Density(Distribution):
    """This makes a prior from your own log density.

    It is tried when the posterior is built, and sampled once by MCMC.

    Parameters
    ----------
    log_density
        A function from theta to one number, up to a constant, written with ``autograd.numpy``.
    lower, upper
        Its bounds: each one number, or one for each entry of theta.
    start
        A point where it and its gradient are finite. By default 0, or near that inside the bounds.

    Examples
    --------
    >>> import autograd.numpy as anp
    >>> def gamma(theta):
    ...     return anp.sum(anp.log(theta) - theta)
    >>> aq.Density(gamma, lower=0)
    Density(gamma)
    """

    parameters = ("lower", "upper", "start")
    lower: Array
    upper: Array
    start: Array

    def __init__(
        self,
        log_density: Callable[[Array], float] | Own,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        start: ArrayLike | None = None,
    ) -> None:
        self.function = as_own("the prior's log density", log_density)
        self._set_parameters([lower, upper, 0.0 if start is None else start])
        self._require("upper", self.upper > self.lower, "above the lower bound")
        if start is None:
            margin = np.minimum((self.upper - self.lower) / 2, 1)
            self.start = np.clip(0, self.lower + margin, self.upper - margin)

    def with_dimension(self, dimension: int) -> Self:
        """Size the prior, and try its function, now that the length of theta is known."""
        larger = super().with_dimension(dimension)
        larger.function = self.function
        check_density(larger.function, larger.start, larger.support)
        return larger

    def log_density(self, theta: Array) -> Array:
        values = [self.function(point) for point in theta.reshape(-1, self.dimension)]
        return np.array(values, float).reshape(theta.shape[:-1])

    def score(self, theta: Array) -> Array:
        return grad(self._differentiable)(theta)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        pool = self.chains.draws.reshape(-1, self.dimension)
        return rng.choice(pool, count, replace=count > len(pool))

    @property
    def typical(self) -> Array:
        return self.start

    @property
    def support(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @property
    def warnings(self) -> list[str]:
        if _have_mixed(self.chains):
            return []
        return [
            "Draws from your prior alone did not mix, so its sd and its pictures are rough. Check "
            "that it has a finite integral, and declare any bounds that it has."
        ]

    def __repr__(self) -> str:
        return f"Density({self.function.name})"

    @cached_property
    def chains(self) -> Chains:
        """Return the prior's own draws, chain by chain."""
        target = Target(autograd_density(self._differentiable), *self.support, self._near_start)
        # These draws take no solve, and must not depend on what is left of a run's limit.
        with parallel_map(1) as map_tasks, np.errstate(all="ignore"), counted_in(Ledger()):
            job = Job(np.random.default_rng(0), map_tasks)
            chains = FullyWarmedMala().warm_up(target, OWN_CHAINS, job)(OWN_DRAWS)
        if self._runs_off(target, chains):
            raise InputError(
                f"draws from {self.function.key} run off to infinity, so it has no finite "
                "integral; check its sign, or give it bounds"
            )
        return chains

    def _runs_off(self, target: Target, chains: Chains) -> bool:
        """Tell whether the chains went very far, or would go there if they are still on
        their way.
        """
        if not np.median(np.abs(chains.draws), axis=(0, 1)).max() < FURTHEST_DRAW:
            return True
        middle = np.median(chains.draws, axis=(0, 1))
        way = middle - self.start
        if _have_mixed(chains) or not way.any():
            return False
        far = np.clip(self.start + FURTHEST_DRAW * way / np.abs(way).max(), *self.support)
        return bool(
            np.abs(far).max() > FURTHEST_DRAW / 2 and target.value(far) >= target.value(middle)
        )

    def _differentiable(self, theta: Array) -> float:
        # The second term gives even a constant a gradient.
        return self.function(theta) + 0 * theta[0]

    def _near_start(self, rng: np.random.Generator, count: int) -> Array:
        """Draw points round the start at many scales, since the prior's own scale is not
        yet known.
        """
        reach = np.minimum(self.upper - self.lower, 2) * 10 ** rng.uniform(-3, 0, (count, 1))
        return rng.uniform(
            np.maximum(self.start - reach, self.lower), np.minimum(self.start + reach, self.upper)
        )


def _have_mixed(chains: Chains) -> bool:
    names = [""] * chains.draws.shape[-1]
    return bool(np.all(diagnose(chains, names).rhat <= HIGHEST_PRIOR_RHAT))
