"""A run may add nodes to a Darcy model where its errors in the data come from."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from aquifer.base import Array
from aquifer.flow.choice import RESOLVED_NODES, Discretisation
from aquifer.flow.local_errors import Solutions, local_errors
from aquifer.flow.nodes.grading import grade
from aquifer.flow.nodes.placement import widest_spacing
from aquifer.flow.nodes.spacing import Grading
from aquifer.forward.model import Model


@dataclass(frozen=True)
class NodePlacement:
    """This is the `Placement` of a Darcy model, whose present nodes are the `discretisation`.

    `model_with` gives the model for another discretisation. ``solutions(theta, weights)`` gives the
    heads at the nodes, and the adjoint solution for that weighted sum of the predictions.
    """

    discretisation: Discretisation
    model_with: Callable[[Discretisation], Model]
    solutions: Callable[[Array, Array], Solutions]

    def refined(self, finer: Any, errors: list[tuple[Array, Array]], growth: float) -> Model:
        own = self.discretisation
        # A lattice can only be refined evenly. So can a focus, since the map of errors is steady.
        if own.method != "finite-volume" or own.focus:
            return self.model_with(own.on_nodes(min(int(growth * own.nodes), own.most_nodes)))
        pairs = [(self.solutions(*each), finer.placement.solutions(*each)) for each in errors]
        in_cells = local_errors(pairs)
        count = len(in_cells) + (growth - 1) * own.nodes
        nodes = pairs[0][0].scheme.nodes
        return self._graded(*grade(nodes, in_cells, count, widest_spacing(RESOLVED_NODES)))

    def describe(self) -> dict[str, Any]:
        own = self.discretisation
        return {"nodes": own.nodes, "grading": own.grading and asdict(own.grading)}

    def restored(self, description: dict[str, Any]) -> Model:
        if grading := description["grading"]:
            arrays = {key: np.asarray(grading[key]) for key in ("places", "shares")}
            return self._graded(description["nodes"], Grading(**grading | arrays))
        return self.model_with(self.discretisation.on_nodes(description["nodes"]))

    def _graded(self, nodes: int, grading: Grading | None) -> Model:
        return self.model_with(replace(self.discretisation.on_nodes(nodes), grading=grading))
