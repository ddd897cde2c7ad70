"""A forward model takes the unknowns, theta, to predictions of what was observed.

This file is the whole of what the statistics knows about a model. Every model has a table of
observations, and can evaluate its predictions. It may also have four capabilities:

    a finer version     lets a run measure the solver's error, and correct for it;
    a cheap stand-in    lets Hamiltonian Monte Carlo do most of its work on something quicker;
    a Jacobian          saves solves wherever the model is linearised;
    maps                give predictions at places where nothing was observed.

`Darcy` has all four. `OwnModel` has whichever the user's object offers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from aquifer._support.adjoint import Prediction
from aquifer._support.solves.ledger import require_solves
from aquifer._support.workers import ParallelMap, in_turn
from aquifer.base import Array, SolveError
from aquifer.forward.differences import Differences
from aquifer.forward.maps import Maps
from aquifer.forward.observations import Observations
from aquifer.priors.base import Distribution
from aquifer.priors.unknowns import Unknown
from aquifer.sampling.target import FreeMove

OWN = "own"  # This is the name of the method of any model that the user has written.


@dataclass(frozen=True)
class Resolution:
    """This says how finely a model solves its equations, and which other resolutions it has.

    Sizes are counted in nodes, and the cost of a solve is taken to be in proportion to them. A
    model with no nodes of its own counts as 1, and each finer version as twice the last.

    Attributes
    ----------
    method, nodes
        The name of the numerical method, and its size.
    first_nodes
        A run to a target error starts on this many, which may be fewer than `nodes`.
    resolved_nodes
        This many resolve an ordinary problem, so the solver is never checked on fewer.
    data_nodes
        Synthetic data are made on at least this many.
    most_nodes
        A run samples on no more than this. A check may have twice as many.
    stand_in_nodes
        The smallest size of a cheap stand-in, and last the largest. It is empty if there is none.
    solve_cost
        The cost of one evaluation, counted in linear solves.
    order
        The error falls at least as fast as nodes^-order. With 1, that is the spacing's square.
    """

    method: str
    nodes: int = 1
    first_nodes: int = 1
    resolved_nodes: int = 1
    data_nodes: int = 1
    most_nodes: int = 1
    stand_in_nodes: tuple[int, ...] = ()
    solve_cost: int = 1
    order: float = 1.0

    @property
    def size(self) -> str:
        """Return the size in words, for a message."""
        if self.method != OWN:
            return f"{self.nodes} nodes"
        return "model" + ".finer()" * (self.nodes.bit_length() - 1)


class Placement(Protocol):
    """A model has this if the run may choose its nodes, and put them where the data need them."""

    def refined(self, finer: Any, errors: list[tuple[Array, Array]], growth: float) -> "Model":
        """Return the model on `growth` times the nodes.

        Each of the `errors` is a theta, and the gradient there of the squared error that the
        `finer` model reveals, with respect to the predictions.
        """
        ...

    def describe(self) -> dict[str, Any]:
        """Return the choice of nodes as plain data, for a checkpoint."""
        ...

    def restored(self, description: dict[str, Any]) -> "Model":
        """Return the model on the nodes that `describe` recorded."""
        ...


class Model(Protocol):
    """A posterior needs all this of a forward model.

    The model's part of theta comes first: the `coefficients`, which the user's prior is for, and
    then its further `unknowns`, each of which brings its own prior. Every method here also takes a
    longer theta, which goes on with the likelihood's unknowns, and ignores those.
    """

    coefficients: int
    unknowns: list[Unknown]
    differences: Differences | None

    @property
    def dimension(self) -> int:
        """Return the length of the model's part of theta."""
        ...

    @property
    def observations(self) -> Observations:
        """Return the table that says what each prediction is."""
        ...

    def evaluate(self, theta: Array, *, for_gradient: bool = True) -> Prediction:
        """Return the predictions, or raise an `ArithmeticError` if there are none for this theta.

        The pullback gives a gradient as long as theta. It may be used only if `for_gradient`.
        Unless the model is a stand-in, each call is charged to the run's ledger.
        """
        ...

    def build(self) -> None:
        """Do any set-up now, so that each worker process does not repeat it."""
        ...

    def checked_with(self, prior: Distribution) -> "Model":
        """Try the model at draws from this prior of its coefficients, and refuse it if it fails.

        Return the model, or a copy that allows for what was found, such as that it has no gradient.
        """
        ...

    def use_differences(self, differences: Differences) -> None:
        """Take up these steps for finite differences. This is asked of a model with no gradient."""
        ...

    def doubt_data(self, observed: Array, sd: Array) -> list[str]:
        """Return a warning for any data that the model could not give for any theta."""
        ...

    @property
    def gradient_fault(self) -> str:
        """Return the reason why the model has no gradient. It is empty if the model has one."""
        ...

    @property
    def has_covariance(self) -> bool:
        """Tell whether the predictions come with a covariance for the solver's error."""
        ...

    @property
    def prediction_range(self) -> float:
        """Return a bound on the difference between any two predictions, or infinity."""
        ...

    @property
    def label(self) -> str:
        """Return a few words that say what the model is."""
        ...

    @property
    def warnings(self) -> list[str]:
        """Return reasons to doubt that this is the model that was meant."""
        ...

    @property
    def notes(self) -> list[str]:
        """Return things that the reader of a result should know about the model."""
        ...

    # The capabilities follow. A model that lacks one gives None, or an empty answer.

    @property
    def resolution(self) -> Resolution:
        """Return the size of this model, and the sizes of its finer versions and its stand-ins."""
        ...

    def finer(self, fewest: int = 0) -> "Model | None":
        """Return a more accurate version of the model, on at least `fewest` nodes."""
        ...

    def on_nodes(self, nodes: int) -> "Model":
        """Return the same model on this many nodes, which its `resolution` must allow."""
        ...

    @property
    def placement(self) -> Placement | None:
        """Return the means to choose the nodes, if the user left that to the run."""
        ...

    def stand_in(self, nodes: int, fit: Callable[["Model"], Array]) -> "Model":
        """Return a cheap version of the model, whose `evaluate` also takes several thetas as rows.

        A row that cannot be solved for is NaN. ``fit(model)`` gives a theta that fits the data,
        for a stand-in that is only good near one.
        """
        ...

    def quick_jacobian(self, theta: Array) -> tuple[Array, Array] | None:
        """Return the predictions and their (d, n) derivatives, if there is a quick way to."""
        ...

    @property
    def maps(self) -> Maps | None:
        """Return what the model can predict beyond the observations."""
        ...

    def free_move(self, prior: Distribution) -> FreeMove | None:
        """Return a Markov move that changes theta but not the predictions, and needs no solve."""
        ...


