"""A UM-Bridge model (Seelinger and others, 2023) is a forward model, with any gradient it has.

Such a model takes several vectors to several vectors. Theta is its inputs laid end to end, and the
predictions are its outputs laid end to end. We only call its methods, so `umbridge` is not
imported.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.adjoint import Pullback
from aquifer._support.own import Unreachable
from aquifer.base import Array, SolveError


def is_umbridge(given: Any) -> bool:
    return not isinstance(given, type) and hasattr(given, "get_input_sizes")


class UmBridgeModel:
    """This gives the method `predict` to a UM-Bridge `model`, and passes on any `config` of it."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.config = dict(getattr(model, "config", {}))
        self._inputs = self._ask(model.get_input_sizes)
        self._outputs = self._ask(model.get_output_sizes)
        self.dimension = sum(self._inputs)

    def predict(self, theta: Array) -> tuple[Array, Pullback | None]:
        inputs = [part.tolist() for part in _split(theta, self._inputs)]
        outputs = self._solve(self.model, inputs)
        values = np.concatenate([np.array(each, float) for each in outputs])
        return values, partial(self._pull_back, inputs) if self.model.supports_gradient() else None

    def _pull_back(self, inputs: list[list[float]], cotangent: Array) -> Array:
        """Ask for the gradient of each output's weighted sum in each input, and add those up."""
        weights = [part.tolist() for part in _split(cotangent, self._outputs)]
        gradient = partial(self._solve, self.model.gradient)
        return np.concatenate(
            [
                np.sum([gradient(out, at, inputs, own) for out, own in enumerate(weights)], axis=0)
                for at in range(len(inputs))
            ]
        )

    def _solve(self, method: Callable, *arguments: Any) -> Any:
        """Make a request for one theta. An error from the server is a failed solve."""
        try:
            return self._ask(method, *arguments)
        except Unreachable:
            raise
        except Exception as error:
            if not hasattr(self.model, "url"):  # The model is in this process, and has a bug.
                raise
            raise SolveError(f"the UM-Bridge server could not solve: {error}") from None

    def _ask(self, method: Callable, *arguments: Any) -> Any:
        try:
            return method(*arguments, self.config)
        except OSError as error:
            # An answer that is not JSON, such as the page for an error, is a ValueError too.
            if isinstance(error, ValueError) or not hasattr(self.model, "url"):
                raise
            raise Unreachable(
                f"the UM-Bridge server at {self.model.url} does not answer "
                f"({type(error).__name__}). Start it again"
            ) from None


def _split(values: Array, sizes: list[int]) -> list[Array]:
    return np.split(values, np.cumsum(sizes)[:-1])
