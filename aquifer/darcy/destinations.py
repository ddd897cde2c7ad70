"""This finds where the water goes, over the posterior: the ends of paths, and wells' capture zones.

At one draw a point is in a well's capture zone, or it is not. The probability is the share of the
draws in which it is. A step is no smooth function of theta, so these are plain averages.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from aquifer._support.workers import ParallelMap
from aquifer.base import Array, Indices
from aquifer.darcy.flow import TASKS, Flows, FlowSolver
from aquifer.flow.finite_volume.nodal_flow import NodalFlow
from aquifer.flow.paths.tracking import NOWHERE
from aquifer.forward.chances import counted_chances
from aquifer.forward.maps import Predicted
from aquifer.forward.request import Predictions
from aquifer.site.grid import Grid, lay_grid
from aquifer.site.shapes.lines import arc_lengths
from stein_cf.base import listed

# This many draws give a probability to about 0.04, which is finer than a map shows.
MAPPED_DRAWS = 200
# For pictures, we keep this many paths from each start, with this many points on each.
DRAWN_PATHS, DRAWN_STEPS = 40, 80


def with_destinations(
    predicted: Predicted,
    flows: Flows,
    true: Flows | None,
    wanted: Predictions,
    map_tasks: ParallelMap,
) -> Predicted:
    """Add the capture zones, and for each path's start the probability of each of its ends."""
    solver, starts = flows.solver, wanted.paths.coordinates
    if wanted.capture:
        grid = lay_grid(solver.site, wanted.grid)
        predicted = replace(
            predicted, capture=_capture_maps(flows, wanted.capture, grid, map_tasks)
        )
    if not wanted.paths:
        return predicted
    ends = flows.tracks(starts).ends
    lost = [name for name, own in zip(wanted.paths.names, ends.T, strict=True) if NOWHERE in own]
    if lost:
        warning = (
            f"At some draws the water from {listed(lost)} reaches no well or boundary. Its travel "
            "time there is only that until it stands still, so the interval is too low. Check that "
            "the site has a flow there."
        )
        predicted = replace(predicted, warnings=[*predicted.warnings, warning])
    reached = solver.end_names(ends)
    pairs = [
        (start, end)
        for start in range(len(starts))
        for end in dict.fromkeys([*wanted.capture, *np.unique(reached[:, start]).tolist()])
        if end
    ]
    if not pairs:
        return predicted
    by_chain = flows.draws.reshape(-1, len(predicted.kept), flows.draws.shape[-1])
    values = np.column_stack([reached[:, start] == end for start, end in pairs]).astype(float)
    values = values.reshape(*by_chain.shape[:2], -1)
    columns = counted_chances(values, by_chain, wanted.level)
    if true:
        truly = solver.end_names(true.tracks(starts).ends[0])
        columns["truth"] = np.array([truly[start] == end for start, end in pairs], float)
    names = [f"{wanted.paths.names[start]} to {end}" for start, end in pairs]
    return replace(
        predicted,
        columns=predicted.columns | {"capture": columns},
        names=predicted.names | {"capture": names},
        values=predicted.values | {"capture": values},
        paths=_lines(flows, starts),
    )


def _capture_maps(
    flows: Flows, wells: tuple[str, ...], grid: Grid, map_tasks: ParallelMap
) -> dict[str, Array]:
    parts = np.array_split(_evenly(len(flows.draws), MAPPED_DRAWS), TASKS)
    tasks = [(flows.draws[rows], flows.nodal.rows(rows)) for rows in parts]
    ends = np.vstack(map_tasks(partial(_ends, flows.solver, grid.points), tasks))
    reached = flows.solver.end_names(ends)
    return {well: np.mean(reached == well, axis=0) for well in wells}


def _ends(solver: FlowSolver, starts: Array, task: tuple[Array, NodalFlow]) -> Indices:
    return solver.track(*task, starts, timed=False).ends


def _lines(flows: Flows, starts: Array) -> Array:
    """Return some path lines for pictures, each with the same number of evenly spaced points."""
    rows = _evenly(len(flows.draws), DRAWN_PATHS)
    places = flows.solver.track(flows.draws[rows], flows.nodal.rows(rows), starts, keep=True).places
    assert places is not None
    lines = np.empty((*places.shape[1:3], DRAWN_STEPS, 2))
    for draw, start in np.ndindex(lines.shape[:2]):
        path = places[:, draw, start]
        along = arc_lengths(path)
        ticks = np.linspace(0, along[-1], DRAWN_STEPS)
        lines[draw, start] = np.column_stack([np.interp(ticks, along, each) for each in path.T])
    return lines


def _evenly(count: int, most: int) -> Indices:
    return np.linspace(0, count - 1, min(count, most)).astype(np.intp)