def follows_protocol(given: Any) -> bool:
    """Tell whether an object is a `Model` already, and so needs no wrapper."""
    return hasattr(type(given), "observations") and isinstance(given.observations, Observations)


def evaluate_rows(model: Model, thetas: Array) -> Prediction:
    """Evaluate at one theta after another, for a model that serves as a stand-in.

    A row that cannot be solved for is NaN, and so is its gradient.
    """
    values, pullbacks = np.full((len(thetas), len(model.observations)), np.nan), {}
    for row, theta in enumerate(thetas):
        try:
            values[row], _, pullbacks[row] = model.evaluate(theta)
        except ArithmeticError:
            continue

    def pullback(cotangents: Array) -> Array:
        gradients = np.full(thetas.shape, np.nan)
        for row, back in pullbacks.items():
            gradients[row] = back(cotangents[row])
        return gradients

    return Prediction(values, None, pullback)


def predict_or_nan(model: Model, theta: Array) -> Array:
    """Return the predictions, or NaN for each if the model cannot make them."""
    try:
        return model.evaluate(theta, for_gradient=False).values
    except ArithmeticError:
        return np.full(len(model.observations), np.nan)


def linearise(
    model: Model,
    theta: Array,
    sd: Array,
    map_tasks: ParallelMap = in_turn,
    predicted: Array | None = None,
) -> tuple[Array, Array]:
    """Return the predictions, and their derivatives in units of `sd` as a (d, n) array.

    Unless the model has its own Jacobian, the derivatives come from one solve and an adjoint for
    each prediction, or from a finite difference in each unknown, whichever is cheaper. About two
    adjoints cost as much as a solve. Differences use any `predicted` values, and one that fails is
    tried the other way. The answer has NaN if a solve still fails.
    """
    count, dimension = len(model.observations), model.dimension
    try:
        if found := model.quick_jacobian(theta):
            return found[0], sd[:, None] * found[1]
        if not model.gradient_fault and count <= 2 * dimension:
            predicted, _, pullback = model.evaluate(theta)
            gradients = np.column_stack([pullback(unit) for unit in np.eye(count)])
            return predicted, sd[:, None] * gradients
    except ArithmeticError:
        return np.full(count, np.nan), np.full((len(theta), count), np.nan)
    require_solves(dimension + (predicted is None))
    if predicted is None:
        predicted = predict_or_nan(model, theta)
    steps = model.differences.steps_at(theta) if model.differences else 1e-6 * sd
    slopes = np.zeros((len(theta), count))
    axes = np.arange(dimension)
    for sign in (1, -1):
        nudged = theta + sign * np.diag(steps)[axes]
        rises = np.array(map_tasks(partial(predict_or_nan, model), nudged)) - predicted
        slopes[axes] = rises / (sign * steps[axes, None])
        axes = np.flatnonzero(~np.isfinite(slopes).all(axis=1))
        if not (len(axes) and np.isfinite(predicted).all()):
            break
    return predicted, sd[:, None] * slopes


def jacobian_of(model: Model, theta: Array) -> Array:
    """Return the derivatives as users expect them, (n, d), or raise `SolveError`.

    A model with a gradient gives them exactly, by an adjoint for each prediction.
    """
    if model.gradient_fault:
        slopes = linearise(model, theta, np.ones(len(theta)))[1].T
    elif found := model.quick_jacobian(theta):
        slopes = found[1].T
    else:
        slopes = np.array(
            list(map(model.evaluate(theta).pullback, np.eye(len(model.observations))))
        )
    if not np.isfinite(slopes).all():
        raise SolveError(f"the model's Jacobian is not finite at theta = {theta.tolist()}")
    return slopes
