"""The user's own forward model: calling it, and testing its gradient before it is relied on."""

import warnings
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from aquifer._support.adjoint import Prediction, Pullback
from aquifer._support.arguments import as_count
from aquifer._support.differences import gradient_agrees
from aquifer._support.own import PLAIN_NUMPY, Own
from aquifer.base import Array, InputError, SolveError
from aquifer.priors.base import MOST_DIMENSIONS, Distribution
from aquifer.priors.unknowns import Unknown
from stein_cf.arguments import brief_repr

MOST_PREDICTIONS = 10_000  # The surrogate's weights then take 120 MB.
TRIED, TESTED = 16, 3  # Draws from the prior: to find some at which it works, and those needed.
MOST_DIRECTIONS = 20  # For more unknowns, so many random directions stand in for the axes.
# In the prior's quartile ranges. The first suits most models, the second one with a noisy solver,
# and the third a sharply curved one.
STEP_SIZES = (1e-5, 1e-3, 1e-7)
SLACK = 1e-5  # Of the whole gradient. Below this, one entry is lost in the others' errors.


def stated_dimension(model: Any) -> int | None:
    """The length of theta, if the user's model says it."""
    dimension = getattr(model, "dimension", None)
    return (
        None
        if dimension is None
        else as_count("the model's dimension", dimension, 1, MOST_DIMENSIONS)
    )


