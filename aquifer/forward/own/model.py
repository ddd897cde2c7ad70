"""This wrapper turns the user's own function or object into a `Model`.

The user gives a function of theta, or an object with the method ``predict(theta)``. Either may
also have any of the methods ``finer()``, ``coarser()``, ``jacobian(theta)`` and ``maps(theta)``.
Each is tried before it is relied on. One that does not work is left out, with a warning.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property, partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp

from aquifer._support.adjoint import Prediction, Pullback
from aquifer._support.arguments import as_count
from aquifer._support.own import PLAIN_NUMPY, Own, Unreachable
from aquifer._support.solves.ledger import current_ledger
from aquifer.base import Array, InputError
from aquifer.forward.differences import Differences
from aquifer.forward.model import OWN, Model, Resolution, evaluate_rows
from aquifer.forward.observations import Kind, Observations, observations_of_kind
from aquifer.forward.own.calls import (
    as_given,
    call_model,
    counted_call,
    journalled,
    method_as_function,
)
from aquifer.forward.own.gradient import disagreement
from aquifer.forward.own.maps import OwnMaps
from aquifer.forward.own.trials import first_trials
from aquifer.forward.own.umbridge import UmBridgeModel, is_umbridge
from aquifer.priors.base import MOST_DIMENSIONS, Distribution
from aquifer.priors.unknowns import Unknown
from stein_cf.arguments import brief_repr

MOST_REFINEMENTS = 3  # A run to a target error may sample on finer() taken this many times.
VALUE = Kind(
    "value",
    "observed[{name}]",
    "the noise's sd, or widen the prior; for a few outliers, use StudentTNoise",
)


def stated_dimension(model: Any) -> int | None:
    """Return the length of theta, if the user's model states it."""
    dimension = getattr(UmBridgeModel(model) if is_umbridge(model) else model, "dimension", None)
    if dimension is None:
        return None
    return as_count("the model's dimension", dimension, 1, MOST_DIMENSIONS)


