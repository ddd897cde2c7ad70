"""What a run predicts, and its values at any draws."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from aquifer._support.own import Own
from aquifer._support.workers import Map
from aquifer.base import Array, InputError
from aquifer.inversion.darcy import Model
from aquifer.inversion.flow import DrawnSolution
from aquifer.site.grid import Grid
from aquifer.site.site import Site

BLOCK = 3000  # Points whose values at every draw are held at a time.
MOST_OWN_VALUES = 1000  # From one function.
TASKS = 4


@dataclass(frozen=True)
class Request:
    """What the user asked for.

    Attributes
    ----------
    points, point_names
        Where to predict the head and log kappa.
    functions
        Of a `DrawnSolution`, by name.
    unknowns
        For each value that was given a prior: its place in theta, and whether as a logarithm.
    level, solves
        Of the credible intervals, and the most draws to solve for.
    """

    points: Array
    point_names: Sequence[str]
    functions: Mapping[str, Own]
    unknowns: Mapping[str, tuple[int, bool]]
    grid: Grid
    level: float
    solves: int

    def values(self, theta: Array) -> dict[str, float]:
        return {
            name: float(np.exp(theta[at]) if logarithmic else theta[at])
            for name, (at, logarithmic) in self.unknowns.items()
        }


@dataclass(frozen=True)
class Solved:
    """Flows for (n, d) draws, and the values of each of the user's functions, or why it failed."""

    model: Model
    draws: Array
    flows: Array
    own: dict[str, Array] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def heads(self, points: Array) -> Array:
        return self.model.reader(points)(self.flows.T).T

    def log_kappa(self, points: Array) -> Array:
        return np.array(list(map(self.model.field.at(points), self.draws)))

    def discharges(self) -> Array:
        """Where inflow and outflow cancel, what is left is rounding, and counts as nothing."""
        net = self.model.subdomain.discharges(self._moving).T
        return np.where(np.abs(net) < 1e-7 * self.inflows(), 0, net)

    def inflows(self) -> Array:
        return self.model.subdomain.inflows(self._moving).T

    def balance(self) -> tuple[Array, Array]:
        """The water that goes in and that goes out, for each source and then each boundary."""
        sources, entering = self.sources(), self.inflows()
        leaving = np.maximum(entering + self.model.subdomain.discharges(self._moving).T, 0)
        gains, losses = np.maximum(sources, 0), np.maximum(-sources, 0)
        return np.hstack([gains, entering]), np.hstack([losses, leaving])

    @property
    def _moving(self) -> Array:
        """The flows as columns; but where the head is level, all that flows is rounding."""
        heads = self.flows[:, : len(self.model.subdomain.points)]
        level = np.ptp(heads, axis=1) <= 1e-9 * np.abs(heads).max(axis=1)
        return self.flows.T * ~(level & ~self.sources().any(axis=1))

    def sources(self) -> Array:
        """The water that recharge adds in all, and that each well does."""
        site, forcing = self.model.site, np.array(list(map(self.model.forcing, self.draws)))
        rain = site.polygon.area * forcing[:, site.slots["recharge", 0]]
        return np.hstack([rain, forcing[:, site.slots["rates", 0]]])


@dataclass(frozen=True)
class Block:
    """Quantities of one kind, their names if they have any, and how to get them as (draws, m)."""

    kind: str
    names: list[str]
    read: Callable[[Solved], Array]


def balance_terms(site: Site, inflow: Array, outflow: Array) -> list[dict[str, Any]]:
    """One `Solved.balance`, as a row for each term: its name, kind, inflow and outflow."""
    terms = [(name, "well" if n else "recharge") for n, name in enumerate(site.source_names)]
    terms += [(each.name, each.kind) for each in site.boundaries]
    return [
        {"name": name, "kind": kind, "inflow": float(gain), "outflow": float(loss)}
        for (name, kind), gain, loss in zip(terms, inflow, outflow, strict=True)
    ]


def solve_all(model: Model, request: Request, draws: Array, spread: Map | None = None) -> Solved:
    """Solve for each distinct draw, and apply the user's functions. A failed solve gives NaN."""
    distinct, copies = np.unique(draws, axis=0, return_inverse=True)
    model.build_flow()
    task, copies = partial(_solve_each, model, request), copies.ravel()
    batches = spread(task, np.array_split(distinct, TASKS)) if spread else [task(distinct)]
    flows, outcomes = zip(*(row for batch in batches for row in batch), strict=True)
    solved = Solved(model, draws, np.array(flows)[copies])
    for name in request.functions:
        results = [outcome[name] for outcome in outcomes]
        if faults := [result for result in results if isinstance(result, str)]:
            solved.failures[name] = faults[0]
        elif len({result.shape for result in results}) > 1:
            solved.failures[name] = f"{name} gives more values at some draws than at others"
        else:
            solved.own[name] = np.array(results)[copies]
    return solved


def blocks(request: Request, solved: Solved, own: Sequence[str]) -> Iterator[Block]:
    """Every quantity, with those of the `own` functions. One kind may come in several blocks."""
    site, names = solved.model.site, list(request.point_names)
    if names:
        yield Block("head", names, partial(Solved.heads, points=request.points))
        yield Block("log_kappa", names, partial(Solved.log_kappa, points=request.points))
    yield Block("discharge", [each.name for each in site.boundaries], Solved.discharges)
    yield Block("source", site.source_names, Solved.sources)
    # The other unknowns stand in theta as they are.
    if logs := {name: at for name, (at, logarithmic) in request.unknowns.items() if logarithmic}:
        yield Block("unknown", list(logs), lambda each: np.exp(each.draws[:, list(logs.values())]))
    for name in own:
        values = solved.own[name]
        labels = [name] if values.ndim == 1 else [f"{name}[{n}]" for n in range(values.shape[1])]
        yield Block("function", labels, partial(_own_values, name))
    yield Block("fit", [], partial(Solved.heads, points=solved.model.probes))
    for points in np.array_split(request.grid.points, -(-len(request.grid.points) // BLOCK)):
        yield Block("head map", [], partial(Solved.heads, points=points))
        yield Block("log_kappa map", [], partial(Solved.log_kappa, points=points))


def _own_values(name: str, solved: Solved) -> Array:
    return solved.own[name].reshape(len(solved.draws), -1)


def _solve_each(model: Model, request: Request, draws: Array) -> list[tuple[Array, dict]]:
    rows = []
    for theta in draws:
        flow = model.flow_or_nan(theta)
        solution = DrawnSolution(theta.copy(), request.values(theta), model, flow)
        rows.append((flow, {k: _applied(k, own, solution) for k, own in request.functions.items()}))
    return rows


def _applied(name: str, function: Own, solution: DrawnSolution) -> Array | str:
    """The function's values, or what went wrong: by now there are draws that must not be lost."""
    try:
        with np.errstate(all="ignore"):
            result = function.function(solution)
    except Exception as error:
        return f"{name} failed: {error if type(error) is InputError else function.describe(error)}"
    try:
        values = np.asarray(result)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "fiub" or values.ndim > 1 or not 0 < values.size <= MOST_OWN_VALUES:
        return (
            f"{name} must return a number, or a row of up to {MOST_OWN_VALUES}, not {result!r:.40}"
        )
    return values.astype(float) if np.isfinite(values).all() else f"{name} is not finite"