class OwnModel:
    """A `Model` from a function of theta, or from an object with the method ``predict(theta)``.

    That method gives the predictions and their pullback; or, with no gradient, the predictions
    alone. Predictions of any `shape` are laid end to end.
    """

    prediction_range = np.inf

    def __init__(self, given: Any, prior: Distribution) -> None:
        if isinstance(given, type) or not (hasattr(given, "predict") or callable(given)):
            raise InputError(
                "the model must be a Darcy model, a function of theta, or an object with the "
                f"method predict(theta), not {brief_repr(given)}"
            )
        self.has_predict = hasattr(given, "predict")
        self.function = Own("the model", _Predictor(given) if self.has_predict else given)
        self.coefficients = prior.dimension
        self.unknowns: list[Unknown] = []
        self.warnings: list[str] = []
        self.gradient_fault = ""
        wide = prior.draw(np.random.default_rng(0), 200)
        self._scale = np.ptp(np.quantile(wide, [0.25, 0.75], axis=0), axis=0)
        self._support = prior.support
        self._trials, self.shape = self._try_at(wide[:TRIED])

    @property
    def given(self) -> Any:
        function = self.function.function
        return function.model if isinstance(function, _Predictor) else function

    @property
    def label(self) -> str:
        name = self.function.name
        return f"{name}, with no gradient" if self.gradient_fault else name

    @property
    def kinds(self) -> dict[str, int]:
        return {"value": int(np.prod(self.shape))}

    def evaluate(self, theta: Array, *, for_gradient: bool = True) -> Prediction:
        if self.has_predict or self.gradient_fault or not for_gradient:
            values, pullback = self._call(theta)
        else:  # Tracing slows a function several times over, so it is done only when needed.
            pullback, values = make_vjp(lambda traced: self._call(traced)[0])(theta)
        if np.shape(values) != self.shape:
            raise InputError(
                f"the model gave the shape {np.shape(values)} at theta = {theta.tolist()}, but "
                f"{self.shape} elsewhere"
            )
        flat = np.array(values, float).ravel()  # A copy, since the model may reuse its array.
        return Prediction(flat, None, lambda cotangent: self._pull_back(pullback, theta, cotangent))

    def describe(self, prediction: int) -> str:
        return f"observed{list(map(int, np.unravel_index(prediction, self.shape or (1,))))}"

    def build(self) -> None:
        """There is nothing to set up."""

    def check_shape(self, observed: Array | None) -> None:
        """Data and predictions that are both tables must not be one another's transpose."""
        if observed is None:
            return
        ours, theirs = ([n for n in shape if n > 1] for shape in (self.shape, observed.shape))
        if len(ours) > 1 and len(theirs) > 1 and ours != theirs:
            raise InputError(
                f"the model's predictions have the shape {self.shape}, but the data have "
                f"{observed.shape}"
            )

    def check_gradient(self, noise: Array) -> None:
        """Compare it with finite differences, for a random sum of predictions over their `noise`.

        A pullback that was written by hand and is wrong is refused. A function that autograd cannot
        follow may still be sampled without a gradient, so for that the fault is only noted.
        """
        weights = np.random.default_rng(1).standard_normal(len(noise)) / noise
        if self.has_predict and self._call(self._trials[0])[1] is None:
            self.gradient_fault = "Its predict(theta) gives no pullback."
            return
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                faults = [self._disagreement(theta, weights) for theta in self._trials]
        except Exception as error:  # The plain call has worked, so for a function this is autograd.
            if self.has_predict and isinstance(error, InputError):
                raise
            cause = self.function.describe(error.__cause__ or error)
            self.gradient_fault = f"It cannot be differentiated: {cause}. {PLAIN_NUMPY}"
            return
        faults = [fault for fault in faults if fault]
        if len(faults) <= len(self._trials) / 2:  # A kink can spoil the comparison at one point.
            return
        if self.has_predict:
            raise InputError(
                f"the model's pullback gives a wrong gradient: {faults[0]}. For predictions f, "
                "pullback(v) must be the gradient of sum(v * f) with respect to theta"
            )
        self.gradient_fault = f"autograd's gradient of it is wrong: {faults[0]}. {PLAIN_NUMPY}"

    def _call(self, theta: Array) -> tuple[Any, Pullback | None]:
        try:
            result = self.function(theta)
        except InputError as error:
            if isinstance(error.__cause__, np.linalg.LinAlgError):
                raise SolveError(str(error)) from None
            raise
        if self.has_predict and isinstance(result, tuple) and len(result) == 2:
            values, pullback = result
            if pullback is None or callable(pullback):
                return values, pullback
        return (anp.array(result) if isinstance(result, list | tuple) else result), None

    def _pull_back(self, pullback: Pullback | None, theta: Array, cotangent: Array) -> Array:
        if pullback is None:
            raise InputError(f"the model has no gradient. {self.gradient_fault}")
        try:
            gradient = np.asarray(pullback(cotangent.reshape(self.shape)), float)
        except ArithmeticError:
            raise
        except Exception as error:
            cause = self.function.describe(error)
            raise InputError(
                f"the model's gradient failed at theta = {theta.tolist()}: {cause}"
            ) from error
        if gradient.size != len(theta):
            raise InputError(
                f"the model's pullback must give a gradient of {len(theta)} values, one for each "
                f"entry of theta, but gave the shape {gradient.shape}"
            )
        return gradient.ravel()

    def _try_at(self, draws: Array) -> tuple[list[Array], tuple[int, ...]]:
        """The first few draws at which the predictions are finite, and their shape."""
        found = []
        reason = "its predictions are not finite"
        for theta in draws:
            try:
                values = self._plain_values(theta)
            except ArithmeticError as error:
                reason = str(error)
                continue
            if np.isfinite(values).all():
                found.append((theta, values))
            if len(found) == TESTED:
                break
        if not found:
            raise InputError(
                f"the model fails at all of {len(draws)} draws from the prior: {reason}"
            )
        theta, values = found[0]
        again = self._plain_values(theta)
        if (
            again.shape != values.shape
            or np.abs(again - values).max() > 1e-6 * np.abs(values).max()
        ):
            raise InputError(
                "the model must give the same predictions whenever theta is the same. Draw any "
                "random numbers outside it; the likelihood adds the noise"
            )
        return [theta for theta, _ in found], values.shape

    def _plain_values(self, theta: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                result = self._call(theta)[0]
        except InputError as error:
            if isinstance(error.__cause__, IndexError | ValueError):
                raise InputError(
                    f"{error}. Is the length of theta right? It is {len(theta)}, and comes from "
                    "the prior, as in Gaussian(np.zeros(3), 1), or from the model's attribute "
                    "`dimension`"
                ) from error.__cause__
            raise
        except (TypeError, ValueError):  # A list that makes no array.
            result = None
        values = np.asarray(result)
        if values.dtype.kind not in "fiub" or not 0 < values.size <= MOST_PREDICTIONS:
            raise InputError(
                f"the model must give an array of 1 to {MOST_PREDICTIONS:,} real numbers, not "
                f"{brief_repr(result)}"
            )
        return values.astype(float)

    def _disagreement(self, theta: Array, weights: Array) -> str:
        """Where finite differences contradict the gradient; or nothing."""

        def total(point: Array) -> float:
            try:
                return float(weights @ self.evaluate(point, for_gradient=False).values)
            except ArithmeticError:
                return np.nan

        gradient = self.evaluate(theta).pullback(weights)
        if not np.isfinite(gradient).all():
            return f"at theta = {theta.tolist()} it is not finite"
        along_axes = len(theta) <= MOST_DIRECTIONS
        directions = np.eye(len(theta))
        if not along_axes:
            directions = np.random.default_rng(2).standard_normal((MOST_DIRECTIONS, len(theta)))
        slack = SLACK * np.abs(gradient) @ self._scale
        for number, direction in enumerate(directions * self._scale):
            if not any(
                gradient_agrees(
                    total, theta, gradient, size * direction[None], self._support, size * slack
                )
                for size in STEP_SIZES
            ):
                entry = f" in theta[{number}]" if along_axes else ""
                place = brief_repr(theta.tolist())
                return f"it disagrees with finite differences{entry}, at theta = {place}"
        return ""


class _Predictor:
    """An object's `predict`, as a function that takes the object along to other processes."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.__name__ = type(model).__name__

    def __call__(self, theta: Array) -> Any:
        return self.model.predict(theta)

    @property
    def __code__(self) -> Any:
        """So that a failure can be traced to the user's line."""
        return getattr(self.model.predict, "__code__", None)