class OwnModel:
    """This is the `Model` for what the user has `given`.

    Predictions of any `shape` are laid end to end.
    """

    prediction_range = np.inf
    has_covariance = False
    placement = None
    differences: Differences | None = None
    _is_stand_in = False

    def __init__(self, given: Any, prior: Distribution) -> None:
        self._wrap("the model", given)
        self.coefficients = prior.dimension
        self.unknowns: list[Unknown] = []
        self.warnings: list[str] = []
        self.gradient_fault = ""
        wide = prior.draw(np.random.default_rng(0), 200)
        self._scale = np.ptp(np.quantile(wide, [0.25, 0.75], axis=0), axis=0)
        self._support = prior.support
        self._trials, self.shape = first_trials(lambda theta: self._call(theta)[0], wide[:16])
        self._nodes = 1
        self._weights = np.ones(self._size)

    def _wrap(self, key: str, given: Any) -> None:
        """Take up the user's object. Its capabilities are not used until they have been tried."""
        if is_umbridge(given):
            given = UmBridgeModel(given)
        if isinstance(given, type) or not (hasattr(given, "predict") or callable(given)):
            raise InputError(
                f"{key} must be a Darcy model, a function of theta, or an object with the method "
                f"predict(theta), not {brief_repr(given)}"
            )
        self.has_predict = hasattr(given, "predict")
        self.function = Own(
            key, method_as_function(given, "predict") if self.has_predict else given
        )
        self._jacobian: Own | None = None
        self._maps: OwnMaps | None = None
        self._coarser: OwnModel | None = None

    @property
    def given(self) -> Any:
        return as_given(self.function.function)

    @property
    def dimension(self) -> int:
        return self.coefficients

    @property
    def is_traced(self) -> bool:
        """Tell whether its gradient comes from autograd."""
        return not (self.has_predict or self._jacobian or self.gradient_fault)

    @property
    def _size(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def observations(self) -> Observations:
        indices = [", ".join(map(str, index)) for index in np.ndindex(self.shape or (1,))]
        return observations_of_kind(VALUE, indices)

    @property
    def label(self) -> str:
        name = self.function.name
        return f"{name}, with no gradient" if self.gradient_fault else name

    @property
    def notes(self) -> list[str]:
        if self._nodes > 1 or self.finer():
            return []
        return [
            "This model is your own, and has no finer solver to check it by. The errors are those "
            "of sampling alone: any error in the model's own numerics comes on top. To have that "
            "counted, give the model a method finer()."
        ]

    def build(self) -> None:
        """Do nothing, since the user's model needs no set-up from us."""

    def doubt_data(self, observed: Array, sd: Array) -> list[str]:
        return []

    def checked_with(self, prior: Distribution) -> "OwnModel":
        """Return the model, since it was tried at draws from the prior when it was wrapped."""
        return self

    def evaluate(self, theta: Array, *, for_gradient: bool = True) -> Prediction:
        if theta.ndim > 1:
            return evaluate_rows(self, theta)
        own = theta[: self.coefficients]
        # The journal keeps values alone, so it serves only a call that needs no pullback.
        journal = current_ledger().services.journal
        if journal and (self.gradient_fault or not for_gradient) and not self._is_stand_in:
            values = journalled(
                lambda: self._evaluate(own, False).values, own, self._nodes, self._size, journal
            )
            return Prediction(values, None, partial(self._pull_back, None, theta))
        return self._evaluate(theta, for_gradient)

    def _evaluate(self, theta: Array, for_gradient: bool) -> Prediction:
        own = theta[: self.coefficients]
        if not (self.is_traced and for_gradient):
            values, pullback = self._call(own)
        else:  # Tracing slows a function several times over, so it is done only when needed.
            pullback, values = make_vjp(lambda traced: self._call(traced)[0])(own)
        if np.shape(values) != self.shape:
            raise InputError(
                f"{self.function.key} gave the shape {np.shape(values)} at theta = {own.tolist()}, "
                f"but {self.shape} elsewhere"
            )
        # We copy the values, in case the model reuses its array.
        flat = np.array(values, float).ravel()
        return Prediction(flat, None, partial(self._pull_back, pullback, theta))

    def _call(self, theta: Array) -> tuple[Any, Pullback | None]:
        result = (call_model if self._is_stand_in else counted_call)(self.function, theta)
        if self.has_predict and isinstance(result, tuple) and len(result) == 2:
            values, pullback = result
            if pullback is None or callable(pullback):
                return values, pullback
        return (anp.array(result) if isinstance(result, list | tuple) else result), None

    def _pull_back(self, pullback: Pullback | None, theta: Array, cotangent: Array) -> Array:
        own = theta[: self.coefficients]
        if pullback is None:
            if not self._jacobian:
                raise InputError(f"the model has no gradient. {self.gradient_fault}")
            return self._derivatives(self._jacobian, theta) @ cotangent
        try:
            gradient = np.asarray(pullback(cotangent.reshape(self.shape)), float)
        except (ArithmeticError, Unreachable):
            raise
        except Exception as error:
            cause = self.function.describe(error)
            raise InputError(
                f"the model's gradient failed at theta = {own.tolist()}: {cause}"
            ) from error
        if gradient.size != len(own):
            raise InputError(
                f"the model's pullback must give a gradient of {len(own)} values, one for each "
                f"entry of theta, but gave the shape {gradient.shape}"
            )
        return np.concatenate([gradient.ravel(), np.zeros(len(theta) - len(own))])

    # The methods below are the capabilities that the `Model` protocol asks for.

    @property
    def resolution(self) -> Resolution:
        return Resolution(
            method=OWN,
            nodes=self._nodes,
            first_nodes=self._nodes,
            most_nodes=2**MOST_REFINEMENTS,
            stand_in_nodes=(1,) if self._coarser else (),
        )

    def finer(self, fewest: int = 0) -> "OwnModel | None":
        return self._finer

    @cached_property
    def _finer(self) -> "OwnModel | None":
        if self._offers("finer"):
            with self._trying("finer"):
                if finer := self._version("finer"):
                    finer._nodes, finer._coarser = 2 * self._nodes, self._coarser
                return finer
        return None

    def on_nodes(self, nodes: int) -> "OwnModel":
        finer = self.finer() if nodes > self._nodes else None
        return finer.on_nodes(nodes) if finer else self

    def stand_in(self, nodes: int, fit: Callable[[Model], Array]) -> "OwnModel":
        return self._coarser or self

    def quick_jacobian(self, theta: Array) -> tuple[Array, Array] | None:
        if not self._jacobian:
            return None
        values = self.evaluate(theta, for_gradient=False).values
        return values, self._derivatives(self._jacobian, theta)

    def _derivatives(self, jacobian: Own, theta: Array) -> Array:
        """Return the user's Jacobian as (d, n), with zeros for the likelihood's unknowns."""
        given = np.asarray(jacobian(theta[: self.coefficients]), float)
        shapes = (*self.shape, self.coefficients), (self._size, self.coefficients)
        if given.shape not in shapes:
            raise InputError(f"it must have the shape {shapes[0]}, but has {given.shape}")
        return np.pad(given.reshape(shapes[1]).T, ((0, len(theta) - self.coefficients), (0, 0)))

    @property
    def maps(self) -> OwnMaps | None:
        return self._maps

    def free_move(self, prior: Distribution) -> None:
        return None

    # The methods below are the checks that are made before a run.

    def check_shape(self, observed: Array | None) -> None:
        """Refuse data and predictions that are both tables, but of different shapes."""
        if observed is None:
            return
        ours, theirs = ([n for n in shape if n > 1] for shape in (self.shape, observed.shape))
        if len(ours) > 1 and len(theirs) > 1 and ours != theirs:
            raise InputError(
                f"the model's predictions have the shape {self.shape}, but the data have "
                f"{observed.shape}"
            )

    def check_capabilities(self, noise: Array) -> None:
        """Test each capability, using a random sum of the predictions in units of their `noise`."""
        self._weights = np.random.default_rng(1).standard_normal(len(noise)) / noise
        self._check_own_methods()
        if self._offers("coarser"):
            with self._trying("coarser"):
                coarser = self._version("coarser")
                if coarser and coarser.gradient_fault:
                    raise InputError(f"it must have a gradient. {coarser.gradient_fault}")
                self._coarser = coarser
        self.finer()

    def use_differences(self, differences: Differences) -> None:
        """Take these steps for finite differences, as its finer versions will too."""
        self.differences = differences
        if finer := vars(self).get("_finer"):
            finer.use_differences(differences)

    def _check_own_methods(self) -> None:
        theta = self._trials[0]
        if self._offers("jacobian"):
            with self._trying("jacobian"):
                jacobian = Own("it", method_as_function(self.given, "jacobian"))
                if fault := self._wrong(lambda x: self._derivatives(jacobian, x) @ self._weights):
                    raise InputError(fault)
                self._jacobian = jacobian
        self.gradient_fault = ""
        self.gradient_fault = self._find_gradient_fault()
        if self._offers("maps"):
            with self._trying("maps"):
                self._maps = OwnMaps(Own("it", method_as_function(self.given, "maps")), theta)

    def _find_gradient_fault(self) -> str:
        """Say why there is no gradient, but refuse a hand-written pullback that is wrong."""
        if self.has_predict and not self._jacobian and self._call(self._trials[0])[1] is None:
            return "Its predict(theta) gives no pullback."
        try:
            fault = self._wrong(lambda theta: self.evaluate(theta).pullback(self._weights))
        except Exception as error:  # The plain call has worked, so for a function this is autograd.
            if self.has_predict and isinstance(error, InputError | Unreachable):
                raise
            cause = self.function.describe(error.__cause__ or error)
            return f"It cannot be differentiated: {cause}. {PLAIN_NUMPY}"
        if fault and self.has_predict:
            raise InputError(
                f"the model's pullback gives a wrong gradient: {fault}. For predictions f, "
                "pullback(v) must be the gradient of sum(v * f) with respect to theta"
            )
        return fault and f"autograd's gradient of it is wrong: {fault}. {PLAIN_NUMPY}"

    def _wrong(self, gradient: Callable[[Array], Array]) -> str:
        """Say how a gradient is wrong at most of the trial points. A kink can spoil just one."""
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            faults = [
                disagreement(self, x, self._weights, gradient(x), self._scale, self._support)
                for x in self._trials
            ]
        faults = [fault for fault in faults if fault]
        return faults[0] if len(faults) > len(self._trials) / 2 else ""

    def _offers(self, method: str) -> bool:
        return callable(getattr(self.given, method, None))

    @contextmanager
    def _trying(self, method: str) -> Iterator[None]:
        """Turn any failure of an optional method into a warning."""
        try:
            yield
        except Exception as error:
            cause = error if isinstance(error, InputError) else self.function.describe(error)
            self.warnings.append(
                f"The model's method {method} was not used, because {cause}. Mend it, or rename it."
            )

    def _version(self, method: str) -> "OwnModel | None":
        """Wrap the model that ``finer()`` or ``coarser()`` returns, and try it at one theta."""
        given = getattr(self.given, method)()
        if given is None:
            return None
        other = copy(self)
        vars(other).pop("_finer", None)
        other._wrap(f"the {method} model", given)
        other._trials, other._is_stand_in = self._trials[:1], method == "coarser"
        other.evaluate(self._trials[0], for_gradient=False)
        other._check_own_methods()
        return other
